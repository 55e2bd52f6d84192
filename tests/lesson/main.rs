//! What a student watches: boot sectors, the FAT, one file on the map, and a volume that is mounted.

#[path = "../support/mod.rs"]
pub mod support;

mod boot;
mod map;
mod mounted;
mod table;

use serde_json::Value;
use support::Image;

/// The report of `userfat ARGUMENTS --json`.
#[track_caller]
fn report(image: &Image, arguments: &str) -> Value {
    serde_json::from_str(&image.sh(&format!("userfat {arguments} --json"))).unwrap()
}

/// The text of `userfat ARGUMENTS`, with single spaces.
#[track_caller]
fn text(image: &Image, arguments: &str) -> String {
    image.sh(&format!("userfat {arguments} | tr -s ' '"))
}

#[track_caller]
fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[track_caller]
fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

/// Fails unless the `hex` of an item is what the image has at `offset`. Returns its length.
#[track_caller]
fn assert_stored_at(disk: &[u8], offset: u64, item: &Value) -> u64 {
    let length = item["hex"].as_str().unwrap().len() / 2;
    let stored = disk[offset as usize..][..length].iter().map(|it| format!("{it:02X}"));
    assert_eq!(item["hex"], stored.collect::<String>());
    length as u64
}

/// Partition 1 has FAT12, the logical partition 5 has ext2, and 6 has FAT12.
fn partitioned_disk() -> Image {
    let image = Image::blank();
    image.sh("truncate -s 10M disk.img
              printf 'label-id: 0x1234abcd\\n1M,2M,01,*\\n3M,7M,05\\n4M,2M,83\\n7M,2M,01\\n' | sfdisk -q disk.img
              mkfs.fat --offset 2048 disk.img 2048; mkfs.fat --offset 14336 disk.img 2048
              mke2fs -qF -E offset=4194304 disk.img 2M");
    image
}
