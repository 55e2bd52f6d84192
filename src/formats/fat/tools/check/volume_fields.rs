//! What a volume says about itself: its length, FSInfo, the boot sector's copy of
//! the label, and the backup of the boot sector.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes, transmute};

use super::tables::FatTables;
use crate::cluster::survey::{ROOT, Stage, Survey};
use crate::cluster::{Cluster, Run};
use crate::device::{BlockDevice, counted};
use crate::error::Result;
use crate::formats::fat::engine::label;
use crate::formats::fat::engine::plan::Step;
use crate::formats::fat::layout::boot::{BOOT_SIGNATURE, BootSector, ExtendedBpb};
use crate::formats::fat::layout::entry::ShortName;
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::geometry::Geometry;
use crate::jobs::{FindingKind, Severity};
use crate::partition::layout::mbr::{Mbr, MbrEntry};

impl Survey<FatTables> {
    pub(super) fn check_length(&mut self) {
        let (geometry, present) = (self.disk.geometry, self.disk.device().size());
        if geometry.cluster_count < geometry.declared_clusters {
            let (count, declared) = (geometry.cluster_count, geometry.declared_clusters);
            let text = match geometry.fat_type {
                it if count == it.max_clusters() => {
                    format!("{it} has numbers for {count} of the {declared} clusters")
                }
                _ => format!("the FAT has entries for {count} of the {declared} clusters"),
            };
            self.findings.push(Severity::Note.finding(FindingKind::FatTooSmall, text));
        }
        if geometry.volume_size <= present {
            return;
        }
        let size = geometry.volume_size;
        let partition = self.partition_in_the_way();
        let text = match partition {
            Some(number) => format!(
                "the boot sector gives the volume {size} bytes, but also lists partition {number}, \
                 which starts at byte {present}"
            ),
            None => format!(
                "the boot sector gives the volume {size} bytes, but its image or partition has {present}"
            ),
        };
        let missing = geometry.clusters_within(present).end..geometry.clusters().end;
        let missing = Some(missing).filter(|range| !range.is_empty()).map(Run::from);
        let kind = FindingKind::VolumeTooLong;
        let lengthen = format!("copy it again, or extend its image or partition to {size} bytes");
        let finding = if let Some(number) = partition {
            self.refusal = Some(format!(
                "this volume overlaps partition {number}, and is probably left from before the disk was \
                 partitioned; give `--partition {number}` to check that"
            ));
            Severity::Damage.finding(kind, text)
        } else if self.lacks_data() {
            self.refusal = Some(format!("the volume is cut off; {lengthen}"));
            Severity::Damage.finding(kind, format!("{text}, and a part that is in use is missing"))
        } else if let Some(boot) = self.shortened_boot_sector() {
            for offset in geometry.backup_boot_offset.into_iter().chain([0]) {
                self.plan(Stage::Boot).write(Step::Entries, offset, boot.bpb.as_bytes());
            }
            Severity::Leftover.finding(kind, text).mended_by("shorten the volume")
        } else {
            Severity::Leftover.finding(kind, format!("{text}; {lengthen}"))
        };
        self.findings.push(finding.over(missing));
    }

    /// The partition at which the volume is cut off, if its boot sector is a partition table too.
    /// Partitioning a disk that was one volume leaves such a sector.
    fn partition_in_the_way(&self) -> Option<usize> {
        let (mbr, present): (Mbr, _) = (transmute!(self.disk.boot), self.disk.device().size());
        if !mbr.is_valid() || self.disk.geometry.volume_size <= present {
            return None;
        }
        let starts_at_the_end = |entry: &MbrEntry| {
            let start = u64::from(entry.start.get());
            entry.is_used() && [512, 1024, 2048, 4096].iter().any(|size| start * size == present)
        };
        mbr.entries.iter().position(starts_at_the_end).map(|index| index + 1)
    }

    /// The boot sector of a volume that ends with its device, unless that would change its type.
    /// A sector with no extended BPB is never written: its code may depend on all of its bytes, as
    /// the checksum of an Atari's does.
    fn shortened_boot_sector(&self) -> Option<BootSector> {
        self.disk.extended_bpb()?;
        let (geometry, mut boot) = (&self.disk.geometry, self.disk.boot);
        let sectors =
            u32::try_from(self.disk.device().size() / u64::from(geometry.sector_size)).ok()?;
        match boot.bpb.total_sectors_16.get() {
            0 => boot.bpb.total_sectors_32.set(sectors),
            _ => boot.bpb.total_sectors_16.set(sectors as u16),
        }
        (Geometry::parse(&boot).ok()?.fat_type == geometry.fat_type).then_some(boot)
    }

