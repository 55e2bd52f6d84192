//! A volume with a little of everything, and the means to damage and to read it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use userfat::{CheckReport, FatType, FileTimes, FindingKind, Volume, VolumeOptions};

use crate::support::*;

/// Each path with its content; `None` for a directory.
pub type Tree = BTreeMap<String, Option<Vec<u8>>>;

pub const CLUSTER: usize = 512;
pub const A: &[u8; 11] = b"A       BIN";
pub const B: &[u8; 11] = b"B       BIN";
pub const EMPTY: &[u8; 11] = b"EMPTY      ";
pub const DIR: &[u8; 11] = b"DIR        ";
pub const SUB: &[u8; 11] = b"SUB        ";
pub const MANY: &[u8; 11] = b"MANY       ";
pub const LONG: &[u8; 11] = b"ALONGF~1TXT";
pub const LONG_PATH: &str = "/A long file name.txt";

/// A volume of 512-byte clusters that is small even as FAT32.
pub fn small(width: FatType) -> Image {
    if width == FatType::Fat32 { Image::with("-F 32 -s 1", 2048) } else { Image::new(width) }
}

pub fn sample(width: FatType) -> Image {
    let image = small(width);
    // The clock stands still, so that `.` and `..` are the same on every run.
    image.sh("SOURCE_DATE_EPOCH=1600000000 userfat mkdir -p disk.img::/{DIR/SUB,MANY}");
    // With no hint in FSInfo, the files follow the directories on every width.
    if width == FatType::Fat32 {
        image.poke(512 + 492, &[0xFF; 4]);
    }
    let volume = image.open();
    let mut files = vec![
        ("/A.BIN".to_owned(), 5 * CLUSTER - 7),
        ("/B.BIN".to_owned(), 4 * CLUSTER),
        ("/EMPTY".to_owned(), 0),
        (LONG_PATH.to_owned(), 700),
        ("/DIR/INNER.BIN".to_owned(), 1000),
        ("/DIR/SUB/A deeper file".to_owned(), 1500),
    ];
    files.extend((0..20).map(|number| (format!("/MANY/File number {number}"), 100 + number)));
    for (seed, (path, size)) in (0..).zip(&files) {
        volume.write(path, random_bytes(seed, *size)).unwrap();
    }
    // No two are born in the same instant, however fast the machine.
    for (path, seconds) in tree_of(&volume).keys().zip(1_700_000_000..) {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let times = FileTimes::new().set_created(time).set_modified(time).set_accessed(time);
        volume.set_times(path, times).unwrap();
    }
    volume.close().unwrap();
    image
}

pub fn copy_of(image: &Image) -> Image {
    let copy = Image::blank();
    std::fs::copy(image.path(), copy.path()).unwrap();
    copy
}

pub fn tree_of(volume: &Volume) -> Tree {
    let (mut tree, mut directories) = (Tree::new(), vec![String::new()]);
    while let Some(directory) = directories.pop() {
        for name in names_in(volume, &format!("{directory}/")) {
            let path = format!("{directory}/{name}");
            let is_file = volume.metadata(&path).unwrap().is_file();
            directories.extend((!is_file).then(|| path.clone()));
            tree.insert(path.clone(), is_file.then(|| volume.read(&path).unwrap()));
        }
    }
    tree
}

pub fn tree(image: &Image) -> Tree {
    tree_of(&VolumeOptions::new().read_only(true).open(image.path()).unwrap())
}

pub fn content(tree: &Tree, path: &str) -> Vec<u8> {
    tree.get(path).unwrap_or_else(|| panic!("no {path} in {:?}", tree.keys())).clone().unwrap()
}

pub fn check(image: &Image) -> CheckReport {
    userfat::check(image.path(), &VolumeOptions::new()).unwrap()
}

pub fn repair(image: &Image) -> CheckReport {
    userfat::repair(image.path(), &VolumeOptions::new()).unwrap()
}

/// Repairs once, which must leave nothing for either checker, and returns what was found.
#[track_caller]
pub fn repair_fully(image: &Image) -> Vec<FindingKind> {
    let report = repair(image);
    assert!(report.was_repaired() && report.is_clean(), "{report:#?}");
    let again = check(image);
    assert!(again.is_clean(), "{again:#?}");
    image.assert_clean();
    kinds(&report)
}

/// What was found, but for the note that small test volumes draw.
pub fn kinds(report: &CheckReport) -> Vec<FindingKind> {
    let all = report.findings().iter().map(|finding| finding.kind());
    all.filter(|&kind| kind != FindingKind::NotPortable).collect()
}

/// The clusters of an entry of the root.
pub fn chain_of(raw: &Raw, name: &[u8; 11]) -> Vec<u32> {
    raw.chain(raw.first_cluster(raw.entry(name)))
}

/// Where the directory of an entry starts.
pub fn start_of(raw: &Raw, entry: u64) -> u64 {
    raw.cluster_offset(raw.first_cluster(entry))
}

/// A cluster that the sample does not use.
pub fn far_cluster(raw: &Raw) -> u32 {
    raw.cluster_count - 100
}

pub fn set_size(raw: &Raw, entry: u64, size: usize) {
    raw.write(entry + 28, &(size as u32).to_le_bytes());
}

pub fn set_dirty(raw: &Raw) {
    raw.write(raw.state_offset(), &[1]);
}

/// Writes a copy of `entry`, under `name`, at the end of a directory. Returns where it is.
pub fn add_second_entry(raw: &Raw, entry: u64, directory: u64, name: &[u8; 11]) -> u64 {
    let end = (directory..).step_by(32).find(|&at| raw.number(at, 1) == 0).unwrap();
    raw.write(end, &[name, &raw.read(entry + 11, 21)[..]].concat());
    end
}
