//! The commands that only look: `inspect`, `map` and `undelete`.

#[path = "../support/mod.rs"]
pub mod support;

mod damage;
mod earlier;
mod exfat;
mod inspect;
mod map;
mod recovery;
mod scan;
mod undelete;
mod upper_half;

use serde_json::Value;
use support::Image;

/// The report of `userfat ARGUMENTS --json`.
#[track_caller]
fn report(image: &Image, arguments: &str) -> Value {
    serde_json::from_str(&image.sh(&format!("userfat {arguments} --json"))).unwrap()
}

/// The same for a command that exits 1 if it has to guess.
#[track_caller]
fn listed(image: &Image, arguments: &str) -> Value {
    let outcome = image.try_sh(&format!("userfat {arguments} --json"));
    serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{arguments}: {outcome:?}"))
}

/// The list of a recovery into `out`, in which not all comes back whole.
#[track_caller]
fn recover_with_doubts(image: &Image) -> String {
    let outcome = image.try_sh("userfat undelete disk.img --to out");
    assert_eq!(outcome.status, 1, "{outcome:?}");
    outcome.stdout
}

/// One key of each object in a list.
#[track_caller]
fn column(list: &Value, key: &str) -> Value {
    list.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[track_caller]
fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

/// Puts a file of random bytes into the image's folder.
fn host_file(image: &Image, name: &str, length: usize) -> Vec<u8> {
    let bytes =
        support::random_bytes(name.bytes().map(u64::from).sum::<u64>() + length as u64, length);
    std::fs::write(image.folder().join(name), &bytes).unwrap();
    bytes
}

/// A floppy with `A.BIN` in clusters 2-3, `C.BIN` in 6-7, and `SPLIT.BIN` in 4-5 and 8-10.
fn floppy_with_a_split_file() -> Image {
    let image = Image::new(userfat::FatType::Fat12);
    for (name, length) in [("A.BIN", 1024), ("B.BIN", 1024), ("C.BIN", 1024), ("SPLIT.BIN", 2500)] {
        host_file(&image, name, length);
    }
    image.sh("mcopy -i disk.img A.BIN B.BIN C.BIN ::; mdel -i disk.img ::B.BIN
              mcopy -i disk.img SPLIT.BIN ::");
    assert_eq!(image.raw().chain(4), [4, 5, 8, 9, 10]);
    image
}
