//! The promises with a real daemon, a real block device and a host disk that fills up.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Mutex;

use userfat::{FatType, Volume};

use crate::reader;
use crate::reading::{Content, Entry, Leftover, flatten};
use crate::support::*;

/// The files of a volume, which may have a crash's leftovers and nothing worse.
#[track_caller]
fn files_in(image: &Path) -> BTreeMap<String, Vec<u8>> {
    let readings = reader::read(&std::fs::read(image).unwrap()).unwrap();
    for reading in &readings {
        assert!(reading.leftovers.last() <= Some(&Leftover::Twins), "{:?}", reading.leftovers);
    }
    let file = |(path, entry): (String, &Entry)| match &entry.content {
        Content::File(bytes) => Some((path, bytes.clone())),
        Content::Directory(_) => None,
    };
    flatten(&readings[0].root).into_iter().filter_map(file).collect()
}

fn content(version: u64) -> Vec<u8> {
    [&version.to_le_bytes()[..], &random_bytes(version, version as usize * 7919 % 20_000)].concat()
}

/// Replaces a few files in `directory` with new versions, until a call fails.
fn churn(directory: &Path, syncs: bool, acknowledge: impl Fn(String, u64)) -> io::Result<()> {
    std::fs::create_dir(directory)?;
    (1..).try_for_each(|version| {
        let (draft, name) = (directory.join("a draft"), format!("finished file {}", version % 9));
        let mut file = std::fs::File::create(&draft)?;
        content(version).chunks(3000).try_for_each(|part| file.write_all(part))?;
        std::fs::rename(&draft, directory.join(&name))?;
        if syncs {
            file.sync_all()?;
        }
        acknowledge(name, version);
        Ok(())
    })
}

#[test]
fn a_busy_daemon_that_is_killed_loses_nothing_acknowledged() {
    let modes = ["nobarrier", "barrier", "sync"];
    let widths = WIDTHS.map(Some).into_iter().chain([None]);
    for (round, (width, mode)) in widths.flat_map(|it| modes.map(|m| (it, m))).enumerate() {
        let image = width.map_or_else(|| Image::exfat(512, 4 << 10), Image::new);
        let mut mount = image.mount(mode);
        let (latest, count) = (Mutex::new(BTreeMap::new()), Mutex::new(0));
        std::thread::scope(|scope| {
            for writer in ["one", "two", "three"] {
                let (directory, latest, count) = (mount.path(writer), &latest, &count);
                let acknowledge = move |name, version| {
                    latest.lock().unwrap().insert(format!("/{writer}/{name}"), version);
                    *count.lock().unwrap() += 1;
                };
                scope.spawn(move || churn(&directory, mode == "barrier", acknowledge));
            }
            // The writers end only with the daemon, so it is killed even if the wait fails.
            let is_busy =
                || wait_until("the writers are busy", || *count.lock().unwrap() > 30 + round);
            let waited = std::panic::catch_unwind(is_busy);
            mount.signal("KILL");
            waited.unwrap();
        });
        assert_eq!(mount.wait(), None);
        drop(mount);

        let assert_whole = || {
            let files = files_in(&image.path());
            for (path, version) in &*latest.lock().unwrap() {
                let found = u64::from_le_bytes(*files[path].first_chunk().unwrap());
                assert!(
                    found >= *version && files[path] == content(found),
                    "{width:?} {mode} {path}"
                );
            }
        };
        assert_whole();
        assert!(image.try_sh("userfat check --repair disk.img").status <= 1);
        image.assert_clean();
        assert_whole();
    }
}

