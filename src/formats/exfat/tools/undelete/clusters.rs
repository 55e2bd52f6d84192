//! Where a deleted file lay, and how much of that is still free.
//!
//! A file with `NoFatChain` was one run. Another's chain is believed if it still has the right
//! length. Where it has been erased, the file is taken to go on in the next free clusters.

use std::ops::Range;

use crate::cluster::{ChainEnd, Extents, Heap, RangeSet, Run, Walk, walk};
use crate::device::Storage;
use crate::driver::Piece;
use crate::error::Result;
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::StreamEntry;
use crate::formats::exfat::tools::file_tree::MemoryLimit;
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, DeletedContent};

/// What is known of the clusters of a deleted file or directory.
pub(super) struct Location {
    /// Its clusters, as far as the volume still records them. Some may be in use again.
    pub known: Extents,
    pub state: ClusterState,
    /// How many of its bytes had been written. The rest are zeros.
    valid_length: u64,
}

impl Location {
    pub fn without_clusters(state: ClusterState) -> Self {
        Self { known: Extents::default(), state, valid_length: 0 }
    }
}

pub(super) struct Locator<'a> {
    heap: &'a Heap,
    table: TableReader<&'a Disk>,
    pub free: RangeSet,
    pub limit: MemoryLimit,
    /// How many more links may be followed. Any number of deleted sets can lead into one chain.
    links_left: u32,
}

impl<'a> Locator<'a> {
    pub fn new(disk: &'a Disk, free: RangeSet, limit: MemoryLimit) -> Self {
        let links_left = disk.geometry.cluster_count.saturating_mul(4).clamp(1 << 24, 1 << 30);
        Self { heap: &disk.geometry, table: TableReader::new(disk), free, limit, links_left }
    }

    pub fn locate(&mut self, stream: &StreamEntry) -> Result<Location> {
        let allocation = stream.allocation();
        let count = self.heap.clusters_for(allocation.length);
        if count == 0 {
            return Ok(Location::without_clusters(ClusterState::None));
        } else if count > self.heap.cluster_count {
            return Ok(Location::without_clusters(ClusterState::Reused));
        }
        let Walk { extents: mut known, end } = if allocation.no_fat_chain {
            self.table.clusters_of(allocation)?
        } else {
            let (links, table) = (count.min(self.links_left.max(1)), &mut self.table);
            let chain = walk(self.heap, allocation.first, links, |it| self.limit.link(table, it))?;
            self.links_left = self.links_left.saturating_sub(chain.extents.len());
            chain
        };
        let free = leading_within(&known, &self.free);
        let is_whole = known.len() == count && (count == 1 || !matches!(end, ChainEnd::Limit(_)));
        let has_free = || known.runs().any(|run| self.free.first_in(run.numbers()).is_some());
        let state = match free {
            _ if is_whole && free == count => ClusterState::Free,
            _ if is_whole && has_free() => ClusterState::PartlyReused,
            0 => ClusterState::Reused,
            // A chain that goes on past the file's end may be that of a later file.
            _ if free == count => ClusterState::Shared,
            _ if free < known.len() || allocation.no_fat_chain => ClusterState::PartlyReused,
            _ => ClusterState::Fragmented,
        };
        if !is_whole {
            // From a cluster that is in use, the links are its new owner's.
            known.split_off(free);
        }
        let valid_length = stream.valid_data_length.get().min(allocation.length);
        Ok(Location { known, state, valid_length })
    }
}

/// How many of the first clusters of `extents` are in `set`.
pub(super) fn leading_within(extents: &Extents, set: &RangeSet) -> u32 {
    let mut count = 0;
    for run in extents.runs() {
        let range = set.ranges_from(run.first.0).next().filter(|it| it.start == run.first.0);
        let inside = range.map_or(0, |range| run.count.min(range.end - range.start));
        count += inside;
        if inside < run.count {
            break;
        }
    }
    count
}

/// The content of all deleted files.
pub(super) struct Content {
    pub disk: Disk,
    pub free: RangeSet,
    /// The location of each item.
    pub locations: Vec<Location>,
}

impl DeletedContent for Content {
    fn storage(&self) -> &Storage {
        &self.disk
    }

    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_> {
        let Location { known, state, valid_length } = &self.locations[file.0];
        let after = known.last().filter(|_| *state == ClusterState::Fragmented);
        let guessed = after.into_iter().flat_map(|last| self.free.ranges_from(last.0 + 1));
        let runs = known.runs().map(Run::numbers).chain(guessed);
        let mut left = *valid_length;
        Box::new(runs.flat_map(|run| self.pieces_of(run)).map_while(move |piece| {
            let length = piece.len().min(left);
            left -= length;
            (length > 0).then_some(Ok(match piece {
                Piece::Stored(span) => Piece::Stored(span.start..span.start + length),
                _ => Piece::Zeros(length),
            }))
        }))
    }
}

impl Content {
    /// The free parts of a run, with zeros for those that are in use again.
    fn pieces_of(&self, mut run: Range<u32>) -> impl Iterator<Item = Piece> {
        std::iter::from_fn(move || {
            let (heap, start) = (&self.disk.geometry, run.clone().next()?);
            let free = self.free.ranges_from(start).next().unwrap_or(run.end..run.end);
            let is_free = free.start == start;
            run.start = run.end.min(if is_free { free.end } else { free.start });
            Some(match is_free {
                true => Piece::Stored(heap.run_bytes(Run::from(start..run.start))),
                false => Piece::Zeros(heap.bytes_in(run.start - start)),
            })
        })
    }
}
