//! Listing the names in a directory's index, and finding one.
//!
//! A listing takes the nodes as they are stored: first the root, and then each block. So it keeps
//! no stack, and cannot be led in a circle. A lookup descends the B-tree, and goes through the
//! listing if that is damaged, so that each name that is listed can be found.

use super::directory::Directory;
use super::layout::index::IndexEntry;
use crate::error::{Error, Result};

/// No sound tree is deeper, so a descent that goes on is in a circle.
const MAX_DEPTH: usize = 64;
/// An entry takes more bytes than this.
const LEAST_ENTRY_SIZE: u64 = 64;

/// A place in a listing.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    /// 0 is the root, and n is the block with bit n - 1.
    node: u64,
    entry: u64,
    /// Whether a block before this could not be read.
    is_past_damage: bool,
}

impl Directory<'_> {
    /// The entry with exactly this name, or else one that differs from it only in case.
    pub fn find(&self, name: &[u16]) -> Result<Option<IndexEntry>> {
        match self.descend(name) {
            Ok(found) if found.is_some() || self.reach().is_searchable => Ok(found),
            _ => self.search(name),
        }
    }

    /// Like [`find`](Self::find), but it trusts the tree, and so reads only one block a level.
    pub fn descend(&self, name: &[u16]) -> Result<Option<IndexEntry>> {
        let (mut node, mut other_case, upcase) = (self.index.root.clone(), None, self.upcase);
        for _ in 0..MAX_DEPTH {
            let place = match node.entries.binary_search_by(|it| upcase.collate(&it.key.name, name))
            {
                Ok(exact) => return Ok(Some(node.entries[exact].clone())),
                Err(place) => place,
            };
            // Other spellings sort next to this one, and a descent passes both of its neighbours.
            let mut neighbours = node.entries[place.saturating_sub(1)..].iter().take(2);
            let similar = neighbours.find(|it| upcase.are_equal_but_for_case(&it.key.name, name));
            other_case = similar.cloned().or(other_case);
            match node.child_before(place) {
                Some(vcn) => node = self.block(vcn)?,
                None => return Ok(other_case),
            }
        }
        Err(self.flaw("its index leads in a circle"))
    }

    fn search(&self, name: &[u16]) -> Result<Option<IndexEntry>> {
        let (mut position, mut other_case) = (Position::default(), None);
        let is_similar = |it: &IndexEntry| self.upcase.are_equal_but_for_case(&it.key.name, name);
        loop {
            match self.next(position, is_similar) {
                Ok(Some((entry, _))) if entry.key.name == name => return Ok(Some(entry)),
                Ok(Some((entry, next))) => {
                    (other_case, position) = (other_case.or(Some(entry)), next)
                }
                Ok(None) => return Ok(other_case),
                Err(flaw) => return other_case.map(Some).ok_or(flaw),
            }
        }
    }

    /// The first entry from `position` on that `is_wanted`, and the position after it. What cannot
    /// be read is passed over, and its error comes in place of the end.
    pub fn next(
        &self,
        mut position: Position,
        is_wanted: impl Fn(&IndexEntry) -> bool,
    ) -> Result<Option<(IndexEntry, Position)>> {
        let reach = self.reach();
        loop {
            let (node, may_be_stale) = match position.node.checked_sub(1) {
                None => (Ok(self.index.root.clone()), false),
                Some(bit) => {
                    let Some(used) = self.used_blocks(bit).next() else { break };
                    if used > bit {
                        (position.node, position.entry) = (used + 1, 0);
                    }
                    let is_off_sound_tree = reach.flaw.is_none() && !reach.blocks.contains(&used);
                    (self.block(self.vcn_of(used)), is_off_sound_tree)
                }
            };
            position.is_past_damage |= node.is_err();
            let entries =
                node.as_ref().ok().and_then(|it| it.entries.get(position.entry as usize..));
            for entry in entries.unwrap_or_default() {
                position.entry += 1;
                if is_wanted(entry) && !(may_be_stale && self.is_in_tree(entry)) {
                    return Ok(Some((entry.clone(), position)));
                }
            }
            (position.node, position.entry) = (position.node + 1, 0);
        }
        match &reach.flaw {
            Some((kind, flaw)) => Err(Error::new(*kind, flaw)),
            // A failing device may refuse what it has given before.
            None if position.is_past_damage => {
                Err(self.flaw("a part of its index could not be read"))
            }
            None => Ok(None),
        }
    }

    /// A block that has been freed keeps copies of the entries that were moved out of it.
    fn is_in_tree(&self, entry: &IndexEntry) -> bool {
        matches!(self.descend(&entry.key.name), Ok(Some(it)) if it.key.name == entry.key.name)
    }

    /// The blocks that the tree or the bitmap has in use, by their bits, from `first` on.
    pub fn used_blocks(&self, first: u64) -> impl Iterator<Item = u64> {
        let from = |first: u64| {
            let reached = self.reach().blocks.overlapping(first..u64::MAX).next();
            let reached = reached.map(|blocks| blocks.start.max(first));
            self.marked_blocks(first..reached.unwrap_or(u64::MAX)).next().or(reached)
        };
        std::iter::successors(from(first), move |&bit| from(bit + 1))
    }

    /// Positions are small numbers, as old programs need them to be.
    pub fn encode(&self, position: Position) -> u64 {
        (position.node * self.entries_per_node() + position.entry) << 1
            | u64::from(position.is_past_damage)
    }

    pub fn decode(&self, number: u64) -> Position {
        let (place, count) = (number >> 1, self.entries_per_node());
        Position { node: place / count, entry: place % count, is_past_damage: number & 1 != 0 }
    }

    fn entries_per_node(&self) -> u64 {
        (self.index.block_size / LEAST_ENTRY_SIZE).max(self.index.root.entries.len() as u64 + 1)
    }
}
