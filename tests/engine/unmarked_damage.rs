//! A volume that is not marked dirty is not checked, and a change must still not make it worse.

use userfat::{ErrorKind, FatType, Volume};

use crate::support::*;

type Change = fn(&Volume) -> userfat::Result<()>;

/// Where the first cluster of `DIR` starts, which is in the root.
fn directory_offset(image: &Image) -> u64 {
    if !is_exfat(&image.path()) {
        let raw = image.raw();
        return raw.cluster_offset(raw.first_cluster(raw.entry(b"DIR        ")));
    }
    let (boot, stream) = (image.bytes(), image.find_entry_set("DIR").1[1]);
    let number = |bytes: &[u8]| u64::from(u32::from_le_bytes(bytes[..4].try_into().unwrap()));
    512 * (number(&boot[88..]) + ((number(&stream[20..]) - 2) << boot[109]))
}

/// A FAT volume and an exFAT one, with 40 files in the first cluster or two of `DIR`.
fn with_photos() -> [Image; 2] {
    [Image::with("-F 16 -s 8", 20 << 10), Image::exfat(8192, 2048)].map(|image| {
        let volume = image.open();
        volume.create_dir("DIR").unwrap();
        (0..40).for_each(|it| volume.write(format!("DIR/P{it}"), random_bytes(it, 900)).unwrap());
        volume.write("LOOSE", "loose").and(volume.close()).unwrap();
        image
    })
}

#[test]
fn entries_behind_an_end_mark_are_neither_overwritten_nor_removed() {
    let changes: [(u64, Change); 4] = [
        (1, |volume| volume.write("DIR/NEW", "new")),
        (1, |volume| volume.create_dir("DIR/NEW")),
        (1, |volume| volume.rename("LOOSE", "DIR/NEW")),
        (0, |volume| volume.remove_dir("DIR")),
    ];
    for (blank_sector, change) in changes {
        for image in with_photos() {
            image.poke(directory_offset(&image) + 512 * blank_sector, &[0; 512]);
            let (before, volume) = (image.bytes(), image.open());
            assert_contains(&change(&volume).unwrap_err().to_string(), "hides live entries");
            drop(volume);
            assert!(image.bytes()[512..] == before[512..]);
            image.try_sh("userfat check --repair disk.img");
            assert_eq!(image.open().read("DIR/P39").unwrap(), random_bytes(39, 900));
        }
    }
}

/// A camera that does not zero a new directory leaves such entries.
#[test]
fn stale_entries_behind_an_end_mark_are_junk_even_beside_lost_clusters() {
    for image in with_photos() {
        let (start, bytes) = (directory_offset(&image), image.bytes());
        let volume = image.open();
        (0..40).for_each(|it| volume.remove_file(format!("DIR/P{it}")).unwrap());
        volume.close().unwrap();
        image.poke(start + 512, &[0; 512]);
        image.poke(start + 1024, &bytes[start as usize + 1024..][..512]);
        match is_exfat(&image.path()) {
            true => {
                image.edit_entry_set("LOOSE", |set| set.iter_mut().for_each(|it| it[0] &= 0x7F))
            }
            false => image.poke(image.raw().entry(b"LOOSE      "), &[0xE5]),
        }
        let volume = image.open();
        (0..60).for_each(|it| volume.write(format!("DIR/N{it}"), "").unwrap());
        assert_eq!(names_in(&volume, "DIR").len(), 60);
    }
}

/// A FAT16 volume with `DIR/PHOTO`, its content, and its chain.
fn with_fat_file() -> (Image, Vec<u8>, Vec<u32>) {
    let (image, data) = (Image::new(FatType::Fat16), random_bytes(1, 20 * 512));
    let volume = image.open();
    volume.create_dir("DIR").and(volume.write("DIR/PHOTO", &data)).and(volume.close()).unwrap();
    let raw = image.raw();
    let chain =
        raw.chain(raw.first_cluster(raw.entry_in(directory_offset(&image), b"PHOTO      ")));
    (image, data, chain)
}

