//! Noticing a boot sector that is valid but wrong.
//!
//! By such a sector everything looks damaged, and a repair would write over what is really sound.
//! The proof is a FAT or a directory that is missing from its place and present in another.

use std::ops::Range;

use super::plausibility::likeness;
use super::tables::FatTables;
use crate::cluster::Cluster;
use crate::cluster::survey::{Likeness, ROOT, Survey};
use crate::device::{BlockDevice, SECTOR_SIZE};
use crate::error::Result;
use crate::formats::fat::layout::table::FatType;

/// How far from its place a FAT or a directory is looked for. This is the size of the largest fixed
/// root.
const SEARCH_DISTANCE: u64 = 2 << 20;
const DIRECTORIES_TO_TRY: usize = 4;

impl Survey<FatTables> {
    /// What contradicts the boot sector, if anything does.
    pub(super) fn misplaced_structure(&self) -> Result<Option<String>> {
        if self.findings.faults() == 0 || self.lacks_data() {
            return Ok(None);
        }
        Ok(match self.misplaced_fat()? {
            Some(offset) => Some(format!("a FAT starts at byte {offset}")),
            None => self.misplaced_directory()?.map(|(cluster, offset)| {
                format!("the directory of cluster {cluster} starts at byte {offset}")
            }),
        })
    }

    fn misplaced_fat(&self) -> Result<Option<u64>> {
        let geometry = &self.disk.geometry;
        // A FAT32 sector often starts with an end mark that looks the same.
        if geometry.fat_type == FatType::Fat32 {
            return Ok(None);
        }
        let starts_fat = |sector: &[u8]| sector.starts_with(&[geometry.media, 0xFF, 0xFF]);
        let places = Vec::from_iter(geometry.live_fats().map(|it| geometry.fat_copy_offset(it)));
        // With every FAT in its place, there can still be one more than the boot sector counts.
        let root = geometry.fat_copy_offset(geometry.fat_count);
        let mut range = root..root + 1;
        for &place in &places {
            if self.find_sector(place..place + 1, |_, it| starts_fat(it))?.is_none() {
                range = 0..root.min(SEARCH_DISTANCE) + SEARCH_DISTANCE;
            }
        }
        self.find_sector(range, |offset, it| starts_fat(it) && !places.contains(&offset))
    }

    /// Looks for the root's directories, if no directory is where it should be.
    fn misplaced_directory(&self) -> Result<Option<(Cluster, u64)>> {
        let geometry = &self.disk.geometry;
        // Only the first cluster is in its place whatever the size of clusters.
        for first in self.directories.iter().filter_map(|directory| directory.extents.first()) {
            if first != Cluster::FIRST && self.starts_directory(first)? {
                return Ok(None);
            }
        }
        let directories =
            self.directories[ROOT].items.clone().filter(|&id| self.items[id].is_directory);
        let firsts = directories.filter_map(|id| self.items[id].content.first);
        for first in firsts.filter(|&first| geometry.has_cluster(first)).take(DIRECTORIES_TO_TRY) {
            if self.starts_directory(first)? {
                continue;
            }
            let index = u64::from(first.0 - Cluster::FIRST.0);
            let by_other_sizes = (9..20).map(|bits| geometry.data_offset + (index << bits));
            let place = geometry.cluster_offset(first);
            let nearby = place.saturating_sub(SEARCH_DISTANCE)..place + SEARCH_DISTANCE;
            for range in by_other_sizes.map(|at| at..at + 1).chain([nearby]) {
                let is_it = |_, sector: &[u8]| likeness(sector, first, geometry) == Likeness::Start;
                if let Some(offset) = self.find_sector(range, is_it)? {
                    return Ok(Some((first, offset)));
                }
            }
        }
        Ok(None)
    }

    /// The first sector of the device that starts within `range` and `matches`.
    fn find_sector(
        &self,
        range: Range<u64>,
        matches: impl Fn(u64, &[u8]) -> bool,
    ) -> Result<Option<u64>> {
        let end = range.end.next_multiple_of(SECTOR_SIZE as u64).min(self.disk.device().size());
        let mut bytes = vec![0; end.saturating_sub(range.start) as usize];
        self.disk.read(&mut bytes, range.start.min(end))?;
        let mut sectors = range.step_by(SECTOR_SIZE).zip(bytes.chunks(SECTOR_SIZE));
        Ok(sectors.find(|&(offset, sector)| matches(offset, sector)).map(|(offset, _)| offset))
    }
}
