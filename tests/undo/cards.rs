//! Damaged volumes, and a shell to work on them.

use crate::support::*;

/// Has the files `A`, `B`, `LOST` and `DIR/INNER`, whose content is also in the folder.
fn fill(image: &Image) {
    for (seed, name) in (0..).zip(["A", "B", "LOST", "INNER"]) {
        std::fs::write(image.folder().join(name), random_bytes(seed, 2000)).unwrap();
    }
    image.sh("touch -d 2020-02-02 A B LOST INNER
        userfat mkdir disk.img::/DIR
        userfat cp A B LOST disk.img::/
        userfat cp INNER disk.img::/DIR/");
}

/// `B` runs into `A`, and `LOST` has no entry. `damaged.img` is a copy.
pub fn fat() -> Image {
    let image = Image::with("-F 16 -s 1", 2200);
    fill(&image);
    let raw = image.raw();
    let [a, b] = [b"A          ", b"B          "].map(|it| raw.first_cluster(raw.entry(it)));
    raw.set_fat(b, a + 1);
    raw.write(raw.entry(b"LOST       "), &[0xE5]);
    image.sh("cp disk.img damaged.img");
    image
}

/// `B` has the clusters of `A`, and its own are lost.
pub fn exfat() -> Image {
    let image = Image::exfat(512, 2200);
    fill(&image);
    let (_, a) = image.find_entry_set("A");
    image.edit_entry_set("B", |set| {
        set[0][8] ^= 1;
        set[1][20..24].copy_from_slice(&a[1][20..24]);
    });
    image.sh("cp disk.img damaged.img");
    image
}

pub fn both() -> [Image; 2] {
    [fat(), exfat()]
}

/// Runs a script with a state folder of its own, in which `exits N COMMAND` demands a status.
#[track_caller]
pub fn run(image: &Image, script: &str) -> String {
    image.sh(&format!(
        r#"export XDG_STATE_HOME=$PWD/state
        exits() {{ local status=0; "${{@:2}}" 2>&1 || status=$?; test $status = "$1"; }}
        {script}"#
    ))
}

pub const REPAIR: &str = "exits 1 userfat check --repair --undo saved disk.img";
