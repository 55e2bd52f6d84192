//! Free clusters for a repair, and what a repair asks of a format beyond a survey.
//!
//! Free is not the same as empty: the table that calls a cluster free is among the things in doubt,
//! and the cluster may hold the rest of a file. So a repair takes clusters that are blank, from the far
//! end of the volume.

use std::collections::BinaryHeap;
use std::ops::Range;
use std::time::SystemTime;

use jiff::tz::TimeZone;

use crate::cluster::commit::Committer;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::survey::{Content, LostChain, RepairPlan, Survey, SurveyFormat};
use crate::device::SECTOR_SIZE;
use crate::error::Result;

/// How many clusters that hold something are passed over before the search for blank ones ends.
const MAX_MISSES: u32 = 1 << 16;
const BYTES_AT_ONCE: u64 = 1 << 20;

/// The time that new records get, and the zone of the volume's times.
pub(crate) type Now = (SystemTime, TimeZone);

pub(crate) trait RepairFormat: SurveyFormat {
    fn new_record(&self, name: &str, content: Content, is_directory: bool, now: &Now) -> Vec<u8>;

    /// The slots that a new directory starts with, whose parent is at cluster `parent`.
    fn first_slots(&self, _own: Cluster, _parent: Option<Cluster>, _: &Now) -> Vec<u8> {
        Vec::new()
    }

    /// Copies the FAT in use over the others.
    fn mirror(_: &Survey<Self>, _: &mut Committer<Self::Disk>) -> Result<()> {
        Ok(())
    }

    /// Plans the format's own repairs that need room. Returns what lacks room, if anything does.
    fn plan_with_room(room: &mut Room<'_, Self>) -> Result<Option<&'static str>>;

    /// Clears every dirty flag. So many clusters are in use.
    fn mark_clean(
        disk: &Self::Disk,
        committer: &mut Committer<Self::Disk>,
        used: u32,
    ) -> Result<()>;
}

pub(crate) struct Room<'a, F: SurveyFormat> {
    pub survey: &'a Survey<F>,
    pub plan: RepairPlan<F>,
    pub now: &'a Now,
    /// What is lost, with the copies that it has got.
    pub(super) lost: Vec<LostChain>,
    /// How many clusters have been taken.
    pub(super) taken: u32,
    free: RangeSet,
    /// The search for blank clusters has looked at all from here on.
    searched: u32,
    misses_left: u32,
    /// The length and the start of each free run, for when no blank cluster is left.
    longest: BinaryHeap<(u32, u32)>,
}

impl<'a, F: SurveyFormat> Room<'a, F> {
    pub(super) fn new(survey: &'a Survey<F>, now: &'a Now) -> Self {
        Self {
            survey,
            plan: RepairPlan::<F>::default(),
            now,
            lost: survey.lost.clone(),
            taken: 0,
            free: survey.room(),
            searched: u32::MAX,
            misses_left: MAX_MISSES,
            longest: BinaryHeap::new(),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.free.count() == 0
    }

    /// Takes `count` clusters, or all that there are if those are fewer.
    pub fn take(&mut self, count: u32) -> Extents {
        let mut taken = RangeSet::default();
        while taken.count() < count && self.misses_left > 0 {
            let Some(number) = self.free.last_below(self.searched) else { break };
            self.searched = number;
            if self.is_blank(Cluster(number)) {
                taken.insert(number..number + 1);
                self.free.remove(number..number + 1);
            } else {
                self.misses_left -= 1;
            }
        }
        // The end of the longest free run is farthest from where any file breaks off.
        while taken.count() < count
            && let Some(range) = self.longest_free_run()
        {
            let part = range.end - (count - taken.count()).min(range.len() as u32)..range.end;
            self.longest.push((part.start - range.start, range.start));
            self.free.remove(part.clone());
            taken.insert(part);
        }
        self.taken += taken.count();
        taken.ranges_from(0).map(Run::from).collect()
    }

    /// Takes it off the heap, which is made anew whenever it is empty or out of date.
    fn longest_free_run(&mut self) -> Option<Range<u32>> {
        let noted = self.longest.pop().map(|(length, start)| start..start + length);
        if noted.is_some() && self.free.whole_range_from(noted.as_ref()?.start) == noted {
            return noted;
        }
        self.longest = self.free.ranges_from(0).map(|it| (it.len() as u32, it.start)).collect();
        self.longest.pop().map(|(length, start)| start..start + length)
    }

    /// Takes `count` clusters in a row.
    pub fn take_run(&mut self, count: u32) -> Option<Run> {
        let taken = self.take(count);
        if let Some(run) = taken.runs().find(|run| run.count == count) {
            return Some(run);
        }
        self.give_back(&taken);
        let longest = self.free.ranges_from(0).max_by_key(Range::len)?;
        let run = Run::from(
            longest.end.checked_sub(count).filter(|&it| it >= longest.start)?..longest.end,
        );
        self.free.remove(run.numbers());
        self.taken += count;
        Some(run)
    }

    pub(super) fn give_back(&mut self, clusters: &Extents) {
        self.free.extend(clusters.runs().map(Run::numbers));
        self.taken -= clusters.len();
    }

    /// Whether a cluster reads as all zeros or all ones. One that cannot be read is not used either.
    fn is_blank(&self, cluster: Cluster) -> bool {
        let bytes = self.survey.heap.run_bytes(Run::single(cluster));
        let (mut at, mut length, mut fill) = (bytes.start, SECTOR_SIZE as u64, None);
        // The first sector mostly tells, so it is read alone.
        while at < bytes.end {
            let mut part = vec![0; length.min(bytes.end - at) as usize];
            let is_read = self.survey.disk.read(&mut part, at).is_ok();
            let fill = *fill.get_or_insert(part[0]);
            if !is_read || ![0, 0xFF].contains(&fill) || part.iter().any(|&byte| byte != fill) {
                return false;
            }
            (at, length) = (at + part.len() as u64, BYTES_AT_ONCE);
        }
        true
    }
}