    pub(super) fn check_fsinfo(&mut self) -> Result<()> {
        let Some(offset) = self.disk.geometry.fsinfo_offset else { return Ok(()) };
        let (stored, free) = (self.disk.fsinfo()?.map(|(fsinfo, _)| fsinfo), self.format.free);
        let mut wanted =
            FsInfo::new(free, stored.map_or(Cluster::FIRST.0, |it| it.next_free.get()));
        let (severity, text) = match stored.map(|fsinfo| fsinfo.free_clusters.get()) {
            None => (Severity::Note, "the FSInfo sector lacks a signature".to_owned()),
            Some(FsInfo::UNKNOWN) => (Severity::Note, "FSInfo has no free count".to_owned()),
            Some(count) if count != free => {
                let count = counted(count.into(), "free cluster");
                (Severity::Leftover, format!("FSInfo counts {count}, and the FAT {free}"))
            }
            _ if stored.is_some_and(|it| it.as_bytes().ends_with(&[0, 0, 0x55, 0xAA])) => {
                return Ok(());
            }
            _ => (Severity::Note, "the FSInfo sector lacks its last signature".to_owned()),
        };
        if let Some(stored) = stored {
            // The reserved bytes are not ours.
            let reserved = ..offset_of!(FsInfo, free_clusters);
            wanted.as_mut_bytes()[reserved].copy_from_slice(&stored.as_bytes()[reserved]);
        }
        let finding = severity.finding(FindingKind::WrongFreeCount, text);
        self.findings.push(finding.mended_by("write the count of the FAT's free clusters"));
        self.plan(Stage::Summary).write(Step::Entries, offset, wanted.as_bytes());
        Ok(())
    }

    /// Checks the boot sector's copy of the label, and then the backup of the whole sector.
    pub(super) fn check_boot_copies(&mut self) -> Result<()> {
        let (geometry, mut wanted) = (self.disk.geometry, self.disk.boot);
        let block = ExtendedBpb::offset(geometry.fat_type);
        let in_root = self.directories[ROOT].notes.label;
        let [stored, label] =
            in_root.map_or([ExtendedBpb::NO_LABEL; 2], |names| names.map(ShortName::text));
        if let Some(copy) = self.disk.extended_bpb().and_then(ExtendedBpb::label)
            && copy != label
        {
            let [copy, own] =
                [copy, stored].map(|it| label::decode(ShortName(it), &self.format.rules));
            let text = match in_root {
                Some(_) if copy == own => format!("the boot sector has the label {copy:?} too"),
                Some(_) => format!("the boot sector has the label {copy:?}, and the root {own:?}"),
                None => format!("the boot sector has the label {copy:?}, and the root none"),
            };
            let finding = Severity::Note.finding(FindingKind::BadLabel, text);
            self.findings.push(finding.mended_by("make the boot sector agree with the root"));
            let field = block + offset_of!(ExtendedBpb, label);
            wanted.as_mut_bytes()[field..][..label.len()].copy_from_slice(&label);
            self.plan(Stage::Summary).write(Step::Entries, field as u64, &label);
        }
        self.check_backup(wanted)
    }

    fn check_backup(&mut self, wanted: BootSector) -> Result<()> {
        let geometry = self.disk.geometry;
        let offset = geometry.backup_boot_offset.filter(|&it| Some(it) != geometry.fsinfo_offset);
        let Some(offset) = offset else { return Ok(()) };
        let mut backup = BootSector::new_zeroed();
        self.disk.read(backup.as_mut_bytes(), offset)?;
        // The dirty flag is set in the boot sector alone.
        let without_flag = |mut boot: BootSector| {
            if boot.extended(geometry.fat_type).is_some() {
                let state = ExtendedBpb::offset(geometry.fat_type) + offset_of!(ExtendedBpb, state);
                boot.as_mut_bytes()[state] &= !ExtendedBpb::DIRTY;
            }
            boot
        };
        let (boot, wanted) = (without_flag(self.disk.boot), without_flag(wanted));
        if backup.as_bytes() != wanted.as_bytes() {
            self.plan(Stage::Summary).write(Step::Entries, offset, wanted.as_bytes());
        }
        let lacks_signature =
            boot.signature == BOOT_SIGNATURE && backup.signature != BOOT_SIGNATURE;
        let (severity, problem) = match Geometry::parse(&backup) {
            Err(_) => (Severity::Leftover, "is ruined"),
            Ok(_) if lacks_signature => (Severity::Leftover, "lacks its signature"),
            Ok(other) if other != geometry => {
                (Severity::Leftover, "describes the volume otherwise")
            }
            _ if without_flag(backup).as_bytes() == boot.as_bytes() => return Ok(()),
            _ => (Severity::Note, "differs from it, but gives the same layout"),
        };
        let text = format!("the backup of the boot sector, at byte {offset}, {problem}");
        let finding = severity.finding(FindingKind::BadBackupBootSector, text);
        self.findings.push(finding.mended_by("copy the boot sector over it"));
        Ok(())
    }
}
