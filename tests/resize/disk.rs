//! Disks with files in one volume, and the judges of what a resize has left.

use serde_json::Value;

use crate::support::*;

pub const MIB: u64 = 1 << 20;
pub const FAT12: &str = "mkfs.fat -a -F 12 -s 16";
pub const FAT16: &str = "mkfs.fat -a -F 16 -s 1";
pub const FAT32: &str = "mkfs.fat -a -F 32 -s 1";
pub const EXFAT: &str = "mkfs.exfat -c 4096 -b 4096";

/// `disk.img`, whose volume holds `tree`.
pub struct Disk {
    pub image: Image,
    /// The volume's partition, or 0 if there is no table.
    pub number: u32,
}

impl Disk {
    pub fn bare(size: &str, mkfs: &str) -> Self {
        Self::new(size, "", 0, mkfs)
    }

    /// `table` is a script for `sfdisk`, with a `|` between its lines.
    pub fn new(size: &str, table: &str, number: u32, mkfs: &str) -> Self {
        let image = Image::blank();
        image.sh(&format!(
            "truncate -s {size} disk.img; mkdir -p 'tree/Sub Dir'; seq 30000 >'tree/Sub Dir/numbers'
             echo hello >tree/A; [ -z '{table}' ] || tr '|' '\\n' <<<'{table}' | sfdisk -q disk.img"
        ));
        let disk = Self { image, number };
        let device = disk.volume_device();
        disk.image.sh(&format!("{mkfs} {0:?}; userfat cp -r tree {0:?}::/tree", device.0));
        disk
    }

    pub fn name(&self) -> String {
        if self.number == 0 { "disk.img".to_owned() } else { format!("disk.img@{}", self.number) }
    }

    pub fn length(&self) -> u64 {
        self.image.path().metadata().unwrap().len()
    }

    /// The first byte and the size of a partition, as `sfdisk` reads them.
    pub fn partition(&self, number: u32) -> [u64; 2] {
        let table: Value =
            serde_json::from_str(&self.image.sh("sfdisk -q --json disk.img")).unwrap();
        let partitions = table["partitiontable"]["partitions"].as_array().unwrap();
        let own = partitions.iter().find(|it| it["node"] == *format!("disk.img{number}")).unwrap();
        ["start", "size"].map(|key| own[key].as_u64().unwrap() * 512)
    }

    fn place(&self) -> [u64; 2] {
        if self.number == 0 { [0, self.length()] } else { self.partition(self.number) }
    }

    pub fn volume_device(&self) -> LoopDevice {
        let [start, size] = self.place();
        LoopDevice::new(&self.image.path(), &format!("--offset {start} --sizelimit {size}"))
    }

    /// Resizes, and returns the report. A dry run must have foretold it.
    #[track_caller]
    pub fn resize(&self, size: &str) -> Value {
        let command = format!("userfat resize {} --json --size {size}", self.name());
        // A loop device that has been detached may linger while another test starts a program.
        wait_until("no loop device is left", || self.image.sh("losetup -j disk.img").is_empty());
        let foretold = self.image.sh(&format!(
            "touch -d @1 disk.img; {command} --dry-run; [ $(stat -c %Y disk.img) = 1 ]"
        ));
        let report = self.image.sh(&command);
        assert_eq!(report, foretold.replace("\"dry_run\": true", "\"dry_run\": false"));
        serde_json::from_str(&report).unwrap()
    }

    /// Sees that the table is sound, and that the volume is sound and fills its place of `size` bytes.
    #[track_caller]
    pub fn assert_sound(&self, size: u64) {
        if self.number > 0 {
            let verdict = self.image.sh("sfdisk --verify disk.img 2>&1");
            assert!(verdict.starts_with("disk.img:\nNo errors detected"), "{verdict}");
            assert!(!verdict.contains("Partition"), "{verdict}");
        }
        if self.image.sh("blkid -p -o value -s PTTYPE disk.img") == "gpt\n" {
            assert_contains(&self.image.sh("sgdisk --verify disk.img"), "No problems found");
        }
        assert_eq!(self.place()[1], size);
        let device = self.volume_device();
        if is_exfat(&device.0) {
            assert_fsck_exfat_clean(&device.0)
        } else {
            assert_fsck_clean(&device.0)
        }
        assert_eq!(volume_size(&self.read(self.place()[0], 512)), size);
        self.assert_has_files();
    }

    #[track_caller]
    pub fn assert_has_files(&self) {
        let name = self.name();
        self.image.sh(&format!("rm -rf out; userfat cp -r {name}::/tree out; diff -r tree out"));
    }

    /// The complaint of a resize that must exit 1, and leave the image as it is.
    #[track_caller]
    pub fn refusal(&self, arguments: &str) -> String {
        wait_until("no loop device is left", || self.image.sh("losetup -j disk.img").is_empty());
        self.image.sh("touch -d @1 disk.img");
        let outcome = self.image.try_sh(&format!("userfat resize {arguments}"));
        assert_eq!(outcome.status, 1, "{outcome:?}");
        assert_eq!(self.image.sh("stat -c %Y disk.img"), "1\n");
        outcome.stderr
    }

    pub fn read(&self, offset: u64, length: usize) -> Vec<u8> {
        let (file, mut bytes) = (std::fs::File::open(self.image.path()).unwrap(), vec![0; length]);
        std::os::unix::fs::FileExt::read_exact_at(&file, &mut bytes, offset).unwrap();
        bytes
    }
}

pub fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// What the boot sector of either format claims.
pub fn volume_size(boot: &[u8]) -> u64 {
    match boot[3..].starts_with(b"EXFAT") {
        true => number(&boot[72..80]) << boot[108],
        false => number(&boot[19..21]).max(number(&boot[32..36])) * number(&boot[11..13]),
    }
}

/// The size of the volume after the resize that gave this `report`.
pub fn new_size(report: &Value) -> u64 {
    report["after"]["size_bytes"].as_u64().unwrap()
}
