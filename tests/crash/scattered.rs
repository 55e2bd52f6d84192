//! Volumes whose files and directories lie in pieces, for the jobs that move them.

use std::collections::BTreeSet;

use userfat::{Attributes, File, Volume, VolumeOptions};

use super::reader;
use super::reading::{Content, Entry, flatten};
use super::recorder::{Medium, Recorder};

/// Each path in the order of the entries, with its bytes unless it is a directory.
pub type Tree = Vec<(String, Option<Vec<u8>>)>;

pub fn options() -> VolumeOptions {
    VolumeOptions::new().time_zone("UTC").clone()
}

pub fn tree(root: &[Entry]) -> Tree {
    let bytes = |entry: &Entry| {
        if let Content::File(it) = &entry.content { Some(it.clone()) } else { None }
    };
    flatten(root).into_iter().map(|(path, entry)| (path, bytes(entry))).collect()
}

/// The same whatever the order of the entries, and however often each is there.
pub fn sorted_tree(root: &[Entry]) -> Tree {
    BTreeSet::from_iter(tree(root)).into_iter().collect()
}

#[track_caller]
pub fn clean_root(medium: &Medium) -> Vec<Entry> {
    let reading = reader::read(&medium.0).unwrap().remove(0);
    assert_eq!(reading.leftovers, BTreeSet::new());
    reading.root
}

pub fn changed(medium: &Medium, change: impl FnOnce(&Volume)) -> Medium {
    let recorder = Recorder::new(medium);
    let volume = options().open_device(recorder.clone()).unwrap();
    change(&volume);
    volume.close().unwrap();
    recorder.medium()
}

/// By its seed, the volume has more or less room left.
pub fn scattered(blank: &Medium, seed: u64, has_system_files: bool) -> Medium {
    let (random, spare_bytes) =
        (&mut fastrand::Rng::with_seed(seed), [1, 3000, 20_000, 40_000][seed as usize / 2 % 4]);
    changed(blank, |volume| scatter(volume, random, spare_bytes, has_system_files))
}

/// Grows files and directories side by side until the volume is full, and then frees some room.
fn scatter(volume: &Volume, random: &mut fastrand::Rng, spare_bytes: u64, has_system_files: bool) {
    let (mut directories, mut files) = (vec![String::new()], Vec::<String>::new());
    for number in 0..400 {
        let stem =
            ["", "Track ", "a name that is long enough to take five slots "][random.usize(..3)];
        let parent = &directories[random.usize(..directories.len()).min(random.usize(..4))];
        let path = format!("{parent}/{stem}{}", number * 37 % 401);
        let mut bytes = vec![0; random.usize(..4) * 350];
        random.fill(&mut bytes);
        match (random.u32(..20), random.choice(0..files.len())) {
            (0..2, _) => directories.extend(volume.create_dir(&path).map(|()| path)),
            (2..5, Some(index)) => volume.remove_file(files.swap_remove(index)).unwrap(),
            (5..13, Some(index)) => {
                let file = File::options().append(true).open(volume, &files[index]).unwrap();
                file.write_all_at(&bytes, file.metadata().unwrap().len()).ok();
            }
            _ => files.extend(volume.write(&path, bytes).map(|()| path)),
        }
    }
    while volume.space().unwrap().free < spare_bytes && files.len() > 8 {
        volume.remove_file(files.swap_remove(random.usize(..files.len()))).unwrap();
    }
    for path in [random.choice(&files), directories.get(random.usize(1..12))].into_iter().flatten()
    {
        volume
            .set_attributes(path, Attributes::NONE.with(Attributes::SYSTEM, has_system_files))
            .unwrap();
    }
}
