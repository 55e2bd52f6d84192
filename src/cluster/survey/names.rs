//! Duplicate names, and the choice of new ones. A record is renamed where it is.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::items::{DirectoryId, ItemId};
use super::state::{Survey, SurveyFormat};
use crate::error::Result;

/// A number that is the same for equal keys, and seldom for others. A directory whose fingerprints
/// all differ needs no closer look.
pub(crate) fn fingerprint(key: &[u16]) -> u64 {
    FixedState::default().hash_one(key)
}

/// `name` with `~` and a number before its extension. It needs no more slots than `name` does, each
/// of which holds `units`.
pub(crate) fn numbered(name: &[u16], number: u32, units: usize) -> Vec<u16> {
    let is_short = |&at: &usize| at > 0 && name.len() - at <= ".html".len();
    let dot = name.iter().rposition(|&unit| unit == u16::from(b'.')).filter(is_short);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let tail = Vec::from_iter(format!("~{number}").encode_utf16());
    let most = name.len().next_multiple_of(units).min(255);
    let mut stem = &stem[..stem.len().min(most.saturating_sub(tail.len() + extension.len()))];
    // A cut after the first half of a surrogate pair would split a character.
    if let [before @ .., 0xD800..0xDC00] = stem {
        stem = before;
    }
    [stem, &tail, extension].concat()
}

impl<F: SurveyFormat> Survey<F> {
    /// Notes whether any two of the `fingerprints` of a directory's names are the same.
    pub fn compare_names(&mut self, directory: DirectoryId, mut fingerprints: Vec<u64>) {
        fingerprints.sort_unstable();
        self.directories[directory].has_suspect_names |=
            fingerprints.windows(2).any(|pair| pair[0] == pair[1]);
    }

    /// The pairs of a directory's items that answer to one name, the earlier one first.
    pub(super) fn duplicates(&self, directory: DirectoryId) -> Result<Vec<[ItemId; 2]>> {
        let (mut holders, mut pairs) = (HashMap::default(), Vec::new());
        if self.directories[directory].has_suspect_names {
            for id in self.items_of(directory) {
                for key in self.format.keys(&self.record(id)?) {
                    let holder = *holders.entry(key).or_insert(id);
                    pairs.extend((holder != id).then_some([holder, id]));
                }
            }
        }
        Ok(pairs)
    }
}
