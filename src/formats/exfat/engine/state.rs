//! What exFAT keeps in the engine's memory.

#[derive(Default)]
pub(crate) struct ExFat {
    /// How many split sets are waiting for room, each in the directory of the next.
    pub(super) moves_under_way: u32,
}

#[derive(Default)]
pub(crate) struct ChainState {
    /// Whether the FAT links the stored clusters. If not, they are one run, under `NoFatChain`.
    pub(super) is_linked: bool,
}
