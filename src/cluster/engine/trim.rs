//! Telling the storage which clusters are free, so that a card can erase them ahead of time and an
//! image file can shrink.

use std::ops::Range;

use super::state::{ClusterFormat, Engine};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::error::{Error, ErrorKind, Result};

/// The most that is discarded at a time, since other calls wait meanwhile.
const LARGEST_DISCARD: u64 = 64 << 20;

impl<F: ClusterFormat> Engine<F> {
    /// Looks at the first free run within `bytes` of the volume, and moves their start past what it
    /// has dealt with. Returns how many bytes it has discarded, or `None` if no run is left.
    pub(super) fn trim_next(
        &mut self,
        bytes: &mut Range<u64>,
        shortest: u64,
    ) -> Result<Option<u64>> {
        self.check_free_space_is_known()?;
        let heap = *self.disk.heap();
        let skipped = bytes.start.saturating_sub(heap.data_offset) / heap.bytes_in(1);
        let from = u32::try_from(skipped).unwrap_or(u32::MAX).saturating_add(Cluster::FIRST.0);
        let Some(run) = self.allocator()?.free().whole_range_from(from) else { return Ok(None) };
        let run = heap.run_bytes(Run::from(run));
        let start = run.start.max(bytes.start);
        let end = run.end.min(bytes.end).min((start + 1).next_multiple_of(LARGEST_DISCARD));
        if start >= end {
            return Ok(None);
        }
        bytes.start = end;
        if run.end - run.start < shortest {
            return Ok(Some(0));
        }
        // What a discarded cluster reads as is up to the device.
        self.zeroed = RangeSet::default();
        let discarded = self.disk.device().discard(start..end);
        discarded.map_err(|cause| Error::io("cannot discard free clusters", cause))?;
        Ok(Some(end - start))
    }

    /// A discard cannot be undone, so it is not risked while some file's clusters are unknown.
    fn check_free_space_is_known(&mut self) -> Result<()> {
        self.find_doubts()?;
        let Some(cause) = self.doubts.as_ref().and_then(|it| it.blind_spot.as_ref()) else {
            return Ok(());
        };
        let message = format!("nothing is trimmed, since free clusters may hold a file: {cause}");
        let error = self.advise_repair(Error::new(ErrorKind::Damaged, message));
        log::error!("{error}");
        Err(error)
    }
}

/// Discards what a commit has freed. As on Linux, storage that cannot do so is no error.
pub(super) fn discard_freed(disk: &impl ClusterDisk, runs: &[Run]) {
    let discard = |&run| disk.device().discard(disk.heap().run_bytes(run));
    if let Err(error) = runs.iter().try_for_each(discard) {
        log::info!("cannot discard freed clusters: {error}");
    }
}
