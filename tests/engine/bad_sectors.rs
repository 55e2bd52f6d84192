//! A sector that cannot be read fails only what depends on it.

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use userfat::{BlockDevice, ErrorKind, OpenOptions, Volume, VolumeOptions};

use crate::support::*;

struct Card {
    file: std::fs::File,
    /// Where the sector starts that has gone bad.
    bad: OnceLock<u64>,
}

impl Card {
    fn reach(&self, offset: u64, length: usize) -> io::Result<()> {
        let is_hit = |&bad: &u64| offset < bad + 512 && bad < offset + length as u64;
        if self.bad.get().is_some_and(is_hit) { Err(io::Error::other("worn out")) } else { Ok(()) }
    }
}

impl BlockDevice for Card {
    fn size(&self) -> u64 {
        self.file.metadata().unwrap().len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.reach(offset, buffer.len()).and_then(|()| self.file.read_exact_at(buffer, offset))
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.reach(offset, data.len()).and_then(|()| self.file.write_all_at(data, offset))
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Opens a volume, whose sector with byte `at` then goes bad.
fn open_worn(image: &Image, at: u64) -> Volume {
    let file = std::fs::File::options().read(true).write(true).open(image.path()).unwrap();
    let card = Arc::new(Card { file, bad: OnceLock::new() });
    let volume = VolumeOptions::new().cache_size(0).open_device(card.clone()).unwrap();
    // This runs the check that a caller's own device gets before its first change.
    assert!(!volume.is_read_only());
    card.bad.set(at / 512 * 512).unwrap();
    volume
}

fn name(number: u32) -> String {
    format!("old/photo {number:02}")
}

/// A FAT volume and an exFAT one, with 20 files in `old` and one in `new`.
fn cards() -> [Image; 2] {
    [Image::sparse("-F 16 -s 8", 40 << 10), Image::sparse_exfat("-c 4096", "40M")].map(|image| {
        let volume = image.open();
        volume.create_dir("old").and(volume.create_dir("new")).unwrap();
        (0..20).for_each(|it| volume.write(name(it), format!("content {it:02}")).unwrap());
        volume.write("new/file", "file").and(volume.close()).unwrap();
        image
    })
}

fn find(image: &Image, bytes: &[u8]) -> u64 {
    let volume = image.bytes();
    volume[..4 << 20].windows(bytes.len()).position(|it| it == bytes).unwrap() as u64
}

/// Where the name of a file in `old` is stored. FAT keeps its characters 6 to 11 together.
fn record_of(image: &Image, number: u32) -> u64 {
    find(image, &Vec::from_iter(format!(" {number:02}").bytes().flat_map(|it| [it, 0])))
}

#[track_caller]
fn assert_worn<T: std::fmt::Debug>(outcome: userfat::Result<T>) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io, "{error}");
    assert_contains(&error.to_string(), "worn out");
}

/// Changes the rest of the volume, and judges it as a sound copy of the card would be.
fn assert_rest_works(image: &Image, volume: Volume) {
    volume.write("new/other", "other").and(volume.remove_file("new/file")).unwrap();
    volume.close().unwrap();
    if is_exfat(&image.path()) {
        assert_eq!(image.bytes()[106], 4, "MediaFailure, and no other flag");
        image.poke(106, &[0]);
    }
    image.assert_clean();
}

#[test]
fn a_bad_sector_in_a_directory_costs_only_the_entries_in_it() {
    for image in cards() {
        let volume = open_worn(&image, record_of(&image, 9));
        assert_eq!(volume.read(name(0)).unwrap(), b"content 00");
        assert_eq!(volume.read(name(19)).unwrap(), b"content 19");
        volume.write(name(19), "changed").unwrap();
        assert_worn(volume.read(name(9)));
        assert_worn(volume.write("old/added", ""));
        assert_worn(volume.read_dir("old").unwrap().find(Result::is_err).unwrap());
        assert_rest_works(&image, volume);
    }
}

#[test]
fn a_bad_sector_behind_a_directorys_end_fails_only_the_entry_that_needs_it() {
    for image in cards() {
        let volume = open_worn(&image, record_of(&image, 19) + 1024);
        assert_eq!(names_in(&volume, "old").len(), 20);
        let mut added = (0..40).map(|it| volume.write(format!("old/{it}"), ""));
        added.next().unwrap().unwrap();
        assert_worn(added.find(Result::is_err).unwrap());
        assert_rest_works(&image, volume);
    }
}

#[test]
fn a_bad_sector_of_content_fails_its_file_and_is_recorded_at_once() {
    for image in cards() {
        let volume = open_worn(&image, find(&image, b"content 09"));
        assert_worn(volume.read(name(9)));
        assert!(!is_exfat(&image.path()) || image.bytes()[106] == 4);
        assert_rest_works(&image, volume);
    }
}

#[test]
fn a_bad_sector_of_the_fat_or_the_bitmap_fails_only_the_files_in_it() {
    for image in cards() {
        let volume = image.open();
        volume.write("big", vec![0; 20 << 20]).and(volume.close()).unwrap();
        let second_sector = match is_exfat(&image.path()) {
            // `mkfs.exfat` starts the cluster heap with the bitmap.
            true => 512 * u64::from(u32::from_le_bytes(image.bytes()[88..92].try_into().unwrap())),
            false => image.raw().fat_offset,
        } + 512;
        let volume = open_worn(&image, second_sector);
        assert_worn(volume.remove_file("big"));
        assert_rest_works(&image, volume);
    }
}

#[test]
fn a_failed_write_leaves_exfat_dirty_and_with_media_failure() {
    let [_, image] = cards();
    let volume = open_worn(&image, find(&image, b"content 09"));
    let file = OpenOptions::new().write(true).open(&volume, name(9)).unwrap();
    assert_worn(file.write_all_at(b"new", 0));
    drop((file, volume));
    assert_eq!(image.bytes()[106], 2 | 4);
}

#[test]
fn a_dirty_volume_whose_check_meets_a_bad_sector_opens_read_only() {
    for image in cards() {
        match is_exfat(&image.path()) {
            true => image.poke(106, &[2]),
            false => image.poke(image.raw().state_offset(), &[1]),
        }
        let (before, bad) = (image.bytes(), OnceLock::from(record_of(&image, 9) / 512 * 512));
        let file = std::fs::File::options().read(true).write(true).open(image.path()).unwrap();
        let volume = VolumeOptions::new().open_device(Card { file, bad }).unwrap();
        assert_eq!(volume.read("new/file").unwrap(), b"file");
        assert_worn(volume.read(name(9)));
        let refusal = volume.write("new/other", "").unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::ReadOnlyFilesystem);
        assert_contains(&refusal.to_string(), "worn out");
        volume.close().unwrap();
        assert!(image.bytes() == before);
    }
}
