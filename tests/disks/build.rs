//! Building disks with other people's tools, and putting a volume through everyday work.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use serde_json::Value;
use userfat::{Volume, VolumeOptions};

use crate::support::*;

pub const MIB: u64 = 1 << 20;

/// The files that [`filled`] puts on a volume. Each takes three 512-byte clusters.
pub const FILES: [&str; 3] = ["ONE.BIN", "A long name.bin", "DIR/TWO.BIN"];

pub fn content(name: &str) -> Vec<u8> {
    random_bytes(name.bytes().map(u64::from).sum(), 1400)
}

/// The image, after mtools has copied [`FILES`] to it.
pub fn filled(image: Image) -> Image {
    image.sh("mmd -i disk.img ::DIR");
    for name in FILES {
        std::fs::write(image.folder().join("source"), content(name)).unwrap();
        image.sh(&format!("mcopy -i disk.img source '::{name}'"));
    }
    image
}

#[track_caller]
pub fn assert_has_files(volume: &Volume) {
    FILES.iter().for_each(|name| assert!(volume.read(name).unwrap() == content(name), "{name}"));
}

/// Reads [`FILES`], makes every kind of change around them, and reads all back after reopening.
#[track_caller]
pub fn work_on(image: &Image) {
    let volume = image.open();
    assert_has_files(&volume);
    volume.create_dir("made").unwrap();
    (0..20).for_each(|n| volume.write(format!("made/file {n}"), random_bytes(n, 100)).unwrap());
    volume.write("Temporary", random_bytes(1, 9000)).unwrap();
    volume.rename("Temporary", "DIR/new file").unwrap();
    volume.remove_file("made/file 3").unwrap();
    volume.close().unwrap();

    let volume = image.open();
    assert_has_files(&volume);
    assert_eq!(volume.read("DIR/new file").unwrap(), random_bytes(1, 9000));
    assert_eq!(names_in(&volume, "made").len(), 19);
}

/// Writes until the volume is full, and returns how many bytes that took.
pub fn fill_up(volume: &Volume) -> u64 {
    let file = userfat::File::create(volume, "FILLER").unwrap();
    let mut size = 0;
    for chunk in [vec![0x55; 64 << 10], vec![0x55; 512]] {
        while file.write_all_at(&chunk, size).is_ok() {
            size += chunk.len() as u64;
        }
    }
    assert_eq!(volume.space().unwrap().free, 0);
    size
}

/// A sparse disk with the table that `script` describes to `sfdisk`, with `;` between its lines.
pub fn partitioned(mib: u64, script: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!("truncate -s {mib}M disk.img"));
    add_table(&image, "", script);
    image
}

pub fn add_table(image: &Image, sfdisk_flags: &str, script: &str) {
    image.sh(&format!("tr ';' '\\n' <<<'{script}' | sfdisk --quiet {sfdisk_flags} disk.img"));
}

/// Puts a volume of `kib` KiB at byte `offset`. Its label tells it from others.
pub fn put_volume(image: &Image, offset: u64, kib: u64, mkfs_flags: &str, label: &str) {
    image.sh(&format!(
        "mkfs.fat -C -n {label} {mkfs_flags} part.img {kib}
         dd if=part.img of=disk.img bs=64K seek={offset} oflag=seek_bytes conv=notrunc,sparse
         rm part.img"
    ));
}

pub fn patch(image: &Image, offset: u64, bytes: &[u8]) {
    File::options().write(true).open(image.path()).unwrap().write_all_at(bytes, offset).unwrap();
}

/// Writes entry `index` of the MBR or EBR in `sector`, and its signature.
pub fn put_entry(image: &Image, sector: u64, index: u64, type_code: u8, start: u32, sectors: u32) {
    let entry = [[0; 4], [type_code, 0, 0, 0], start.to_le_bytes(), sectors.to_le_bytes()];
    patch(image, sector * 512 + 446 + index * 16, entry.as_flattened());
    patch(image, sector * 512 + 510, &[0x55, 0xAA]);
}

/// The label of the volume that `flags` choose, which must open without a warning.
#[track_caller]
pub fn label(image: &Image, flags: &str) -> String {
    image.sh(&format!("userfat label {flags} disk.img 2>&1")).trim_end().to_owned()
}

/// Why the image does not open with `flags`.
#[track_caller]
pub fn refusal(image: &Image, flags: &str) -> String {
    let message = image.sh_fails(&format!("userfat label {flags} disk.img"));
    assert!(message.starts_with("userfat: disk.img"), "{message}");
    message
}

#[track_caller]
pub fn info(image: &Image, flags: &str) -> Value {
    serde_json::from_str(&image.sh(&format!("userfat info --json {flags} disk.img"))).unwrap()
}

pub fn blkid(image: &Image, tag: &str) -> String {
    image.sh(&format!("blkid -p -s {tag} -o value disk.img")).trim_end().to_owned()
}

/// The number, first sector and length of each partition.
pub fn listed(image: &Image) -> Vec<[u64; 3]> {
    let row =
        |it: &Value| ["number", "start_sector", "sectors"].map(|key| it[key].as_u64().unwrap());
    info(image, "")["table"]["partitions"].as_array().unwrap().iter().map(row).collect()
}

pub fn listed_by_sfdisk(image: &Image) -> Vec<[u64; 3]> {
    let table: Value = serde_json::from_str(&image.sh("sfdisk --json disk.img")).unwrap();
    let row = |it: &Value| {
        let number = it["node"].as_str().unwrap().trim_start_matches("disk.img").parse().unwrap();
        [number, it["start"].as_u64().unwrap(), it["size"].as_u64().unwrap()]
    };
    table["partitiontable"]["partitions"].as_array().unwrap().iter().map(row).collect()
}

/// Fills the volume that `options` choose, and sees that only bytes in `allowed` change.
#[track_caller]
pub fn assert_writes_stay_in(image: &Image, options: &VolumeOptions, allowed: Range<u64>) {
    let before = image.bytes();
    let volume = options.open(image.path()).unwrap();
    assert!(fill_up(&volume) > (allowed.end - allowed.start) / 2);
    volume.close().unwrap();
    let (after, start, end) = (image.bytes(), allowed.start as usize, allowed.end as usize);
    assert!(before[..start] == after[..start] && before[end..] == after[end..]);
}
