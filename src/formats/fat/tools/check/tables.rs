//! The copies of the FAT in memory, and the ways to read them.
//!
//! Damage can hit one copy here and another there, so no copy is chosen as a whole. Each file takes
//! its chain from the first *view* in which it fits: the copy in use as it is, then each other copy
//! with its gaps filled from the rest, and last the likeliest entry of any.

use std::ops::Range;

use crate::cluster::{Cluster, FatEntry, RangeSet, Run};
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::table;
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::table::FatType;
use crate::jobs::Severity;

const BYTES_AT_ONCE: u64 = 256 << 10;
/// So many entries in a row, of which none leads to a cluster nearby, may be erased or junk.
const DOUBTFUL_ENTRIES: usize = 32;
const NEARBY: u32 = 8;

pub(crate) struct FatTables {
    pub(super) geometry: Geometry,
    pub(super) rules: NameRules,
    /// What is wrong with the first sector, if the volume is read by its backup.
    pub(super) boot_flaw: Option<(Severity, String)>,
    /// The free clusters by the copy in use.
    pub(super) free: u32,
    /// The copy to go by, and then those that differ from it.
    copies: Vec<Table>,
    /// Which of them is in use.
    pub(super) in_use: usize,
}

/// One copy, as runs, so that its size follows the volume's content.
struct Table {
    /// The clusters that are not free, in order. Each leads to the next of its run, and the last
    /// has the entry given.
    runs: Vec<(Run, FatEntry)>,
    /// The run that the last look-up found. The next look-up mostly needs the same one.
    recent: usize,
    /// The entries that count only if no other copy has a better one.
    doubtful: RangeSet,
}

impl Table {
    fn read(disk: &Disk, copy: u8, disputed: &RangeSet) -> Result<Self> {
        let mut runs = Vec::<(Run, FatEntry)>::new();
        table::scan(disk, copy, |run, entry| match (runs.last_mut(), entry) {
            (_, FatEntry::Free) => {}
            (Some((before, last)), FatEntry::Next(_) | FatEntry::End)
                if *last == FatEntry::Next(run.first) && before.numbers().end == run.first.0 =>
            {
                (before.count, *last) = (before.count + 1, entry);
            }
            _ => runs.push((run, entry)),
        })?;
        let leads_far = |(run, last): &&(Run, FatEntry)| match last {
            FatEntry::Next(next) => next.0.abs_diff(run.last().0) > NEARBY,
            _ => true,
        };
        let far =
            runs.iter().take(if disputed.count() > 0 { usize::MAX } else { 0 }).filter(leads_far);
        let far = RangeSet::from_iter(far.map(|(run, _)| Run::single(run.last()).numbers()));
        let mut doubtful = RangeSet::default();
        for range in far.ranges_from(0) {
            // Now and then, junk leads to a cluster nearby.
            let follows = doubtful.contains(range.start - 2);
            if follows || range.len() >= DOUBTFUL_ENTRIES {
                doubtful.insert(range.start - u32::from(follows)..range.end);
            }
        }
        Ok(Self { runs, recent: 0, doubtful })
    }

    fn entry(&mut self, cluster: Cluster) -> FatEntry {
        let holds = |it: &&(Run, FatEntry)| it.0.numbers().contains(&cluster.0);
        if self.runs.get(self.recent).filter(holds).is_none() {
            self.recent = self.runs.partition_point(|(run, _)| run.last() < cluster);
        }
        match self.runs.get(self.recent).filter(holds) {
            None => FatEntry::Free,
            Some(&(run, last)) if cluster == run.last() => last,
            Some(_) => FatEntry::Next(Cluster(cluster.0 + 1)),
        }
    }

    fn in_use(&self) -> RangeSet {
        self.runs.iter().map(|(run, _)| run.numbers()).collect()
    }
}

