//! `userfat format` and the `mkfs` commands, judged by dosfstools, `blkid`, `sfdisk`, mtools, QEMU
//! and Linux.

#[path = "../support/mod.rs"]
pub mod support;

mod booting;
mod cards;
mod exfat;
mod filling;
mod layouts;
mod overwriting;
mod selecting;
mod shipping;
mod stand_in;
mod tables;

use support::Image;

/// A new `disk.img`, made with these arguments.
#[track_caller]
fn formatted(arguments: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!("userfat format disk.img {arguments}"));
    image
}

/// What `blkid` finds at the start of `disk.img` under `tag`.
#[track_caller]
fn probe(image: &Image, tag: &str) -> String {
    image.sh(&format!("blkid -p -o value -s {tag} disk.img")).trim().to_owned()
}
