//! The race against photorec and the Sleuth Kit, on cards of photos that can be carved. It needs
//! Debian's `testdisk`, `sleuthkit` and `libjpeg-turbo-progs`:
//!
//!     cargo test --test cards race -- --ignored --nocapture

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::judge::for_each_file;
use crate::support::Image;

const PHOTOS: usize = 44;

const FAT16: &str = "mkfs.fat -F 16 -s 16";
const FAT32: &str = "mkfs.fat -F 32 -s 8";
const EXFAT: &str = "mkfs.exfat -c 32K";
const ZEROS: &str = "dd if=/dev/zero bs=1M count=8 conv=notrunc status=none of=disk.img #";

/// How a card is filled.
#[derive(Clone, Copy, PartialEq)]
enum Filling {
    /// As a camera fills an empty card.
    Fresh,
    /// Small files between the earlier photos are deleted, and the later ones lie in those gaps.
    Used,
    /// All photos are in the root.
    Flat,
}

/// A row's title, the card's first format, its filling, and what is then done to `disk.img`.
const ROWS: [(&str, &str, Filling, &str); 13] = [
    ("FAT32 formatted again, same layout", FAT32, Filling::Fresh, FAT32),
    ("FAT32 formatted with another cluster size", FAT32, Filling::Fresh, "mkfs.fat -F 32 -s 4"),
    ("FAT32 formatted as exFAT", FAT32, Filling::Fresh, EXFAT),
    ("FAT32, the first 8 MiB zeroed", FAT32, Filling::Fresh, ZEROS),
    ("exFAT formatted again, same layout", EXFAT, Filling::Fresh, EXFAT),
    ("exFAT formatted with another cluster size", EXFAT, Filling::Fresh, "mkfs.exfat -c 4K"),
    ("exFAT formatted as FAT32", EXFAT, Filling::Fresh, FAT32),
    ("exFAT, the first 8 MiB zeroed", EXFAT, Filling::Fresh, ZEROS),
    ("FAT16 formatted as FAT32", FAT16, Filling::Fresh, FAT32),
    ("FAT16 with fragmented photos, formatted again", FAT16, Filling::Used, FAT16),
    ("exFAT with fragmented photos, formatted as FAT32", EXFAT, Filling::Used, FAT32),
    ("FAT32, all photos deleted", FAT32, Filling::Fresh, "mdeltree -i disk.img ::DCIM #"),
    ("FAT32 with all photos in the root, formatted again", FAT32, Filling::Flat, FAT32),
];

const RUNNERS: [&str; 3] = [
    "userfat rescue disk.img --to out",
    "mkdir out; photorec /d out/carved /cmd disk.img partition_none,wholespace,search",
    "tsk_recover -e disk.img out",
];

#[test]
#[ignore = "it needs photorec and the Sleuth Kit, and only measures"]
fn race_against_photorec_and_the_sleuth_kit() {
    let disk = Image::blank();
    disk.sh("command -v photorec tsk_recover cjpeg; mkdir photos");
    let photos = BTreeMap::from_iter((0..PHOTOS).map(|number| make_photo(&disk, number)));
    println!(
        "| Card | Content left | With an entry | userfat | photorec | Sleuth Kit |\n|---|---|---|---|---|---|"
    );
    for (title, format, filling, mishap) in ROWS {
        disk.sh(&format!("rm -f disk.img; truncate -s 320M disk.img; {format} disk.img"));
        fill(&disk, format == EXFAT, filling);
        disk.sh(&format!("{mishap} disk.img"));
        let image = disk.bytes();
        let sectors = BTreeSet::from_iter(image.chunks(512).filter(|it| **it != [0; 512]));
        let is_there = |photo: &&Vec<u8>| photo.chunks_exact(512).all(|it| sectors.contains(it));
        let scores = RUNNERS.map(|command| {
            disk.try_sh(&format!("rm -rf out; {command}"));
            let (mut whole, mut named) = (BTreeSet::new(), BTreeSet::new());
            for_each_file(&disk.folder().join("out"), &mut |path, bytes| {
                let Some(name) = photos.get(bytes) else { return };
                whole.insert(name);
                // Deleting a short name erases its first letter.
                named.extend(path.to_str().unwrap().ends_with(&name[1..]).then_some(name));
            });
            format!("{} ({})", whole.len(), named.len())
        });
        let has_entry = |name: &str| {
            let short = name[1..].replace('.', "");
            let long = Vec::from_iter(name.bytes().flat_map(|it| [it, 0]));
            let mut slots = sectors.iter().flat_map(|it| it.chunks(32));
            slots
                .any(|slot| slot[1..].starts_with(short.as_bytes()) || slot[2..].starts_with(&long))
        };
        let left = Vec::from_iter(photos.iter().filter(|(photo, _)| is_there(photo)));
        let named = left.iter().filter(|(_, name)| has_entry(name)).count();
        println!("| {title} | {} | {named} | {} |", left.len(), scores.join(" | "));
    }
}

/// A JPEG of noise, of 200 KiB to 1.5 MiB, and its name.
fn make_photo(disk: &Image, number: usize) -> (Vec<u8>, String) {
    let mut random = Rng::with_seed(number as u64);
    let (width, name) = (random.usize(600..1700), format!("IMG_{number:04}.JPG"));
    let mut pixels = vec![0; 3 * width * (width * 2 / 3)];
    random.fill(&mut pixels);
    let header = format!("P6 {width} {} 255\n", width * 2 / 3);
    std::fs::write(disk.folder().join("noise.ppm"), [header.as_bytes(), &pixels].concat()).unwrap();
    disk.sh(&format!("cjpeg -quality 85 noise.ppm >photos/{name}"));
    (std::fs::read(disk.folder().join("photos").join(&name)).unwrap(), name)
}

/// Puts the photos on the card in four folders, by mtools or by exfat-fuse.
fn fill(disk: &Image, is_exfat: bool, filling: Filling) {
    let (make, copy, remove, root) = match is_exfat {
        true => ("mkdir", "cp", "rm", "."),
        false => ("mmd -i disk.img", "mcopy -i disk.img", "mdel -i disk.img", "::"),
    };
    let host = disk.folder().display();
    let mut script =
        format!("{make} {root}/DCIM; head -c 150K /dev/zero | tr '\\0' x >{host}/gap\n");
    for number in 0..PHOTOS {
        let folder = match filling {
            Filling::Flat => root.to_owned(),
            _ => format!("{root}/DCIM/10{}CANON", number / 11),
        };
        if number % 11 == 0 && filling != Filling::Flat {
            script += &format!("{make} {folder}\n");
        }
        if number == PHOTOS / 2 + 1 && filling == Filling::Used {
            script += &format!("{remove} {root}/DCIM/*/GAP*\nremount\n");
        }
        script += &format!("{copy} {host}/photos/IMG_{number:04}.JPG {folder}/\n");
        if number < PHOTOS / 2 && filling == Filling::Used {
            script += &format!("{copy} {host}/gap {folder}/GAP{number}\n");
        }
    }
    // A driver starts again at the first free cluster when the card is put in again.
    for part in script.split("remount\n") {
        drop(if is_exfat { disk.under_exfat_fuse(part) } else { disk.sh(part) });
    }
}
