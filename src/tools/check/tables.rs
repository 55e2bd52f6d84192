//! The copies of the FAT: whether they agree, which is the sounder, and their reserved entries.

use std::cmp::Reverse;
use std::ops::Range;

use super::report::{FindingKind, Severity};
use super::survey::{Stage, Survey};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::fat::commit::Committer;
use crate::fat::disk::Disk;
use crate::fat::names::NameRules;
use crate::fat::plan::{Plan, Step};
use crate::fat::range_set::RangeSet;
use crate::layout::table::{Cluster, FatEntry, Run};

const BYTES_AT_ONCE: u64 = 256 << 10;

/// How well a reading of a volume explains it; the least is the best. The first part is about what
/// writing could harm, and the second about leftovers.
pub(super) type Soundness = ((Reverse<u64>, u64), u64);

impl<'a> Survey<'a> {
    /// Surveys the volume by the sounder copy of its FAT.
    pub fn take_soundest(disk: &'a Disk, rules: NameRules, may_have_crashed: bool) -> Result<Self> {
        let mut copies = disk.geometry.live_fats();
        let active = copies.next().unwrap_or_default();
        let mut best = Self::take(disk, active, rules, may_have_crashed)?;
        best.check_reserved_entries()?;
        let (harm_in_active, mut differing) = (best.soundness().0, RangeSet::default());
        for copy in copies {
            let mut differs = false;
            compare(disk, active, copy, |offset, ours, theirs| {
                differs = true;
                note_differences(disk, offset, [ours, theirs], &mut differing);
                Ok(())
            })?;
            if differs && best.findings.faults() > 0 {
                let mut rival = Self::take(disk, copy, rules, may_have_crashed)?;
                rival.check_reserved_entries()?;
                if rival.soundness() < best.soundness() {
                    best = rival;
                }
            }
        }
        if differing.count() > 0 {
            let (count, winner) = (differing.count(), best.fat_copy);
            let (severity, text) = match best.soundness().0 < harm_in_active {
                true => {
                    (Severity::Damage, format!(", and FAT {active}, which is in use, is damaged"))
                }
                false => (Severity::Leftover, String::new()),
            };
            let text = format!("the FATs differ in {count} of their entries{text}");
            let finding = severity.finding(FindingKind::FatCopiesDiffer, text);
            let finding = finding.over(differing.ranges_from(0).map(Run::from));
            best.findings.push(finding.mended_by(format!("copy FAT {winner} over the rest")));
            best.plan(Stage::Tables);
        }
        Ok(best)
    }

    pub fn soundness(&self) -> Soundness {
        ((Reverse(self.intact), self.findings.damages), self.findings.leftovers)
    }

    /// The first entry holds the media byte, in theory, and the second an end mark with two flags.
    fn check_reserved_entries(&mut self) -> Result<()> {
        let geometry = self.disk.geometry;
        let (fat_type, mask) = (geometry.fat_type, geometry.fat_type.mask());
        let mut head = [0; SECTOR_SIZE];
        self.disk.read(&mut head, geometry.fat_copy_offset(self.fat_copy))?;
        let flags = fat_type.clean_bit().map_or(0, |clean| clean | clean >> 1);
        let media = if geometry.media >= 0xF0 { geometry.media } else { 0xF8 };
        for (number, may_vary, wanted) in
            [(0, 0xF, mask & !0xFF | u32::from(media)), (1, flags | 7, mask)]
        {
            let value = fat_type.get(&head, 0, Cluster(number)).unwrap_or_default();
            if value | may_vary != mask {
                let is_media = number == 0 && value == mask & !0xFF | u32::from(geometry.media);
                let severity = if is_media { Severity::Note } else { Severity::Leftover };
                let text = format!("the FAT's entry {number} is {value:#X}, not {wanted:#X}");
                let finding = severity.finding(FindingKind::BadReservedEntry, text);
                self.findings.push(finding.at(Cluster(number)).mended_by("correct it"));
                let entry = FatEntry::Next(Cluster(wanted));
                self.plan(Stage::Summary).set_entry(Step::Entries, Cluster(number), entry);
            }
        }
        Ok(())
    }

    /// Makes the other copies like the one that was surveyed, which is not written.
    pub fn copy_table(&self, committer: &mut Committer) -> Result<()> {
        let geometry = &self.disk.geometry;
        for copy in geometry.live_fats().filter(|&copy| copy != self.fat_copy) {
            compare(self.disk, self.fat_copy, copy, |offset, ours, _| {
                let mut plan = Plan::default();
                plan.write(Step::Prepare, geometry.fat_copy_offset(copy) + offset, ours);
                committer.write(&plan)
            })?;
        }
        Ok(())
    }
}

/// Calls `differ` with the offset and both contents of each part in which two copies differ.
fn compare(
    disk: &Disk,
    one: u8,
    other: u8,
    mut differ: impl FnMut(u64, &[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let geometry = &disk.geometry;
    let size = geometry.fat_type.byte_range(Run::from(0..geometry.clusters().end)).end;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for offset in (0..size).step_by(BYTES_AT_ONCE as usize) {
        for (bytes, copy) in [(&mut ours, one), (&mut theirs, other)] {
            bytes.resize(BYTES_AT_ONCE.min(size - offset) as usize, 0);
            disk.read(bytes, geometry.fat_copy_offset(copy) + offset)?;
        }
        if ours != theirs {
            differ(offset, &ours, &theirs)?;
        }
    }
    Ok(())
}

fn note_differences(disk: &Disk, offset: u64, [ours, theirs]: [&[u8]; 2], set: &mut RangeSet) {
    let bits = disk.geometry.fat_type.bits();
    let mut run: Range<u32> = 0..0;
    for (at, (one, other)) in (offset..).zip(ours.iter().zip(theirs)).filter(|(_, (a, b))| a != b) {
        // On FAT12 the two halves of a byte can belong to two entries.
        let changed = one ^ other;
        let [low, high] = [changed.trailing_zeros(), changed.ilog2()]
            .map(|bit| ((at * 8 + u64::from(bit)) / bits) as u32);
        if low > run.end {
            set.insert(std::mem::replace(&mut run, low..low));
        }
        run.end = high + 1;
    }
    set.insert(run);
}