/// How many flushes the kernel has passed to a block device.
fn flushes(device: &LoopDevice) -> u64 {
    let statistics = Path::new("/sys/block").join(device.0.file_name().unwrap()).join("stat");
    std::fs::read_to_string(statistics)
        .unwrap()
        .split_whitespace()
        .nth(15)
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_block_device_gets_barriers_unless_they_are_turned_off() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    let flushes_for_a_synced_file = |options| {
        let mount = Mount::new(&device.0, &image.folder().join("mnt"), options);
        let before = flushes(&device);
        mount.sh(&format!("echo kept >{options}; sync {options}"));
        assert_eq!(files_in(&image.path())[&format!("/{options}")], b"kept\n");
        let count = flushes(&device) - before;
        mount.unmount();
        count
    };
    // One flush starts from a known state, and one puts the dirty flag ahead of the changes.
    assert!(flushes_for_a_synced_file("nobarrier") <= 3);
    assert!(flushes_for_a_synced_file("rw") >= 3);
    image.assert_clean();
}

#[test]
fn with_sync_each_write_is_on_the_medium_when_it_returns() {
    let image = Image::new(FatType::Fat12);
    let device = LoopDevice::new(&image.path(), "");
    let mount = Mount::new(&device.0, &image.folder().join("mnt"), "sync");
    let mut file = std::fs::File::create(mount.path("log")).unwrap();
    for lines in 1..4 {
        file.write_all(&[b'x'; 700]).unwrap();
        assert_eq!(files_in(&image.path())["/log"], vec![b'x'; 700 * lines]);
    }
    drop(file);
    mount.unmount();
}

#[test]
fn unmount_waits_until_a_block_device_has_everything() {
    let image = Image::new(FatType::Fat32);
    let device = LoopDevice::new(&image.path(), "");
    let _mount = Mount::new(&device.0, &image.folder().join("mnt"), "rw");
    image.sh("for n in $(seq 200); do echo $n >mnt/$n; done
              userfat unmount mnt
              cp disk.img at-once.img");
    let copy = image.folder().join("at-once.img");
    assert_fsck_clean(&copy);
    assert_eq!(files_in(&copy).len(), 200);
}

#[test]
fn reserved_room_is_not_reached_through_a_link_that_can_tear() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("barrier");
    let mut file = std::fs::File::create(mount.path("f")).unwrap();
    mount.sh("fallocate --keep-size --length 300K f");
    file.write_all(&[1; 340 * 512]).and_then(|()| file.sync_all()).unwrap();
    assert_eq!(image.raw().chain(2).last(), Some(&341));
    file.write_all(&[2; 5000]).unwrap();
    drop(file);
    mount.unmount();
    // With only the half in the first sector written, the entry must still be an end mark.
    assert!(0xFF0 | image.raw().fat(341) >= 0xFF8);
    assert_eq!(files_in(&image.path())["/f"], [&[1; 340 * 512][..], &[2; 5000]].concat());
    image.assert_clean();
}

#[test]
fn a_full_host_disk_is_an_error_that_spares_closed_files() {
    let fats = ["-F 12", "-F 16 -s 1", "-F 32 -s 1"].map(|flags| Image::sparse(flags, 8 << 10));
    for image in fats.into_iter().chain([Image::sparse_exfat("", "8M")]) {
        image.sh("mkdir host; mount -t tmpfs -o size=600K tmpfs host");
        let _host = Unmounter(image.folder().join("host"));
        image.sh("cp --sparse=always disk.img host/");
        let path = image.folder().join("host/disk.img");
        let volume = Volume::open(&path).unwrap();
        volume.create_dir("files").unwrap();
        let write = |number| volume.write(format!("files/{number}"), content(number));
        let (count, error) = (0..).find_map(|it| Some((it, write(it).err()?))).unwrap();
        assert_eq!(error.raw_os_error(), Some(libc::ENOSPC), "{error}");
        assert!(count > 20 && volume.is_read_only());
        assert_eq!(volume.read("files/1").unwrap(), content(1));
        assert!(volume.close().is_err());

        image.sh("cp host/disk.img disk.img");
        assert!(reader::read(&image.bytes()).unwrap()[0].leftovers.contains(&Leftover::DirtyFlag));
        assert_eq!(image.try_sh("userfat check --repair disk.img").status, 1);
        image.assert_clean();
        for files in [files_in(&path), files_in(&image.path())] {
            assert!((0..count).all(|it| files[&format!("/files/{it}")] == content(it)));
        }
    }
}