impl FatTables {
    /// Returns the tables, the clusters in use, and those about which the copies disagree.
    pub(super) fn read(
        disk: &Disk,
        rules: NameRules,
        preferred: Option<u8>,
    ) -> Result<(Self, RangeSet, RangeSet)> {
        let geometry = disk.geometry;
        let (mut numbers, mut disputed) = (vec![geometry.live_fats().start], RangeSet::default());
        for copy in geometry.live_fats().skip(1) {
            compare(disk, copy, |offset, ours, theirs| {
                numbers.push(copy);
                note_differences(geometry.fat_type, offset, [ours, theirs], &mut disputed);
                Ok(())
            })?;
        }
        numbers.dedup();
        let copies = numbers.iter().map(|&copy| Table::read(disk, copy, &disputed));
        let mut copies = copies.collect::<Result<Vec<_>>>()?;
        let mut in_use = copies[0].in_use();
        let free = geometry.cluster_count - in_use.count();
        let first = numbers.iter().position(|&copy| Some(copy) == preferred).unwrap_or(0);
        copies.swap(0, first);
        let mut tables = Self { geometry, rules, boot_flaw: None, free, copies, in_use: first };
        for number in disputed.ranges_in(geometry.clusters()).flatten() {
            match tables.likeliest(Cluster(number)) {
                FatEntry::Free => in_use.remove(number..number + 1),
                _ => in_use.insert(number..number + 1),
            }
        }
        Ok((tables, in_use, disputed))
    }

    pub(super) fn view_count(&self) -> usize {
        let may_be_torn = self.geometry.fat_type == FatType::Fat12;
        self.copies.len() + usize::from(self.copies.len() > 1 || may_be_torn)
    }

    pub(super) fn entry(&mut self, view: usize, cluster: Cluster) -> FatEntry {
        match self.copies.get_mut(view).map(|copy| copy.entry(cluster)) {
            Some(entry) if view == 0 || entry != FatEntry::Free => entry,
            _ => self.likeliest(cluster),
        }
    }

    /// The first entry of any copy that a driver could have written. If none has one, a free entry
    /// goes before junk.
    fn likeliest(&mut self, cluster: Cluster) -> FatEntry {
        let (geometry, mut junk, mut is_free) = (&self.geometry, None, false);
        for copy in &mut self.copies {
            match copy.entry(cluster) {
                FatEntry::Free => is_free = true,
                FatEntry::Next(next) if is_torn(geometry.fat_type, cluster, next) => is_free = true,
                entry @ FatEntry::Next(next) if !geometry.has_cluster(next) => {
                    junk = junk.or(Some(entry))
                }
                entry if copy.doubtful.contains(cluster.0) => junk = junk.or(Some(entry)),
                entry => return entry,
            }
        }
        junk.filter(|_| !is_free).unwrap_or(FatEntry::Free)
    }
}

/// Whether a link is one half of that to the next cluster. A FAT12 entry can lie in two sectors, and a
/// power cut during the repair of a blank FAT may write only one of them.
fn is_torn(fat_type: FatType, cluster: Cluster, Cluster(value): Cluster) -> bool {
    let next = cluster.0 + 1;
    let is_half = |low: u32| value != next && (value == next & low || value == next & !low);
    fat_type.straddling_low_bits(cluster).is_some_and(is_half)
}

/// Calls `differ` with the offset and both contents of each part in which the copy in use differs from
/// the `other`.
pub(super) fn compare(
    disk: &Disk,
    other: u8,
    mut differ: impl FnMut(u64, &[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let geometry = &disk.geometry;
    let size = geometry.fat_type.byte_range(Run::from(0..geometry.clusters().end)).end;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for offset in (0..size).step_by(BYTES_AT_ONCE as usize) {
        for (bytes, copy) in [(&mut ours, geometry.live_fats().start), (&mut theirs, other)] {
            bytes.resize(BYTES_AT_ONCE.min(size - offset) as usize, 0);
            disk.read(bytes, geometry.fat_copy_offset(copy) + offset)?;
        }
        if ours != theirs {
            differ(offset, &ours, &theirs)?;
        }
    }
    Ok(())
}

fn note_differences(
    fat_type: FatType,
    offset: u64,
    [ours, theirs]: [&[u8]; 2],
    set: &mut RangeSet,
) {
    let mut run: Range<u32> = 0..0;
    for (at, (one, other)) in (offset..).zip(ours.iter().zip(theirs)).filter(|(_, (a, b))| a != b) {
        // On FAT12 the two halves of a byte can belong to two entries.
        let changed = one ^ other;
        let [low, high] = [changed.trailing_zeros(), changed.ilog2()]
            .map(|bit| ((at * 8 + u64::from(bit)) / fat_type.bits()) as u32);
        if low > run.end {
            set.insert(std::mem::replace(&mut run, low..low));
        }
        run.end = high + 1;
    }
    set.insert(run);
}
