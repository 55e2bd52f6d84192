//! A clock that the caller gives.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use userfat::{
    FatType, File, FormatOptions, MemoryDevice, PartitionTable, Volume, VolumeOptions,
    repair_device,
};

use crate::support::*;
use crate::{TYPES, memory, saved};

/// 2001-09-09 01:46:40 in UTC.
fn clock() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}

fn open(disk: &MemoryDevice) -> Volume {
    VolumeOptions::new().clock(clock).open_device(disk.clone()).unwrap()
}

/// Makes every kind of change, on top of a format from the folder `tree`.
fn build((fat_type, size): (FatType, usize), host: &Image, pause: Duration) -> Vec<u8> {
    let (disk, tree) = (memory(size + (2 << 20)), host.folder().join("tree"));
    let mut options = FormatOptions::new();
    options.fat_type(fat_type).table(PartitionTable::Gpt).label("FIRST").source(&tree);
    options.clock(clock).format_device(disk.clone()).unwrap();
    let volume = open(&disk);
    volume.remove_dir_all("Sub Dir").unwrap();
    let unclosed = File::create(&volume, "a name that does not last").unwrap();
    unclosed.write_all_at(b"text", 0).unwrap();
    std::thread::sleep(pause);
    volume.remove_file("a name that does not last").unwrap();
    drop(unclosed);
    volume.write("new", random_bytes(1, 20_000)).unwrap();
    volume.create_dir("dir").and_then(|()| volume.rename("new", "dir/moved")).unwrap();
    volume.copy_in(tree.join("Sub Dir/deeper.still"), "dir").unwrap();
    volume.copy_in(host.folder().join("fresh"), "dir/moved").unwrap();
    volume.set_label("SECOND").and_then(|()| volume.close()).unwrap();
    disk.into_bytes()
}

/// Each time of each file and directory below `path`.
fn times_below(volume: &Volume, path: &std::path::Path) -> Vec<SystemTime> {
    let entries = volume.read_dir(path).unwrap().map(Result::unwrap);
    let times = entries.flat_map(|entry| {
        let it = entry.metadata();
        let below = if it.is_dir() { times_below(volume, &entry.path()) } else { Vec::new() };
        [it.created().unwrap(), it.modified(), it.accessed()].into_iter().chain(below)
    });
    times.collect()
}

#[track_caller]
fn assert_all_times_are_the_clocks(volume: &Volume) {
    let times = times_below(volume, "/".as_ref());
    // FAT keeps only the day of the last access.
    let midnight = clock() - Duration::from_secs(6400);
    assert!(
        !times.is_empty() && times.iter().all(|it| [clock(), midnight].contains(it)),
        "{times:?}"
    );
}

#[test]
fn a_build_has_the_same_bytes_whenever_it_runs_and_however_long_it_takes() {
    std::thread::scope(|scope| {
        for volume in TYPES {
            scope.spawn(move || {
                let host = Image::blank();
                make_tree(&host);
                host.sh("seq 999 >fresh");
                let quick = build(volume, &host, Duration::ZERO);
                host.sh("find tree fresh -exec touch -d tomorrow {} +");
                // This is past the commit timer, and past FAT's step of two seconds.
                let slow = build(volume, &host, Duration::from_millis(2100));
                assert!(quick == slow, "{volume:?}");
                assert_all_times_are_the_clocks(&open(&MemoryDevice::new(slow)));
            });
        }
    });
}

#[test]
fn a_repair_takes_its_times_from_the_clock() {
    let fat = Image::new(FatType::Fat16);
    fat.raw().set_fat(100, 0xFFFF);
    let exfat = Image::exfat(4096, 4096);
    exfat.open().write("lost", random_bytes(1, 5000)).unwrap();
    let (offset, set) = exfat.find_entry_set("lost");
    exfat.poke(offset, &vec![0; 32 * set.len()]);
    for image in [fat, exfat] {
        let [one, other] = [(); 2].map(|()| {
            let disk = MemoryDevice::new(image.bytes());
            assert!(
                repair_device(disk.clone(), VolumeOptions::new().clock(clock)).unwrap().is_clean()
            );
            assert_all_times_are_the_clocks(&open(&disk));
            disk.into_bytes()
        });
        assert!(one == other);
    }
}

#[test]
fn the_clock_is_asked_at_each_change_and_an_earlier_source_keeps_its_time() {
    let (host, days) = (Image::blank(), Arc::new(AtomicU64::new(0)));
    host.sh("touch -d '1999-12-31 12:00' old");
    let (disk, passed) = (MemoryDevice::new(Image::new(FatType::Fat12).bytes()), days.clone());
    let now = move || clock() + Duration::from_secs(86_400 * passed.load(Ordering::SeqCst));
    let volume = VolumeOptions::new().clock(now).open_device(disk.clone()).unwrap();
    volume.write("first", "").unwrap();
    days.store(3, Ordering::SeqCst);
    volume.write("second", "").unwrap();
    volume.copy_in(host.folder().join("old"), "old").and_then(|()| volume.close()).unwrap();
    let listing = saved(&disk.into_bytes()).sh("mdir -i disk.img | tr -s ' '");
    for line in ["FIRST 0 2001-09-09 1:46", "SECOND 0 2001-09-12 1:46", "OLD 0 1999-12-31 12:00"] {
        assert_contains(&listing, line);
    }
}

/// The test above reads its times with mtools, which knows no zones.
#[test]
fn the_hosts_zone_has_no_say() {
    let (program, test) = (std::env::current_exe().unwrap(), "the_clock_is_asked_at_each_change");
    assert_contains(&Image::blank().sh(&format!("TZ=JST-9 {program:?} {test}")), " 1 passed");
}
