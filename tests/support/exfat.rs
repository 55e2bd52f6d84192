//! exFAT images made by `mkfs.exfat`, judged by `fsck.exfat`, and mounted by exfat-fuse.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{Image, JUNK, LoopDevice, Outcome, Unmounter, sh, try_sh, wait_until};

impl Image {
    /// An exFAT volume of `kib` KiB with junk in its free space.
    pub fn exfat(cluster_size: usize, kib: usize) -> Self {
        let image = Self::blank();
        std::fs::write(image.path(), vec![JUNK; kib << 10]).unwrap();
        image.sh(&format!("mkfs.exfat -c {cluster_size} -b 4096 disk.img"));
        image
    }

    /// An exFAT volume of 8 MiB with junk in its free space, as a disk with 4 KiB sectors gets it.
    pub fn exfat_of_4k_sectors() -> Self {
        let image = Self::blank();
        std::fs::write(image.path(), vec![JUNK; 8 << 20]).unwrap();
        let device = LoopDevice::new(&image.path(), "--sector-size 4096");
        image.sh(&format!("mkfs.exfat {:?}", device.0));
        assert_eq!(image.bytes()[108], 12, "BytesPerSectorShift");
        image
    }

    /// An exFAT volume of a size such as `2T`, which takes no room until it is used.
    pub fn sparse_exfat(mkfs_flags: &str, size: &str) -> Self {
        let image = Self::blank();
        image.sh(&format!("truncate -s {size} disk.img; mkfs.exfat {mkfs_flags} disk.img"));
        image
    }

    /// Runs a script, which must succeed, in the root of the volume as exfat-fuse mounts it.
    #[track_caller]
    pub fn under_exfat_fuse(&self, script: &str) -> String {
        // As root, it takes nothing but a block device.
        let device = LoopDevice::new(&self.path(), "");
        let mount = Unmounter(self.folder().join("peer"));
        self.sh(&format!("mkdir -p peer; mount.exfat-fuse {:?} peer", device.0));
        let output = sh(&mount.0, script);
        wait_until("exfat-fuse is unmounted", || self.try_sh("umount -i peer").status == 0);
        // The device's cache reaches the image only at its last close, which may be another's.
        self.sh(&format!("sync {:?}", device.0));
        output
    }

    /// Reads the entry set of a file in the root, without the code under test.
    #[track_caller]
    pub fn entry_set(&self, name: &str) -> EntrySet {
        let (_, set) = self.find_entry_set(name);
        let (file, stream) = (set[0], set[1]);
        EntrySet {
            no_fat_chain: stream[1] & 2 != 0,
            valid_data_length: number(&stream[8..16]),
            data_length: number(&stream[24..32]),
            modified_hour: (number(&file[12..14]) >> 11) as u8,
            modified_utc_offset: file[23],
        }
    }

    /// Changes the entries of a set, and mends its count and checksum. Only the last set of the
    /// root has room to grow.
    #[track_caller]
    pub fn edit_entry_set(&self, name: &str, edit: impl FnOnce(&mut Vec<[u8; 32]>)) {
        let (offset, mut set) = self.find_entry_set(name);
        edit(&mut set);
        set[0][1] = set.len() as u8 - 1;
        let covered = set.as_flattened().iter().enumerate().filter(|(at, _)| !(2..4).contains(at));
        let sum = covered.fold(0_u16, |sum, (_, &it)| sum.rotate_right(1).wrapping_add(it.into()));
        set[0][2..4].copy_from_slice(&sum.to_le_bytes());
        self.poke(offset, set.as_flattened());
    }

    /// The offset and the entries of a set in the root's first cluster. The name must fit one entry.
    #[track_caller]
    pub fn find_entry_set(&self, name: &str) -> (u64, Vec<[u8; 32]>) {
        let (file, mut boot) = (File::open(self.path()).unwrap(), [0; 512]);
        file.read_exact_at(&mut boot, 0).unwrap();
        let (sector_shift, cluster_shift) = (boot[108], boot[108] + boot[109]);
        let (heap, root_cluster) = (number(&boot[88..92]), number(&boot[96..100]));
        let start = (heap << sector_shift) + ((root_cluster - 2) << cluster_shift);
        let mut root = vec![[0; 32]; 1 << (cluster_shift - 5)];
        file.read_exact_at(root.as_flattened_mut(), start).unwrap();
        let units: Vec<u8> = name.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let found = root.windows(3).position(|set| {
            set[0][0] == 0x85
                && usize::from(set[1][3]) * 2 == units.len()
                && set[2][2..].starts_with(&units)
        });
        let slot = found.expect("the root has no such name");
        (start + 32 * slot as u64, root[slot..=slot + usize::from(root[slot][1])].to_vec())
    }
}

/// Some fields of a File entry and its Stream Extension.
#[derive(Debug)]
pub struct EntrySet {
    pub no_fat_chain: bool,
    pub valid_data_length: u64,
    pub data_length: u64,
    pub modified_hour: u8,
    pub modified_utc_offset: u8,
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub fn is_exfat(image: &Path) -> bool {
    let mut name = [0; 8];
    File::open(image).unwrap().read_exact_at(&mut name, 3).is_ok() && &name == b"EXFAT   "
}

/// `fsck.exfat` can complain and still exit 0, so this allows only its banner and its summary.
#[track_caller]
pub fn assert_fsck_exfat_clean(image: &Path) {
    let Outcome { status, stdout, stderr } =
        try_sh(Path::new("/"), &format!("fsck.exfat -n {image:?}"));
    let is_quiet = stdout.lines().count() == 2 && stderr.is_empty() && stdout.contains(": clean.");
    assert!(status == 0 && is_quiet, "fsck.exfat exits {status}:\n{stdout}{stderr}");
}
