//! Gathering the bytes of a volume that nothing needs, for a trim.

use std::ops::Range;

use super::extents::Extents;
use super::heap::Heap;
use super::range_set::RangeSet;
use super::run::Run;
use super::slot::SLOT_SIZE;
use crate::jobs::trim::Unused;

impl Unused {
    pub fn with_free(heap: &Heap, free: &RangeSet) -> Self {
        let free = free.ranges_from(0).map(|numbers| heap.run_bytes(Run::from(numbers)));
        Self { free: free.collect(), slack: Vec::new() }
    }

    /// Adds what lies behind the `length` bytes of a file's content.
    pub fn add_file(&mut self, heap: &Heap, clusters: &Extents, length: u64) {
        self.slack.extend(clusters.spans(heap, length..heap.bytes_in(clusters.len())));
    }

    /// Adds a directory's deleted slots, but for their first byte, which says that they are deleted,
    /// and all from its end mark on. `locate` tells where some of its bytes lie on the volume.
    pub fn add_directory(
        &mut self,
        slots: &[u8],
        is_deleted: impl Fn(u8) -> bool,
        locate: impl Fn(Range<u64>) -> Vec<Range<u64>>,
    ) {
        for (start, slot) in (0..).step_by(SLOT_SIZE).zip(slots.as_chunks::<SLOT_SIZE>().0) {
            if slot[0] == 0 {
                return self.slack.extend(locate(start..slots.len() as u64));
            } else if is_deleted(slot[0]) {
                self.slack.extend(locate(start + 1..start + SLOT_SIZE as u64));
            }
        }
    }
}
