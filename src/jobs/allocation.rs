//! Who has which clusters of a volume. A *run* is several clusters in a row.

use std::ops::Range;

use rangemap::RangeSet;
use serde::Serialize;

use super::tree::{ItemId, TreeItem};

/// No cluster is in two of its runs. One that is in none is *lost*: in use, but part of nothing.
pub(crate) struct Allocation {
    /// The format's name, such as `FAT16`.
    pub format: String,
    pub nouns: Nouns,
    pub volume_size: u64,
    pub cluster_size: u64,
    /// The numbers of all clusters.
    pub clusters: Range<u64>,
    /// The byte of the volume where the first cluster starts.
    pub data_offset: u64,
    /// What lies before that, in words.
    pub system_area: &'static str,
    pub owners: Vec<Owner>,
    /// The clusters that hold the format's own structures.
    pub system: Vec<Range<u64>>,
    /// No two of these runs touch.
    pub free: Vec<Range<u64>>,
    pub bad: Vec<Range<u64>>,
}

/// A format's own words.
#[derive(Clone, Copy)]
pub(crate) struct Nouns {
    /// The unit in which room is given out.
    pub cluster: &'static str,
    /// What tells where one file's clusters are.
    pub chain: &'static str,
}

impl Nouns {
    pub const OF_FAT: Self = Self { cluster: "cluster", chain: "chain" };
}

/// The clusters that have been given to something, so that no other gets them too.
#[derive(Default)]
pub(crate) struct TakenClusters(RangeSet<u64>);

impl TakenClusters {
    /// Claims `run`, and returns the parts of it that had no claim yet, in order.
    pub fn claim(&mut self, run: Range<u64>) -> Vec<Range<u64>> {
        if run.is_empty() {
            return Vec::new();
        }
        let granted = self.0.gaps(&run).collect();
        self.0.insert(run);
        granted
    }

    /// Claims whichever of `clusters` have a clear bit in `bitmap`, and adds them to `free`. The
    /// lowest bit of the first byte stands for the first of them.
    pub fn claim_free(&mut self, bitmap: &[u8], clusters: Range<u64>, free: &mut Vec<Range<u64>>) {
        let count = (clusters.end - clusters.start).min(bitmap.len() as u64 * 8) as usize;
        // The first bit from `at` on that differs from the bits of `same`.
        let end_of = |same: u8, mut at: usize| {
            while at < count && (bitmap[at / 8] ^ same) >> (at % 8) & 1 == 0 {
                at += if at.is_multiple_of(8) && bitmap[at / 8] == same { 8 } else { 1 };
            }
            at.min(count)
        };
        let mut at = 0;
        while at < count {
            let start = end_of(0xFF, at);
            at = end_of(0x00, start);
            let run = clusters.start + start as u64..clusters.start + at as u64;
            self.claim(run).into_iter().for_each(|run| append_run(free, run));
        }
    }
}

/// Adds `run` to `runs`, as part of the last if it goes on where that ends.
pub(crate) fn append_run(runs: &mut Vec<Range<u64>>, run: Range<u64>) {
    match runs.last_mut() {
        Some(last) if last.end == run.start => last.end = run.end,
        _ => runs.push(run),
    }
}

/// Converts a run of a format whose cluster numbers have 32 bits.
pub(crate) fn widen(run: Range<u32>) -> Range<u64> {
    run.start.into()..run.end.into()
}

/// A file or a directory, with the clusters that are its own.
pub(crate) struct Owner {
    pub parent: ItemId,
    pub name: String,
    pub is_directory: bool,
    /// In the order of its content.
    pub runs: Vec<Range<u64>>,
    /// Whether its runs break off, are shared with another, or do not fit its size.
    pub is_damaged: bool,
}

impl Owner {
    pub fn is_fragmented(&self) -> bool {
        self.runs.len() > 1
    }

    pub fn cluster_count(&self) -> u64 {
        self.runs.iter().map(|run| run.end - run.start).sum()
    }
}

impl TreeItem for Owner {
    fn name(&self) -> &str {
        &self.name
    }

    fn parent(&self) -> ItemId {
        self.parent
    }
}

impl Allocation {
    pub fn cluster_count(&self) -> u64 {
        self.clusters.end - self.clusters.start
    }

    pub fn fragmentation(&self) -> Fragmentation {
        Fragmentation::count(
            self.owners.iter().map(|owner| (owner.is_directory, owner.runs.len())),
            self.free.iter().map(|run| (run.end - run.start) * self.cluster_size),
        )
    }
}

/// How scattered a volume's content and free space are. The root counts as a directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Fragmentation {
    pub files: u64,
    pub fragmented_files: u64,
    pub directories: u64,
    pub fragmented_directories: u64,
    /// The runs beyond the first, over all files and directories.
    pub extra_runs: u64,
    pub free_bytes: u64,
    pub free_runs: u64,
    pub largest_free_run_bytes: u64,
}

impl Fragmentation {
    /// Each of `items` says whether it is a directory and how many runs it has. Each of `free_runs`
    /// is a length in bytes.
    pub fn count(
        items: impl Iterator<Item = (bool, usize)>,
        free_runs: impl Iterator<Item = u64>,
    ) -> Self {
        let mut figures = Self::default();
        for (is_directory, runs) in items {
            let (all, fragmented) = match is_directory {
                true => (&mut figures.directories, &mut figures.fragmented_directories),
                false => (&mut figures.files, &mut figures.fragmented_files),
            };
            *all += 1;
            *fragmented += u64::from(runs > 1);
            figures.extra_runs += runs.saturating_sub(1) as u64;
        }
        for bytes in free_runs {
            figures.free_bytes += bytes;
            figures.free_runs += 1;
            figures.largest_free_run_bytes = figures.largest_free_run_bytes.max(bytes);
        }
        figures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cluster_is_granted_to_the_first_claim_on_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let (mut claims, mut is_taken) = (TakenClusters::default(), [false; 64]);
            for _ in 0..12 {
                let start = random.u64(..56);
                let run = start..start + random.u64(..9);
                let take = |at: &u64| !std::mem::replace(&mut is_taken[*at as usize], true);
                let expected = Vec::from_iter(run.clone().filter(take));
                assert_eq!(Vec::from_iter(claims.claim(run).into_iter().flatten()), expected);
            }
        }
    }

    #[test]
    fn free_runs_are_the_clear_bits_that_nothing_has_claimed() {
        let (mut claims, mut free) = (TakenClusters::default(), Vec::new());
        claims.claim(110..112);
        claims.claim_free(&[0b0000_0110, 0, 0xFF, 0b0000_0001], 100..130, &mut free);
        claims.claim_free(&[0b1111_1100], 130..140, &mut free);
        assert_eq!(free, [100..101, 103..110, 112..116, 125..132]);
    }
}
