//! `undelete`
