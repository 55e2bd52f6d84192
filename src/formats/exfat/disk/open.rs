//! Opening a volume. Damage to its own structures is noted, so that what is left can be read.

use super::boot_region::read_boot_region;
use super::tables::RootEntries;
use super::volume::Disk;
use crate::cluster::ChainEnd;
use crate::device::{Access, Window};
use crate::error::{ErrorKind, Result, damaged};
use crate::formats::exfat::layout::boot::Region;
use crate::formats::exfat::layout::upcase::UpcaseTable;
use crate::jobs::recognition::rescue_advice;

impl Disk {
    /// Opens any volume that has one sound boot region, so that what is left can be read or
    /// repaired. Whoever would change its files must first ask [`Self::why_read_only`].
    pub fn open(device: Window, access: Access, cache_size: u64) -> Result<Self> {
        let (region, (boot, geometry), damage) = match read_boot_region(&device, Region::Main) {
            Ok(main) => (Region::Main, main, None),
            Err(error) => match read_boot_region(&device, Region::Backup) {
                Ok(backup) => (Region::Backup, backup, Some(error.to_string())),
                Err(_) if error.kind() == ErrorKind::Io => return Err(error),
                Err(_) => {
                    return Err(damaged(format!(
                        "holds exFAT with no sound boot region ({error}); \
                         run `{}` to learn whether it can be repaired; {}",
                        device.name().command("check"),
                        rescue_advice(device.name())
                    )));
                }
            },
        };
        let mut disk = Self::with_boot_sector(device, boot, geometry, access, cache_size)?;
        (disk.region, disk.damage) = (region, damage);
        disk.load_tables()?;
        Ok(disk)
    }

    /// Finds the bitmap and reads the up-case table. Damage to either, or a sector
    /// of them that cannot be read, is noted, and is no error.
    fn load_tables(&mut self) -> Result<()> {
        let root = self.note_damage(self.root_clusters())?;
        if let Some(end) = root.map(|it| it.end).filter(|&end| end != ChainEnd::Proper) {
            self.damage.get_or_insert(format!("the root directory's chain {end}"));
        }
        let RootEntries { bitmap, upcase, .. } =
            self.note_damage(self.root_entries())?.unwrap_or_default();
        let missing = |what| damaged(format!("the root directory has no entry for the {what}"));
        let bitmap = bitmap.ok_or_else(|| missing("allocation bitmap"));
        let bitmap = bitmap.and_then(|(_, entry)| self.bitmap_clusters(&entry));
        self.bitmap = self.note_damage(bitmap)?.unwrap_or_default();
        let upcase = upcase.ok_or_else(|| missing("up-case table"));
        let upcase = upcase.and_then(|(_, entry)| self.read_upcase(&entry));
        self.upcase = self.note_damage(upcase)?.unwrap_or_else(UpcaseTable::standard);
        Ok(())
    }

    fn note_damage<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Io) => {
                self.damage.get_or_insert(error.to_string());
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::process::Command;
    use std::sync::Arc;

    use super::*;
    use crate::cluster::{Cluster, Run};
    use crate::device::BlockDevice;
    use crate::formats::exfat::layout::entry::Allocation;
    use crate::formats::exfat::layout::upcase::standard_bytes;

    /// An empty volume from `mkfs.exfat`.
    fn formatted(size: u64, cluster_size: &str) -> std::fs::File {
        let image = tempfile::NamedTempFile::new().unwrap();
        image.as_file().set_len(size).unwrap();
        let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
        let mut mkfs = Command::new("mkfs.exfat");
        let made = mkfs.env("PATH", path).args(["-c", cluster_size]).arg(image.path()).output();
        assert!(made.as_ref().unwrap().status.success(), "{made:?}");
        image.into_file()
    }

    struct Device(std::fs::File);

    impl BlockDevice for Device {
        fn size(&self) -> u64 {
            self.0.metadata().unwrap().len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> std::io::Result<()> {
            self.0.read_exact_at(buffer, offset)
        }

        fn write_all_at(&self, data: &[u8], offset: u64) -> std::io::Result<()> {
            self.0.write_all_at(data, offset)
        }

        fn flush(&self) -> std::io::Result<()> {
            Ok(())
        }
    }

    fn open(image: &std::fs::File) -> Result<Disk> {
        let device = Arc::new(Device(image.try_clone().unwrap()));
        Disk::open(Window::new(device, 0..u64::MAX), Access::Write, 0)
    }

    fn runs_in_use(disk: &Disk) -> Vec<(u32, u32)> {
        let (mut runs, mut next) = (Vec::new(), 2);
        let visit = |run: Run, in_use: bool| {
            assert_eq!(std::mem::replace(&mut next, run.numbers().end), run.first.0);
            runs.extend(in_use.then_some((run.first.0, run.count)));
        };
        disk.scan_bitmap(visit).unwrap();
        assert_eq!(next, disk.geometry.clusters().end);
        runs
    }

    #[test]
    fn a_new_volume_reads_as_dump_exfat_shows_it() {
        let disk = open(&formatted(4 << 20, "4K")).unwrap();
        let geometry = disk.geometry;
        assert_eq!((geometry.fat_offset, geometry.data_offset), (1 << 20, 2 << 20));
        assert_eq!((geometry.cluster_count, geometry.root), (512, Cluster(5)));
        assert_eq!((disk.why_read_only(), runs_in_use(&disk)), (None, vec![(2, 4)]));
        let mut table = vec![0; 5836];
        disk.read(&mut table, geometry.cluster_offset(Cluster(3))).unwrap();
        assert!(table == standard_bytes());
    }

    #[test]
    fn a_run_of_the_bitmap_may_span_two_reads() {
        let disk = open(&formatted(1100 << 20, "512")).unwrap();
        let at = disk.geometry.data_offset + (256 << 10) - 1;
        disk.write_data(&[0x80, 0x03], at).unwrap();
        assert_eq!(runs_in_use(&disk)[1..], [((2 << 20) + 1, 3)]);
    }

    #[test]
    fn the_flags_are_outside_the_checksum() {
        let image = formatted(4 << 20, "4K");
        open(&image).unwrap().write_dirty_flag(true, Some(37)).unwrap();
        let disk = open(&image).unwrap();
        assert!(disk.was_dirty());
        assert_eq!((disk.region, disk.boot.percent_in_use), (Region::Main, 37));
    }

    #[test]
    fn a_volume_with_damaged_tables_opens_and_says_why_not_to_write() {
        const HEAP: u64 = 2 << 20;
        for (offset, reason) in [
            (108, "bytes a sector"),
            (600, "main boot region has a wrong checksum"),
            ((1 << 20) + 5 * 4 + 3, "root directory's chain"),
            (HEAP + 4096, "up-case table: its checksum"),
            (HEAP + 3 * 4096 + 32, "no entry for the allocation bitmap"),
        ] {
            let image = formatted(4 << 20, "4K");
            image.write_all_at(&[0x41], offset).unwrap();
            let said = open(&image).unwrap().why_read_only().unwrap();
            assert!(said.contains(reason), "{said}");
        }
    }

    #[test]
    fn a_run_ends_with_the_heap() {
        let disk = open(&formatted(4 << 20, "4K")).unwrap();
        let run = |length| Allocation { first: Cluster(512), length, no_fat_chain: true };
        assert_eq!(disk.all_clusters_of(run(8192)).unwrap().last(), Some(Cluster(513)));
        for length in [8193, u64::MAX] {
            assert_eq!(disk.all_clusters_of(run(length)).unwrap_err().kind(), ErrorKind::Damaged);
        }
    }
}
