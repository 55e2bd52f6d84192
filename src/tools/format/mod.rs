//! `format`
