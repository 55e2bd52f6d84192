//! `userfat rescue`, in what is the same for every format.

#[path = "../support/mod.rs"]
pub mod support;

mod card;
mod damage;
mod disks;
mod failing;
mod ratings;

use serde_json::Value;
use support::{Image, random_bytes};
use userfat::FatType;

const PHOTO_SIZE: usize = 100_000;

/// What a run has said.
struct Run {
    status: i32,
    rows: Vec<Value>,
    stderr: String,
}

impl Run {
    /// Runs `userfat ARGUMENTS --json`.
    #[track_caller]
    fn of(image: &Image, arguments: &str) -> Self {
        let outcome = image.try_sh(&format!("timeout 120 userfat {arguments} --json"));
        let rows = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:?}"));
        Self { status: outcome.status, rows, stderr: outcome.stderr }
    }

    fn files(&self) -> impl Iterator<Item = &Value> {
        self.rows.iter().filter(|row| row["type"] == "file")
    }

    /// The only row whose path ends so.
    #[track_caller]
    fn row(&self, end: &str) -> &Value {
        let has_end = |row: &&Value| row["path"].as_str().unwrap().ends_with(end);
        let [row] = Vec::from_iter(self.rows.iter().filter(has_end))[..] else {
            panic!("not one {end} in {:#?}\n{}", self.rows, self.stderr)
        };
        row
    }

    /// The ratings of the files in order, as one text.
    fn ratings(&self) -> String {
        Vec::from_iter(self.files().map(|row| row["content"].as_str().unwrap())).join(" ")
    }

    #[track_caller]
    fn saved(&self, image: &Image, end: &str) -> Vec<u8> {
        let path = self.row(end)["recovered_to"].as_str().unwrap();
        std::fs::read(image.folder().join(path)).unwrap()
    }
}

/// Rescues `disk.img` into `out`, and makes sure that it stays as it is.
#[track_caller]
fn rescue(image: &Image) -> Run {
    let before = image.bytes();
    let run = Run::of(image, "rescue disk.img --to out");
    assert!(image.bytes() == before);
    run
}

fn photo(number: u64) -> Vec<u8> {
    [&b"\xFF\xD8\xFF\xE0"[..], &random_bytes(number, PHOTO_SIZE - 4)].concat()
}

/// Adds `/DCIM/Photo0.jpg` and so on.
fn with_photos(image: Image, count: u64) -> Image {
    let volume = image.open();
    volume.create_dir("DCIM").unwrap();
    (0..count).for_each(|it| volume.write(format!("DCIM/Photo{it}.jpg"), photo(it)).unwrap());
    volume.close().unwrap();
    image
}

/// A FAT16 and an exFAT volume of 4 MiB with so many photos.
fn cards(count: u64) -> [Image; 2] {
    [Image::new(FatType::Fat16), Image::exfat(4096, 4096)].map(|it| with_photos(it, count))
}

/// The byte of `disk.img` where a file or directory starts.
fn offset_of(image: &Image, path: &str) -> u64 {
    let report = image.sh(&format!("userfat inspect --json disk.img::{path}"));
    serde_json::from_str::<Value>(&report).unwrap()["runs"][0]["offset"].as_u64().unwrap()
}
