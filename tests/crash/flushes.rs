//! How many flushes the promises cost. A card takes milliseconds for each.

use std::sync::Arc;
use std::time::Instant;

use userfat::{Durability, File, Volume};

use crate::recorder::{Event, Medium, Recorder};
use crate::support::{Image, wait_until};
use crate::trial::options;

const FILES: usize = 500;
/// The most that one commit takes, and the shortest time between two that the timer starts.
const FLUSHES_OF_A_COMMIT: usize = 11;
const TIMER_MILLIS: usize = 800;

/// Does `work` with barriers, each time after `prepare`, and expects at most `limit` flushes.
fn assert_flushes(limit: usize, prepare: impl Fn(&Volume), work: impl Fn(&Volume)) {
    assert_flushes_in(Durability::Barrier, limit, prepare, work);
}

/// The volumes have small clusters, and junk in the free ones.
fn assert_flushes_in(
    durability: Durability,
    limit: usize,
    prepare: impl Fn(&Volume),
    work: impl Fn(&Volume),
) {
    for mkfs in ["mkfs.fat -F 32 -s 1", "mkfs.exfat -c 4K", "mkfs.exfat -c 512"] {
        let image = Image::blank();
        image.sh(&format!("head -c 34M /dev/zero | tr '\\0' G >disk.img; {mkfs} disk.img"));
        let recorder = Recorder::new(&Medium(Arc::new(image.bytes())));
        let volume = options(durability).open_device(recorder.clone()).unwrap();
        prepare(&volume);
        volume.sync_all().unwrap();
        let (start, started) = (recorder.position(), Instant::now());
        work(&volume);
        volume.close().unwrap();
        // On a slow machine the timer adds commits of its own.
        let timed = started.elapsed().as_millis() as usize / TIMER_MILLIS * FLUSHES_OF_A_COMMIT;
        let count = recorder.log()[start..].iter().filter(|it| matches!(it, Event::Flush)).count();
        assert!(count <= limit + timed, "{count} flushes after {mkfs}");
        std::fs::write(image.path(), &*recorder.medium().0).unwrap();
        image.assert_clean();
    }
}

fn names() -> impl Iterator<Item = String> {
    (0..FILES).map(|number| format!("file number {number}.txt"))
}

fn write_files(volume: &Volume) {
    names().for_each(|name| volume.write(name, "old").unwrap());
}

#[test]
fn files_that_are_removed_and_made_again_share_their_flushes() {
    assert_flushes(12, write_files, |volume| {
        for name in names() {
            volume.remove_file(&name).unwrap();
            volume.write(&name, "new").unwrap();
            assert_eq!(volume.read(&name).unwrap(), b"new");
        }
    });
}

#[test]
fn files_that_make_way_for_others_share_their_flushes() {
    assert_flushes(30, write_files, |volume| {
        for name in names() {
            volume.remove_file(&name).unwrap();
            volume.write(name.replace("number", "numeral"), "new").unwrap();
        }
    });
}

#[test]
fn replacements_by_rename_share_their_flushes() {
    assert_flushes(12, write_files, |volume| {
        for (index, name) in names().enumerate() {
            volume.write("new.tmp", "new").unwrap();
            match index % 3 {
                0 => volume.rename(&name, format!("{name}.bak")).unwrap(),
                1 => volume.remove_file(&name).unwrap(),
                _ => {}
            }
            volume.rename("new.tmp", &name).unwrap();
        }
    });
}

#[test]
fn moves_of_directories_share_their_flushes() {
    let prepare = |volume: &Volume| {
        volume.create_dir("into").unwrap();
        names().for_each(|name| volume.create_dir(name).unwrap());
    };
    assert_flushes(60, prepare, |volume| {
        names().for_each(|name| volume.rename(&name, format!("into/{name}")).unwrap());
    });
}

#[test]
fn an_append_and_its_fsync_take_two_flushes() {
    assert_flushes(410, write_files, |volume| {
        let (file, cluster) = (File::create(volume, "log").unwrap(), [b'x'; 4096]);
        let size = volume.space().unwrap().cluster_size;
        for index in 0..200 {
            file.write_all_at(&cluster[..size as usize], index * size).unwrap();
            file.sync_all().unwrap();
        }
    });
}

fn each_of_a_tree(on_folder: impl Fn(&str), on_file: impl Fn(&str), after_folder: impl Fn(&str)) {
    for folder in (0..40).map(|number| format!("folder {number}")) {
        on_folder(&folder);
        names().take(25).for_each(|name| on_file(&format!("{folder}/{name}")));
        after_folder(&folder);
    }
}

fn write_tree(volume: &Volume) {
    let write = |path: &str| volume.write(path, [1; 3000]).unwrap();
    each_of_a_tree(|path| volume.create_dir(path).unwrap(), write, |_| ());
}

#[test]
fn a_tree_that_is_handed_over_file_by_file_takes_few_flushes() {
    assert_flushes_in(Durability::HandOver, 100, |_| (), write_tree);
    assert_flushes_in(Durability::HandOver, 2, write_tree, |volume| {
        let remove = |path: &str| volume.remove_file(path).unwrap();
        each_of_a_tree(|_| (), remove, |path| volume.remove_dir(path).unwrap());
    });
}

#[test]
fn a_new_file_is_handed_over_under_its_final_name_with_no_flush() {
    assert_flushes_in(
        Durability::HandOver,
        100,
        |_| (),
        |volume| {
            let write = |path: &str| {
                volume.write(format!("{path}.part"), [1; 3000]).unwrap();
                volume.rename(format!("{path}.part"), path).unwrap();
            };
            each_of_a_tree(|path| volume.create_dir(path).unwrap(), write, |_| ());
        },
    );
}

#[test]
fn replacing_an_old_file_takes_two_flushes() {
    // Closing the volume takes one, and the directory may have to grow for the draft.
    let limit = 2 * FILES + 4;
    assert_flushes_in(Durability::HandOver, limit, write_files, write_files);
    assert_flushes_in(Durability::HandOver, limit, write_files, |volume| {
        for name in names() {
            volume.write("a draft", "new").unwrap();
            volume.rename("a draft", name).unwrap();
        }
    });
}

#[test]
fn a_flush_follows_a_hand_over_with_no_further_call() {
    let recorder = Recorder::new(&Medium(Arc::new(Image::with("-F 12", 200).bytes())));
    let volume = options(Durability::HandOver).open_device(recorder.clone()).unwrap();
    volume.write("file", "text").unwrap();
    wait_until("all is flushed", || matches!(recorder.log().last(), Some(Event::Flush)));
}
