//! `map`
