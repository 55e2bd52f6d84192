//! Making volumes, and getting at them with the judges.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;
use userfat::{BlockDevice, Volume, VolumeOptions};

use crate::support::*;

/// A volume of 32 MiB. `prepare` runs in the folder `tree`, whose content goes into the volume.
pub fn volume(flags: &str, prepare: &str) -> Image {
    make(Image::blank(), flags, prepare)
}

/// The same with junk wherever `mke2fs` has not written, such as in most of the i-node tables.
pub fn volume_over_junk(flags: &str, prepare: &str) -> Image {
    let image = Image::blank();
    std::fs::write(image.path(), vec![JUNK; 32 << 20]).unwrap();
    make(image, &format!("-E nodiscard,lazy_itable_init {flags}"), prepare)
}

/// With `meta_bg`, the volume is like one that has been grown: its first descriptors are placed in
/// the old way.
fn make(image: Image, flags: &str, prepare: &str) -> Image {
    image.sh(&format!(
        "mkdir tree; (cd tree; :\n{prepare}\n)
         MKE2FS_FIRST_META_BG=2 mke2fs -qF -d tree {flags} disk.img 32M"
    ));
    image
}

/// Runs `debugfs` commands, one a line, which may change the volume. It never says in its status
/// that one has failed.
#[track_caller]
pub fn debugfs(image: &Image, commands: &str) -> String {
    let commands = Vec::from_iter(commands.lines().map(str::trim)).join("\n");
    std::fs::write(image.folder().join("commands"), commands + "\n").unwrap();
    let Outcome { status, stdout, stderr } = image.try_sh("debugfs -w -f commands disk.img");
    assert!(status == 0 && stderr.lines().count() == 1, "{stdout}{stderr}");
    stdout.lines().filter(|line| !line.starts_with("debugfs: ")).flat_map(|it| [it, "\n"]).collect()
}

/// The number that follows `caption` in a judge's output, in decimal or hexadecimal.
#[track_caller]
pub fn number_after(text: &str, caption: &str) -> u64 {
    let (_, rest) = text.split_once(caption).unwrap_or_else(|| panic!("no {caption:?} in {text}"));
    let digits = rest.trim_start().split(|it: char| !it.is_ascii_alphanumeric()).next().unwrap();
    digits
        .strip_prefix("0x")
        .map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16))
        .unwrap()
}

/// The block of the volume that holds a block of a file.
pub fn block_of(image: &Image, path: &str, block_in_file: u64) -> u64 {
    number_after(&debugfs(image, &format!("bmap {path} {block_in_file}")), "")
}

/// Where an i-node lies, on a volume with blocks of 1 KiB.
pub fn inode_offset(image: &Image, path: &str) -> u64 {
    let place = debugfs(image, &format!("imap {path}"));
    number_after(&place, "located at block") * 1024 + number_after(&place, "offset")
}

pub fn peek(image: &Image, offset: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    FileExt::read_exact_at(&File::open(image.path()).unwrap(), &mut bytes, offset).unwrap();
    bytes
}

pub fn flip(image: &Image, offset: u64) {
    image.poke(offset, &[peek(image, offset, 1)[0] ^ 1]);
}

/// Has the kernel mount `file` on `linux`, until the result is dropped.
#[track_caller]
pub fn mount_with_linux(image: &Image, file: &str, options: &str) -> LinuxMount {
    image.sh(&format!(
        "mkdir -p linux; mount -t ext4 -o loop,noatime,noinit_itable,{options} {file} linux"
    ));
    LinuxMount(Unmounter(image.folder().join("linux")))
}

pub struct LinuxMount(Unmounter);

impl LinuxMount {
    pub fn path(&self) -> &std::path::Path {
        &self.0.0
    }

    /// Returns once all is written.
    pub fn unmount(self) {
        // A child that another test is starting has a copy of our open files for a moment.
        let umount = format!("umount {:?}", self.path());
        wait_until("it is unmounted", || try_sh("/".as_ref(), &umount).status == 0);
    }
}

/// The report of `userfat ARGUMENTS --json`.
#[track_caller]
pub fn report(image: &Image, arguments: &str) -> Value {
    serde_json::from_str(&image.sh(&format!("userfat {arguments} --json"))).unwrap()
}

/// An image that counts its reads.
pub struct Counting {
    file: File,
    reads: AtomicUsize,
}

impl Counting {
    /// Opens the volume with a cache of only a few blocks.
    pub fn open(image: &Image) -> (Arc<Self>, Volume) {
        let device = Arc::new(Self { file: File::open(image.path()).unwrap(), reads: 0.into() });
        (device.clone(), VolumeOptions::new().cache_size(32 << 10).open_device(device).unwrap())
    }

    /// How many there have been since the last call.
    pub fn take_reads(&self) -> usize {
        self.reads.swap(0, Ordering::Relaxed)
    }
}

impl BlockDevice for Counting {
    fn size(&self) -> u64 {
        self.file.metadata().unwrap().len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        FileExt::read_exact_at(&self.file, buffer, offset)
    }

    fn write_all_at(&self, _: &[u8], offset: u64) -> io::Result<()> {
        panic!("a write at {offset}")
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}
