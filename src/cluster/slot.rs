//! A *slot* is the room for one directory entry. A file may take several.

/// A directory is an array of slots of this many bytes.
pub(crate) const SLOT_SIZE: usize = 32;

/// A sector, which storage writes whole or not at all, has this many slots.
pub(crate) const SLOTS_PER_SECTOR: u32 = (crate::device::SECTOR_SIZE / SLOT_SIZE) as u32;
/// As a slot's first byte: this slot and all after it are unused.
pub(crate) const END_MARK: u8 = 0;

/// The first byte of each slot, which says what the slot is.
pub(crate) fn marks(slots: &[u8]) -> impl DoubleEndedIterator<Item = u8> + ExactSizeIterator {
    slots.iter().step_by(SLOT_SIZE).copied()
}

/// Whether the directory ends within these slots.
pub(crate) fn has_end_mark(slots: &[u8]) -> bool {
    marks(slots).any(|mark| mark == END_MARK)
}

/// Puts the mark of an `unused` slot in place of each end mark, so that what follows can be read.
pub(crate) fn replace_end_marks(slots: &mut [u8], unused: u8) {
    let ends = slots.iter_mut().step_by(SLOT_SIZE).filter(|mark| **mark == END_MARK);
    ends.for_each(|mark| *mark = unused);
}

/// The index of a slot in its directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(pub u32);

impl Slot {
    /// Where the slot starts in its directory's bytes.
    pub fn position(self) -> u64 {
        u64::from(self.0) * SLOT_SIZE as u64
    }
}
