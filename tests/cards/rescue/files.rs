//! Every file that a card has ever had, to judge by what comes back.

use std::collections::{BTreeMap, BTreeSet};

use crate::card::Card;
use crate::content::{content, owner};
use crate::reader::Tree;
use crate::recorder::SECTOR;

const JPEG_START: &[u8] = b"\xFF\xD8\xFF";

#[derive(Default)]
pub struct Files {
    /// By number. A file that has had the name of a JPEG starts like one.
    pub contents: BTreeMap<usize, Vec<u8>>,
    /// The files that have had each name, by its [`key`].
    named: BTreeMap<String, BTreeSet<usize>>,
}

/// The digits that a name starts with, but for the first, which deleting may erase.
fn key(path: &str) -> String {
    path.rsplit('/').next().unwrap().chars().skip(1).take(3).collect()
}

impl Files {
    pub fn of(card: &Card) -> Self {
        let mut files = Self::default();
        for image in card.older.iter().chain([&card.image]) {
            for file in Tree::read(image, card.shape, 0).files().filter(|it| it.size > 0) {
                let id = owner(&image[card.shape.cluster(file.clusters[0])]).unwrap();
                let bytes = files.contents.entry(id).or_insert_with(|| content(id, file.size));
                if file.path.ends_with(".JPG") {
                    bytes[..JPEG_START.len()].copy_from_slice(JPEG_START);
                }
                files.named.entry(key(&file.path)).or_default().insert(id);
            }
        }
        files
    }

    /// Gives the files in an image the starts that they have here.
    pub fn mark_starts(&self, image: &mut [u8]) {
        for sector in image.chunks_mut(SECTOR).filter(|it| it[5..].starts_with(b"s00000")) {
            if let Some(bytes) = owner(sector).and_then(|id| self.contents.get(&id)) {
                sector[..JPEG_START.len()].copy_from_slice(&bytes[..JPEG_START.len()]);
            }
        }
    }

    /// The file that `bytes` hold all of, perhaps with more after it as a saved chain has.
    pub fn identify(&self, bytes: &[u8]) -> Option<usize> {
        self.contents.iter().find(|(_, content)| bytes.starts_with(content)).map(|(&id, _)| id)
    }

    /// Whether `bytes` are just those of a file that has had this name.
    pub fn is_right(&self, path: &str, bytes: &[u8]) -> bool {
        match self.named.get(&key(path)) {
            Some(ids) => ids.iter().any(|id| self.contents[id] == bytes),
            // It was renamed again within a round, or a repair has made up the name.
            None => self.identify(bytes).is_some(),
        }
    }
}
