//! `IMAGE::/path`
