//! The rules that a rescue must keep, on one card.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use serde_json::Value;

use super::files::Files;
use super::mishap::{Kind, Mishap};
use crate::card::Card;
use crate::reader::Entry;
use crate::shape::Format;
use crate::support::Image;

#[derive(Default)]
pub struct Counts {
    pub cards: usize,
    /// The files whose content and entry have survived.
    pub survivors: usize,
    /// Those of them that have come back whole under their names.
    pub rescued: usize,
    /// The same two for the files that lay in one run.
    pub unfragmented: usize,
    pub unfragmented_rescued: usize,
    /// Those of the rescued that are rated whole or likely.
    pub trusted: usize,
    /// The files that `cp`, the repair and `fsck` get together, and those of them that are missing.
    pub by_others: usize,
    pub missed: usize,
    /// All files that are rated whole or likely, deleted ones too, and those with wrong bytes.
    pub rated: usize,
    pub wrong: usize,
}

impl Counts {
    pub fn add(&mut self, other: &Self) {
        self.cards += other.cards;
        self.survivors += other.survivors;
        self.rescued += other.rescued;
        self.unfragmented += other.unfragmented;
        self.unfragmented_rescued += other.unfragmented_rescued;
        self.trusted += other.trusted;
        self.by_others += other.by_others;
        self.missed += other.missed;
        self.rated += other.rated;
        self.wrong += other.wrong;
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cards, survivors, rescued, trusted, by_others, missed, rated, wrong, .. } = self;
        let Self { unfragmented, unfragmented_rescued, .. } = self;
        write!(
            out,
            "{cards} cards: {rescued} of {survivors} back \
             ({unfragmented_rescued} of {unfragmented} in one run), {trusted} as whole or likely; \
             {missed} of the others' {by_others} missed; {wrong} of {rated} wrongly trusted"
        )
    }
}

/// Returns what has come back, and each rule that is broken.
pub fn judge(card: &Card, files: &Files, mishap: &Mishap) -> (Counts, Vec<String>) {
    let (disk, mut faults) = (Image::blank(), Vec::new());
    let mut counts = Counts { cards: 1, ..Counts::default() };
    std::fs::write(disk.path(), &mishap.image).unwrap();
    let flag = mishap.mapfile.as_ref().map_or("", |map| {
        std::fs::write(disk.folder().join("map"), map).unwrap();
        "--mapfile map"
    });
    let outcome =
        disk.try_sh(&format!("timeout 120 userfat rescue disk.img --to out --json {flag}"));
    let rows = serde_json::from_str::<Vec<Value>>(&outcome.stdout).unwrap_or_default();
    if ![0, 1].contains(&outcome.status) {
        faults.push(format!("the exit status is {}: {}", outcome.status, outcome.stderr));
    }
    if disk.bytes() != mishap.image {
        faults.push("the image has changed".to_owned());
    }

    // Each file that has come back, with its name and whether it is rated whole or likely.
    let (mut back, mut held) = (BTreeSet::new(), BTreeSet::new());
    for row in rows.iter().filter(|row| row["type"] == "file" && row["size"] != 0) {
        let Some(copy) = row["recovered_to"].as_str() else { continue };
        let (path, bytes) =
            (row["path"].as_str().unwrap(), std::fs::read(disk.folder().join(copy)).unwrap());
        let is_trusted = row["content"] == "whole" || row["content"] == "likely";
        counts.rated += usize::from(is_trusted);
        if is_trusted && !files.is_right(path, &bytes) {
            counts.wrong += 1;
            faults.push(format!("wrong bytes in {row}"));
        }
        let id = files.identify(&bytes);
        held.extend(id);
        let exact = id.filter(|id| files.contents[id].len() == bytes.len());
        back.extend(exact.map(|id| (id, name(path).to_owned(), is_trusted)));
    }

    for (&id, path) in card.paths.iter().filter(|(id, _)| files.contents.contains_key(id)) {
        let file = card.tree.named(path).next().unwrap();
        if !has_survived(card, mishap, file) {
            continue;
        }
        let is_back = |is_trusted| back.contains(&(id, name(path).to_owned(), is_trusted));
        let is_rescued = is_back(true) || is_back(false);
        let is_one_run = file.clusters.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        counts.survivors += 1;
        counts.rescued += usize::from(is_rescued);
        counts.unfragmented += usize::from(is_one_run);
        counts.unfragmented_rescued += usize::from(is_one_run && is_rescued);
        counts.trusted += usize::from(is_back(true));
        if is_one_run && !is_rescued {
            println!("{}: file {id} ({}) has not come back", mishap.description, name(path));
        }
    }
    // After a format the others have only an empty volume to look at.
    if !matches!(mishap.kind, Kind::SameFormat | Kind::OtherClusters | Kind::OtherFormat) {
        let mut others = got_by_others(card, files, &disk);
        others.retain(|id| card.paths.contains_key(id));
        let missed = Vec::from_iter(others.difference(&held).map(|id| &card.paths[id]));
        (counts.by_others, counts.missed) = (others.len(), missed.len());
        faults.extend((!missed.is_empty()).then(|| format!("only the others get {missed:?}")));
    }
    (counts, faults)
}

fn name(path: &str) -> &str {
    path.rsplit('/').next().unwrap()
}

/// Whether a file's entry and all of its bytes are as they were.
fn has_survived(card: &Card, mishap: &Mishap, file: &Entry) -> bool {
    let is_kept = |at: usize, length: usize| {
        mishap.image.get(at..at + length) == Some(&mishap.sound[at..at + length])
    };
    let size = card.shape.cluster_size;
    let mut parts = file.clusters.iter().zip((0..file.size).step_by(size));
    file.slots.iter().all(|&at| is_kept(at, 32))
        && parts
            .all(|(&it, done)| is_kept(card.shape.cluster(it).start, size.min(file.size - done)))
}

/// The files that `cp` gets whole: at once, after our repair, or after that of `fsck`.
fn got_by_others(card: &Card, files: &Files, disk: &Image) -> BTreeSet<usize> {
    let fsck = if card.shape.format == Format::Exfat { "fsck.exfat -y" } else { "fsck.fat -a" };
    disk.sh(&format!(
        "mkdir others; cp disk.img peer.img; timeout 10 {fsck} peer.img || true
         copy() {{ timeout 120 userfat cp -r \"$@\" || true; }}
         copy disk.img:: others/cp; copy --repaired disk.img:: others/ours; copy peer.img:: others/peer"
    ));
    let mut found = BTreeSet::new();
    for_each_file(&disk.folder().join("others"), &mut |_, bytes| {
        found.extend(files.identify(bytes))
    });
    found
}

pub fn for_each_file(folder: &Path, visit: &mut impl FnMut(&Path, &[u8])) {
    for path in std::fs::read_dir(folder).into_iter().flatten().map(|it| it.unwrap().path()) {
        match path.is_dir() {
            true => for_each_file(&path, visit),
            false => visit(&path, &std::fs::read(&path).unwrap()),
        }
    }
}
