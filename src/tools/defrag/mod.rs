//! `defrag`
