//! FAT keeps nothing in the engine's memory, beside what every format does.

pub(crate) struct Fat;
