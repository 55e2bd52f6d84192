//! The file commands, on volumes made by `mkfs.fat`, judged by mtools, `fsck.fat` and coreutils.

#[path = "../support/mod.rs"]
pub mod support;

mod access;
mod copying;
mod editing;
mod exfat;
mod flushing;
mod interrupting;
mod labels;
mod listing;
mod mirroring;
mod names;
mod only_read;
mod partitions;
mod pipelines;
mod repeating;
mod text;
mod unix_files;
mod wildcards;

use support::Image;
use userfat::FatType;

/// A small tree, as `tree` on the host and as `/tree` on the volume, where mtools has put it.
fn with_tree() -> Image {
    let image = Image::new(FatType::Fat16);
    image.sh("mkdir -p tree/{sub/deep,empty}; cd tree; echo one >one.txt; echo dot >.hidden
              seq 20000 >'sub/A long name.text'; : >sub/deep/nothing
              touch -d '2001-02-03 04:05:06' one.txt sub; cd ..; mcopy -s -m -i disk.img tree ::");
    image
}

/// Every path on the volume as mtools lists it, sorted, on one line.
fn paths(image: &Image) -> String {
    image.assert_clean();
    image
        .sh("(mdir -/ -a -b -i disk.img || true) | cut -c4- | sort | xargs -d '\\n'")
        .trim()
        .to_owned()
}