#[test]
fn a_file_that_the_fat_has_forgotten_is_neither_given_out_nor_zeroed() {
    for (kept, forgets_directory) in [(0, false), (5, false), (0, true)] {
        let (image, data, chain) = with_fat_file();
        let raw = image.raw();
        chain[kept..].iter().for_each(|&cluster| raw.set_fat(cluster, 0));
        if forgets_directory {
            raw.set_fat(raw.first_cluster(raw.entry(b"DIR        ")), 0);
        }
        let slots = raw.read(directory_offset(&image), 512);
        let volume = image.open();
        (0..40).for_each(|it| volume.create_dir(format!("D{it}")).unwrap());
        volume.sync_all().unwrap();
        volume.write("rest", vec![b'N'; volume.space().unwrap().free as usize]).unwrap();
        volume.close().unwrap();
        assert!(raw.read(raw.cluster_offset(chain[0]), data.len()) == data);
        assert_eq!(raw.read(directory_offset(&image), 512), slots);
    }
}

#[test]
fn a_damaged_fat_is_not_copied_over_its_sound_copy() {
    let (image, data, chain) = with_fat_file();
    chain.iter().for_each(|&cluster| image.raw().set_fat_in(0, cluster, 0));
    let error = image.open().write("new", "new").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ReadOnlyFilesystem);
    assert_contains(&error.to_string(), "its copy differs");
    assert!(chain.iter().all(|&cluster| image.raw().fat_in(1, cluster) != 0));
    image.try_sh("userfat check --repair disk.img");
    assert!(image.open().read("DIR/PHOTO").unwrap() == data);
}

#[test]
fn a_fat_file_that_starts_within_an_unopened_one_is_neither_written_nor_freed() {
    let changes: [Change; 2] = [|it| it.remove_file("OTHER"), |it| it.write("OTHER", "new")];
    for change in changes {
        let (image, _, chain) = with_fat_file();
        image.open().write("OTHER", "other").unwrap();
        image.raw().set_first_cluster(image.raw().entry(b"OTHER      "), chain[19]);
        let before = image.bytes();
        assert_eq!(change(&image.open()).unwrap_err().kind(), ErrorKind::Damaged);
        assert!(image.bytes()[512..] == before[512..]);
    }
}

#[test]
fn linux_finds_what_is_added_to_a_short_directory_or_under_a_wrong_hash() {
    let image = Image::exfat(8192, 2048);
    let volume = image.open();
    for name in ["SHORT", "INVALID"] {
        volume.create_dir(name).unwrap();
    }
    volume.write("HASH", "old").and(volume.write("NEW", "new")).and(volume.close()).unwrap();
    let short = 512_u64.to_le_bytes();
    image.edit_entry_set("INVALID", |set| set[1][8..16].copy_from_slice(&short));
    image.edit_entry_set("SHORT", |set| {
        [8, 24].into_iter().for_each(|at| set[1][at..][..8].copy_from_slice(&short));
    });
    image.edit_entry_set("HASH", |set| set[1][4] ^= 1);

    let volume = image.open();
    for name in ["SHORT", "INVALID"] {
        (0..20).for_each(|it| volume.write(format!("{name}/{it}"), "").unwrap());
    }
    volume.rename("NEW", "HASH").and(volume.close()).unwrap();
    image.assert_clean();
    let script = "ls SHORT | wc -l; ls INVALID | wc -l; cat HASH";
    assert_eq!(
        under_linux_exfat([LinuxJob { image: &image, options: "ro", script }]),
        ["20\n20\nnew"]
    );
}

#[test]
fn an_entry_whose_long_name_has_lapsed_can_be_exchanged() {
    let image = Image::with("-F 12 -s 1", 400);
    let volume = image.open();
    volume.write("A name that takes three slots.txt", "one").unwrap();
    volume.create_dir("D").and_then(|()| volume.write("D/OTHER", "other")).unwrap();
    volume.close().unwrap();
    let raw = image.raw();
    raw.write(raw.entry(b"ANAMET~1TXT"), b"B");
    for [one, other] in [["BNAMET~1.TXT", "D/OTHER"], ["D/OTHER", "BNAMET~1.TXT"]] {
        let volume = image.open();
        let before = volume.read(other).unwrap();
        volume.exchange(one, other).and_then(|()| volume.close()).unwrap();
        assert_eq!(image.open().read(one).unwrap(), before);
    }
}
