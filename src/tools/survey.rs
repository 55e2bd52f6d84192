//! `survey`
