//! Jobs on a whole volume. They return data, not text.

pub(crate) mod open;
