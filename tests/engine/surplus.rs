//! Files whose chain is longer than their size, as cameras and crashes leave them.

use std::io::Write;

use userfat::{Durability, ErrorKind, OpenOptions, Volume, VolumeOptions};

use crate::support::*;

const RECORDING: &[u8; 11] = b"REC     MP4";

type Change = fn(&Volume) -> userfat::Result<()>;

const CHANGES: [(&str, Change); 8] = [
    ("remove", |volume| volume.remove_file("REC.MP4")),
    ("overwrite", |volume| volume.write("REC.MP4", "")),
    ("replace", |volume| volume.write("new", "new").and(volume.rename("new", "REC.MP4"))),
    ("move and remove", |volume| {
        volume.rename("REC.MP4", "DIR/r").and(volume.remove_file("DIR/r"))
    }),
    ("cut a cluster", |volume| open(volume).set_len(300)),
    ("cut a byte", |volume| open(volume).set_len(999)),
    ("append a byte", |volume| append(volume, b"x")),
    ("append clusters", |volume| append(volume, &[7; 3000])),
];

fn open(volume: &Volume) -> userfat::File {
    OpenOptions::new().write(true).open(volume, "REC.MP4").unwrap()
}

fn append(volume: &Volume, data: &[u8]) -> userfat::Result<()> {
    let before = volume.read("REC.MP4")?;
    OpenOptions::new().append(true).open(volume, "REC.MP4")?.write_all(data).unwrap();
    assert!(volume.read("REC.MP4")? == [&before, data].concat());
    Ok(())
}

/// A volume with `DIR/OTHER`, and a recording of `size` bytes that has `clusters` clusters.
fn preallocated(bits: u32, size: u32, clusters: usize) -> Image {
    let kib = [1440, 4096, 34 << 10][bits as usize / 16];
    let image = Image::sparse(&format!("-F {bits} -s 1"), kib);
    let volume = image.open();
    volume.write("REC.MP4", random_bytes(1, clusters * 512)).unwrap();
    volume.create_dir("DIR").and(volume.write("DIR/OTHER", random_bytes(2, 2000))).unwrap();
    volume.close().unwrap();
    let raw = image.raw();
    raw.write(raw.entry(RECORDING) + 28, &size.to_le_bytes());
    image
}

fn recording(raw: &Raw) -> Vec<u32> {
    raw.chain(raw.first_cluster(raw.entry(RECORDING)))
}

fn directory(raw: &Raw) -> u32 {
    raw.first_cluster(raw.entry(b"DIR        "))
}

fn other(raw: &Raw) -> Vec<u32> {
    raw.chain(raw.first_cluster(raw.entry_in(raw.cluster_offset(directory(raw)), b"OTHER      ")))
}

#[test]
fn a_change_of_size_or_a_removal_frees_the_surplus() {
    for bits in [12, 16, 32] {
        for size in [0, 1000] {
            for (name, change) in CHANGES {
                println!("FAT{bits}, {size} bytes: {name}");
                let image = preallocated(bits, size, 10);
                let volume = image.open();
                change(&volume).unwrap();
                volume.close().unwrap();
                image.assert_clean();
            }
        }
    }
}

#[test]
fn a_file_may_end_at_a_fat12_entry_that_lies_in_two_sectors() {
    for (name, change) in CHANGES {
        println!("{name}");
        let image = preallocated(12, 340 * 512 - 1, 350);
        assert_eq!(recording(&image.raw())[339], 341);
        let volume = VolumeOptions::new().durability(Durability::Sync).open(image.path()).unwrap();
        change(&volume).unwrap();
        volume.close().unwrap();
        image.assert_clean();
    }
}

/// A recorder that lost power has its data there.
#[test]
fn the_surplus_stays_while_the_size_does() {
    let image = preallocated(16, 1000, 10);
    let volume = image.open();
    open(&volume).write_all_at(b"header", 0).unwrap();
    volume.rename("REC.MP4", "away").and(volume.rename("away", "REC.MP4")).unwrap();
    volume.close().unwrap();
    assert_eq!(recording(&image.raw()).len(), 10);
}

