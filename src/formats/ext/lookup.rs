//! Finding one name in a directory: by its hash if there is an index, and else by reading on until
//! it turns up. The index is only a shortcut, so one that is damaged is done without.

use super::casefold::fold;
use super::content::refuse_encrypted;
use super::directory::{Directory, Listed, Stretch};
use super::layout::entry::{self, Entry};
use super::layout::features::Feature;
use super::layout::hash::{Algorithm, Chars};
use super::layout::htree::{Level, Node, ROOT_INFO_OFFSET, RootInfo};
use super::layout::inode::Flag;
use super::layout::parsing::structure_at;
use crate::error::{Error, ErrorKind, Result};

pub(super) const LONGEST_NAME: usize = 255;

/// Why the index gives no answer. The scan that follows meets any damage to the names themselves.
struct Unusable;

/// One descent through the index.
struct Search<'a> {
    name: &'a [u8],
    hash: u32,
    /// A sound index leads to no block twice.
    blocks_left: u64,
}

impl Directory<'_> {
    pub fn lookup(&self, name: &[u8]) -> Result<Listed> {
        refuse_encrypted(self.inode)?;
        if name.len() > LONGEST_NAME {
            return Err(ErrorKind::NameTooLong.into());
        }
        let ignores_case =
            self.inode.has(Flag::Casefold) && self.disk.superblock.has(Feature::CASEFOLD);
        let found = match ignores_case {
            true => self.find_in_any_case(name)?,
            false => match self.find_by_hash(name, name) {
                Ok(found) if found.is_some() || self.is_index_whole() => found,
                _ => self.find(|it| it.name == name)?,
            },
        };
        found.ok_or_else(|| Error::from(ErrorKind::NotFound))
    }

    /// An index can make sense and still lead past a name. So the first miss tries every name.
    fn is_index_whole(&self) -> bool {
        let is_missed = |it: &Entry| !matches!(self.find_by_hash(it.name, it.name), Ok(Some(_)));
        *self.shape.is_index_whole.get_or_init(|| matches!(self.find(is_missed), Ok(None)))
    }

    /// Such a directory hashes the folded name. Its writer may have known another version of
    /// Unicode, so a miss in the index proves nothing.
    fn find_in_any_case(&self, name: &[u8]) -> Result<Option<Listed>> {
        let folded = fold(name);
        if let Ok(Some(exact)) = self.find_by_hash(name, &folded) {
            return Ok(Some(exact));
        }
        match self.find(|it| it.name == name) {
            Ok(Some(exact)) => Ok(Some(exact)),
            _ => self.find(|it| fold(it.name) == folded),
        }
    }

    /// Looks for `name` where the hash of `hashed` leads.
    fn find_by_hash(
        &self,
        name: &[u8],
        hashed: &[u8],
    ) -> std::result::Result<Option<Listed>, Unusable> {
        let (info, superblock) = (self.index_root().ok_or(Unusable)?, &self.disk.superblock);
        let algorithm = Algorithm::from_version(info.hash_version).ok_or(Unusable)?;
        for &chars in Chars::of(superblock) {
            let hash = algorithm.hash(hashed, chars, superblock.s_hash_seed.map(Into::into));
            let mut search = Search { name, hash, blocks_left: self.shape.part_count };
            if let Some(found) = self.descend(&mut search, 0, info.indirect_levels + 1)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// What the root of the index says, if the directory has one that makes sense.
    pub fn index_root(&self) -> Option<RootInfo> {
        let superblock = &self.disk.superblock;
        if !self.inode.has(Flag::Index) || !superblock.has(Feature::DIR_INDEX) {
            return None;
        }
        let Stretch::Part(root) = self.part(0) else { return None };
        let most_levels = if superblock.has(Feature::LARGE_DIR) { 2 } else { 1 };
        structure_at::<RootInfo>(&root.bytes, ROOT_INFO_OFFSET).filter(|info| {
            entry::index_level(&root.bytes) == Some(Level::Root)
                && info.reserved_zero == 0
                && usize::from(info.info_length) == size_of::<RootInfo>()
                && info.indirect_levels <= most_levels
                && info.unused_flags & 1 == 0
        })
    }

    /// Searches part `index`, which lies `height` levels above the names.
    fn descend(
        &self,
        search: &mut Search,
        index: u64,
        height: u8,
    ) -> std::result::Result<Option<Listed>, Unusable> {
        let is_inside = index < self.shape.part_count;
        search.blocks_left =
            search.blocks_left.checked_sub(1).filter(|_| is_inside).ok_or(Unusable)?;
        let Stretch::Part(part) = self.part(index) else { return Err(Unusable) };
        if height == 0 {
            let is_it = |it: &Entry| {
                it.name == search.name && it.has_valid_name() && !it.is_dot_or_dot_dot()
            };
            return Ok(part.entries_from(0).find(is_it).map(|entry| self.listed(index, &entry)));
        }
        let level = entry::index_level(&part.bytes).ok_or(Unusable)?;
        let node = Node::parse(&part.bytes, level).map_err(|_| Unusable)?;
        for below in node.entries_for(search.hash) {
            let below = Some(below.block_in_directory()).filter(|&it| it != 0).ok_or(Unusable)?;
            if let Some(found) = self.descend(search, below, height - 1)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
