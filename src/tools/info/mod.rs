//! `info`
