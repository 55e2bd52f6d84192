//! The clusters that the entries of a whole tree lead to, held against the table of free space.
//!
//! Only such a walk can tell that giving out a cluster, discarding one or freeing one would ruin a
//! file that nobody has opened.

use std::ops::Range;

use super::unreadable::readable_slots;
use crate::cluster::chain::{ChainEnd, FatEntry, Walk, walk};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::device::BlockDevice;
use crate::error::Result;

/// The clusters that an entry says it has.
#[derive(Clone, Copy)]
pub(crate) struct EntryClusters {
    pub first: Cluster,
    pub count: u32,
    /// Whether the entry gives `count`. If not, that is a limit, and the chain says where it ends.
    pub has_size: bool,
    /// Whether they are one run, of which the FAT says nothing.
    pub is_run: bool,
    pub is_directory: bool,
}

/// The record of a file or directory, in which no field speaks for junk.
pub(crate) struct SoundRecord {
    pub slots: Range<u32>,
    /// An empty file has none.
    pub clusters: Option<EntryClusters>,
}

/// Where the tree and the tables disagree. On a sound volume only `reached` has anything.
#[derive(Default)]
pub(super) struct Doubts {
    /// Some entry leads to these.
    pub reached: RangeSet,
    /// Here a second entry's clusters run into the first's.
    pub shared: RangeSet,
    /// These are marked free, but an entry leads to them, or would if its chain went straight on.
    pub marked_free: RangeSet,
    /// These are marked as used, but lie within the size of no entry that was found.
    pub unowned: RangeSet,
    /// Whether a chain is shorter than its entry says, or ends in a free cluster.
    pub has_broken_chain: bool,
    /// Why some file's clusters are unknown, if they are.
    pub blind_spot: Option<String>,
}

pub(super) struct TreeWalk<'a, D, L> {
    disk: &'a D,
    entry_of: L,
    reached: RangeSet,
    /// None of these has been reached. Most files follow the last, and this spares them a search.
    gap: Range<u32>,
    /// Where files probably go on whose chains run into a free cluster.
    guessed: RangeSet,
    doubts: Doubts,
}

impl<'a, D: ClusterDisk, L: FnMut(Cluster) -> Result<FatEntry>> TreeWalk<'a, D, L> {
    pub fn new(disk: &'a D, entry_of: L) -> Self {
        let (reached, gap, guessed, doubts) = Default::default();
        Self { disk, entry_of, reached, gap, guessed, doubts }
    }

    /// Each cluster is followed once, so no tree can make this take long.
    pub fn walk_tree(&mut self, root: Extents, entries_in: impl Fn(&[u8]) -> Vec<EntryClusters>) {
        self.add(&root);
        let mut directories = vec![root];
        while let Some(directory) = directories.pop() {
            for entry in entries_in(&self.read_directory(directory)) {
                match self.follow(entry) {
                    Ok(walk) => directories.extend(self.judge(entry, walk)),
                    Err(error) => self.note_blind_spot(|| error.to_string()),
                }
            }
        }
    }

    /// `free` is what the volume marks free.
    pub fn doubts(mut self, free: &RangeSet) -> Doubts {
        let Doubts { marked_free, unowned, has_broken_chain, .. } = &mut self.doubts;
        let needed = self.reached.ranges_from(0).chain(self.guessed.ranges_from(0));
        needed.flat_map(|range| free.ranges_in(range)).for_each(|it| marked_free.insert(it));
        *has_broken_chain |= marked_free.count() > 0;
        unowned.insert(self.disk.heap().clusters_within(self.disk.device().size()));
        self.reached.ranges_from(0).chain(free.ranges_from(0)).for_each(|it| unowned.remove(it));
        Doubts { reached: self.reached, ..self.doubts }
    }

    fn read_directory(&mut self, mut clusters: Extents) -> Vec<u8> {
        let present = self.disk.clusters_on_device(&clusters);
        if !clusters.split_off(present).is_empty() {
            self.note_blind_spot(|| "a directory lies past the end of the device".to_owned());
            if present == 0 {
                return Vec::new();
            }
        }
        let (bytes, failure) =
            readable_slots(self.disk, &clusters).unwrap_or_else(|error| (Vec::new(), Some(error)));
        failure.inspect(|error| self.note_blind_spot(|| error.to_string()));
        bytes
    }

    /// A chain ends with the first cluster that has been reached before.
    fn follow(
        &mut self,
        EntryClusters { first, count, is_run, .. }: EntryClusters,
    ) -> Result<Walk> {
        let heap = self.disk.heap();
        if is_run && heap.has_cluster(first) {
            let run = Run { first, count: count.min(heap.clusters().end - first.0) };
            return Ok(Walk { extents: Extents::from_iter([run]), end: ChainEnd::Proper });
        }
        walk(heap, first, count, |cluster| {
            if !self.gap.contains(&cluster.0) {
                self.gap = self.reached.gap_from(cluster.0);
            }
            if self.gap.is_empty() { Ok(FatEntry::End) } else { (self.entry_of)(cluster) }
        })
    }

    /// Counts an entry's clusters, and returns them if they are a directory that is to be read.
    fn judge(&mut self, entry: EntryClusters, Walk { extents, end }: Walk) -> Option<Extents> {
        let (is_new, first, missing) =
            (self.add(&extents), entry.first, entry.count - extents.len());
        let is_whole = if entry.has_size { missing == 0 } else { end == ChainEnd::Proper };
        self.doubts.has_broken_chain |= !is_whole;
        if entry.is_directory && !(is_whole && is_new) {
            self.note_blind_spot(|| format!("the directory at cluster {first} is damaged"));
        } else if let (false, ChainEnd::Free(last)) = (is_whole, end) {
            self.guessed.insert(last.0..(last.0 + 1).saturating_add(missing));
            self.note_blind_spot(|| format!("the chain from cluster {first} {end}"));
        }
        (entry.is_directory && is_new && !extents.is_empty()).then_some(extents)
    }

    /// Returns whether all of the clusters are new.
    fn add(&mut self, clusters: &Extents) -> bool {
        let mut is_new = true;
        for run in clusters.runs() {
            if self.gap.contains(&run.first.0) && self.gap.contains(&run.last().0) {
                self.gap.start = run.numbers().end;
            } else {
                self.gap = 0..0;
                for overlap in self.reached.ranges_in(run.numbers()) {
                    self.doubts.shared.insert(overlap);
                    is_new = false;
                }
            }
            self.reached.insert(run.numbers());
        }
        is_new
    }

    fn note_blind_spot(&mut self, cause: impl FnOnce() -> String) {
        self.doubts.blind_spot.get_or_insert_with(cause);
    }
}
