//! A nearly full image of 256 MiB has been flashed to a card of 64 GiB, and grows to fill it.

use std::os::unix::fs::FileExt;
use std::time::Instant;

use crate::arguments::Arguments;
use crate::rig::{Failure, Rig};
use crate::table::{Table, cell, verdict};
use crate::timing::{Contestant, Measurement, interleave};

const MIB: f64 = (1 << 20) as f64;
/// The MiB of the files on the image.
const CONTENT: u32 = 240;

#[derive(Clone, Copy)]
struct Growth {
    seconds: f64,
    /// What all its processes have passed to `write` and its like, in MiB.
    written: f64,
    /// Twice the new tables and the content that lay where they go, in MiB.
    bound: f64,
}

impl Measurement for Growth {
    fn figure(self) -> f64 {
        self.seconds
    }
}

pub fn run(rig: &Rig, arguments: &Arguments) {
    let mut table =
        Table::new("256 MiB to 64 GiB | userfat | fatresize | Out and in | Bound | Met");
    for (row, title, mkfs) in
        [("fat32", "FAT32", "mkfs.fat -F 32"), ("exfat", "exFAT", "mkfs.exfat")]
    {
        if !arguments.wants_prefixed("resize", row) {
            continue;
        }
        let rig = &Rig::new(&arguments.disk, 20 * rig.limit);
        rig.sh(&format!(
            "for folder in $(seq {}); do mkdir -p tree/$folder
                 head -c 10M /dev/urandom | split -b 256K - tree/$folder/; done
             truncate -s 255M volume; {mkfs} volume; userfat cp -r tree volume::/
             dd if=volume of=image bs=1M seek=1; echo 2048,,c | sfdisk -q image",
            CONTENT / 10
        ));
        let copy = format!(
            "userfat cp -r card::/tree out; userfat format card --type {row} --table mbr --force
             userfat cp -r out card::/tree"
        );
        let fatresize =
            Some("fatresize --force --size max --partition 1 card").filter(|_| row == "fat32");
        let contestants = [
            ("userfat", Some("userfat resize card --size max")),
            ("fatresize", fatresize),
            ("copy", Some(&*copy)),
        ]
        .map(|(name, script)| -> Contestant<'_, Growth> {
            arguments.admit(name, Box::new(move || grow(rig, script.ok_or(Failure::LeftOut)?)))
        });
        let timings = interleave(arguments.runs, &contestants);
        let show = |it: Growth| format!("{:.0} MiB, {:.1} s", it.written, it.seconds);
        let bound = cell(rig, timings[0], |it| format!("{:.0} MiB", it.bound));
        let is_met = verdict([timings[0].is_ok_and(|it| it.written <= it.bound)]);
        table.row(title, timings.iter().map(|&it| cell(rig, it, show)).chain([bound, is_met]));
    }
}

/// It has failed unless the volume fills the card, passes the check and has all its files.
fn grow(rig: &Rig, script: &str) -> Result<Growth, Failure> {
    // A used card has no zeros where the tables go, which would spare writing them.
    rig.sh("rm -rf out; (cat image; yes | head -c 1280M) >card; truncate -s 64G card; sync card");
    let ((_, old_heap, _), started) = (layout(rig), Instant::now());
    rig.limited(&format!(
        "{script}; sync card; awk '/^wchar/ {{ print $2 }}' /proc/$$/io >written"
    ))?;
    let (seconds, (tables, heap, size)) = (started.elapsed().as_secs_f64(), layout(rig));
    rig.limited(&format!(
        "[ {size:.0} -gt 65000 ]; userfat check card
         rm -rf out; userfat cp -r card::/tree out; diff -r tree out"
    ))?;
    let bound = 2.0 * (tables + (heap - old_heap).min(CONTENT.into()));
    Ok(Growth { seconds, written: rig.numbers("cat written")[0] / MIB, bound })
}

/// The size of the card's tables, the start of its clusters and the size of its volume, in MiB.
fn layout(rig: &Rig) -> (f64, f64, f64) {
    let mut boot = [0; 512];
    std::fs::File::open(rig.path().join("card"))
        .unwrap()
        .read_exact_at(&mut boot, 1 << 20)
        .unwrap();
    let sectors = |at: usize, length: usize| {
        boot[at..][..length].iter().rev().fold(0.0, |sum, &it| sum * 256.0 + f64::from(it)) * 512.0
            / MIB
    };
    match boot[3..].starts_with(b"EXFAT") {
        // The bitmap has a bit for each 32 of the FAT.
        true => (sectors(84, 4) * 33.0 / 32.0, sectors(88, 4), sectors(72, 8)),
        false => (2.0 * sectors(36, 4), sectors(14, 2) + 2.0 * sectors(36, 4), sectors(32, 4)),
    }
}