#[test]
fn a_surplus_is_freed_only_up_to_where_it_joins_another_chain() {
    let targets: [fn(&Raw) -> u32; 3] = [|raw| other(raw)[0], |raw| other(raw)[2], directory];
    for target in targets {
        for (size, clusters) in [(1000, 10), (1000, 2), (0, 10), (0, 0)] {
            for (name, change) in CHANGES {
                let image = preallocated(12, size, clusters);
                let raw = image.raw();
                match recording(&raw).last() {
                    Some(&last) => raw.set_fat(last, target(&raw)),
                    None => raw.set_first_cluster(raw.entry(RECORDING), target(&raw)),
                }
                let before = other(&raw);
                let volume = image.open();
                change(&volume).unwrap();
                volume.close().unwrap();
                assert_eq!(other(&raw), before, "{size} in {clusters}: {name}");
                assert_eq!(image.open().read("DIR/OTHER").unwrap(), random_bytes(2, 2000));
                if name == "remove" {
                    image.assert_clean();
                }
            }
        }
    }
}

#[test]
fn a_longer_file_that_starts_at_the_same_cluster_keeps_its_clusters() {
    let image = preallocated(16, 0, 0);
    let raw = image.raw();
    raw.set_first_cluster(raw.entry(RECORDING), other(&raw)[0]);
    raw.write(raw.entry(RECORDING) + 28, &1000_u32.to_le_bytes());
    let chain = other(&raw);
    assert_eq!(image.open().remove_file("REC.MP4").unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!(other(&raw), chain);
}

#[test]
fn a_surplus_does_not_follow_a_stray_link_into_a_new_file() {
    let image = preallocated(16, 1000, 10);
    let raw = image.raw();
    raw.set_fat(recording(&raw)[9], 100);
    // The first change to a file with a surplus is when the links are counted.
    let volume = image.open();
    drop(open(&volume));
    volume.write("new", random_bytes(3, 100_000)).unwrap();
    volume.remove_file("REC.MP4").unwrap();
    volume.close().unwrap();
    assert!(image.open().read("new").unwrap() == random_bytes(3, 100_000));
    image.assert_clean();
}

#[test]
fn a_file_whose_move_is_not_yet_written_keeps_its_clusters() {
    let image = preallocated(16, 1000, 10);
    let raw = image.raw();
    raw.set_fat(recording(&raw)[9], other(&raw)[0]);
    let volume = VolumeOptions::new().durability(Durability::Barrier).open(image.path()).unwrap();
    volume.create_dir("new").and(volume.rename("DIR/OTHER", "new/moved")).unwrap();
    volume.remove_file("REC.MP4").unwrap();
    volume.close().unwrap();
    image.assert_clean();
}

#[test]
fn no_surplus_is_freed_while_a_directory_cannot_be_read() {
    let image = preallocated(16, 1000, 10);
    let raw = image.raw();
    let chain = other(&raw);
    raw.set_fat(recording(&raw)[9], chain[0]);
    raw.set_first_cluster(raw.entry(b"DIR        "), 1000);
    image.open().remove_file("REC.MP4").unwrap();
    assert_eq!(raw.chain(chain[0]), chain);
}

/// An exFAT volume with `DIR/OTHER`, and a recording whose chain of three clusters has 1,000 bytes.
fn preallocated_exfat() -> Image {
    let image = Image::exfat(4096, 1024);
    let volume = image.open();
    volume.write("REC.MP4", random_bytes(1, 4096)).and(volume.create_dir("DIR")).unwrap();
    volume.write("DIR/OTHER", random_bytes(2, 2000)).unwrap();
    append(&volume, &[7; 8192]).and(volume.close()).unwrap();
    assert!(!image.entry_set("REC.MP4").no_fat_chain);
    image.edit_entry_set("REC.MP4", |set| {
        [8, 24]
            .into_iter()
            .for_each(|at| set[1][at..][..8].copy_from_slice(&1000_u64.to_le_bytes()));
    });
    image
}

#[test]
fn on_exfat_too_a_change_of_size_or_a_removal_frees_the_surplus() {
    for (name, change) in CHANGES {
        println!("{name}");
        let image = preallocated_exfat();
        let volume = image.open();
        change(&volume).and(volume.close()).unwrap();
        image.assert_clean();
    }
}

#[test]
fn on_exfat_a_stale_link_into_another_file_is_no_surplus() {
    let image = preallocated_exfat();
    let number = |bytes: &[u8]| u32::from_le_bytes(bytes[..4].try_into().unwrap());
    let first_of = |name| number(&image.find_entry_set(name).1[1][20..]);
    let link = 512 * number(&image.bytes()[80..]) + 4 * first_of("REC.MP4");
    image.poke(link.into(), &first_of("DIR").to_le_bytes());
    let volume = image.open();
    let free = volume.space().unwrap().free;
    volume.remove_file("REC.MP4").unwrap();
    assert_eq!(volume.space().unwrap().free, free + 4096);
}
