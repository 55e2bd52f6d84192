//! Reading a directory's entries. They are in *parts*: its blocks, or the two halves of its inline
//! data. Damage costs only the names that it touches.

use std::sync::Arc;

use zerocopy::little_endian::U32;

use super::content::inline_tail;
use super::disk::Disk;
use super::layout::entry::{self, Entry};
use super::layout::features::Feature;
use super::layout::inode::{Flag, Inode, Storing};
use super::layout::parsing::structure_at;
use super::layout::run::{Run, Start};
use super::layout::units::{Block, InodeNumber};
use super::mapping::Loss;
use super::shape::{Claims, Shape};
use crate::driver::cache::Cache;
use crate::error::{Error, ErrorKind, Result, damaged};

/// An inline directory starts with the number of its parent, and has no `.` or `..`.
pub(super) const INLINE_PARENT_SIZE: usize = 4;

/// A part whose checksum is right.
pub(super) struct Part {
    pub bytes: Vec<u8>,
    /// Where the entries that are in use start.
    offsets: Vec<u16>,
    /// Why the entries after those cannot be found.
    flaw: Option<String>,
}

impl Part {
    fn parse(bytes: Vec<u8>, place: impl FnOnce(Error) -> Error) -> Self {
        let (mut offsets, mut flaw) = (Vec::new(), None);
        for entry in entry::entries(&bytes) {
            match entry {
                Ok(entry) => offsets.extend(entry.is_in_use().then_some(entry.offset as u16)),
                Err(error) => flaw = Some(error),
            }
        }
        Self { bytes, offsets, flaw: flaw.map(|flaw| place(flaw).to_string()) }
    }

    /// The entries in use that start at `offset` or later.
    pub fn entries_from(&self, offset: u64) -> impl Iterator<Item = Entry<'_>> {
        let before = self.offsets.partition_point(|&it| u64::from(it) < offset);
        self.offsets[before..].iter().filter_map(|&it| Entry::at(&self.bytes, it.into()).ok())
    }
}

/// What is kept of all directories.
pub(super) struct Parts {
    parts: Cache<(InodeNumber, u64), Arc<Part>>,
    shapes: Cache<InodeNumber, Arc<Shape>>,
    claims: Claims,
}

impl Parts {
    pub fn new(disk: &Disk) -> Self {
        Self {
            parts: Cache::new(disk.cache_share, |it| it.bytes.len() + size_of_val(&*it.offsets)),
            shapes: Cache::new(disk.cache_share / 8, |_| size_of::<Shape>()),
            claims: Claims::default(),
        }
    }
}

/// What an entry says.
pub(super) struct Listed {
    pub inode: InodeNumber,
    pub name: Arc<[u8]>,
    pub position: u64,
    pub next_position: u64,
}

/// What there is at one index of a directory's parts.
pub(super) enum Stretch {
    Part(Arc<Part>),
    /// This many are missing, which only `large_dir` allows.
    Hole(u64),
    Lost(Loss),
}

pub(super) struct Directory<'a> {
    pub disk: &'a Disk,
    pub inode: &'a Inode,
    pub parts: &'a Parts,
    pub shape: Arc<Shape>,
}

impl<'a> Directory<'a> {
    pub fn open(disk: &'a Disk, parts: &'a Parts, inode: &'a Inode) -> Result<Self> {
        if !inode.is_directory() {
            return Err(ErrorKind::NotADirectory.into());
        }
        let measure = || Shape::of(disk, &parts.claims, inode).map(Arc::new);
        Ok(Self { disk, inode, parts, shape: parts.shapes.get_or_load(inode.number, measure)? })
    }

    pub fn is_inline(&self) -> bool {
        self.inode.storing() == Storing::InlineData
    }

    pub fn flaw(&self, what: impl Into<String>) -> Error {
        damaged(what).about(self.inode.number)
    }

    pub fn part(&self, index: u64) -> Stretch {
        let key = (self.inode.number, index);
        if let Some(part) = self.parts.parts.get(&key) {
            return Stretch::Part(part);
        }
        let part = match self.disk.run_or_loss_at(self.inode, index) {
            _ if self.is_inline() => self.inline_part(index),
            Ok(Run { start: Start::Data(block), .. }) => self.part_in(block),
            Ok(Run { start: Start::Hole, count }) if self.may_have_holes() => {
                return Stretch::Hole(count);
            }
            Ok(Run { count, .. }) => {
                let error = self.flaw(format!("block {index} of its entries is missing"));
                return Stretch::Lost(Loss { error, count });
            }
            Err(loss) => return Stretch::Lost(loss),
        };
        match part.map(Arc::new).inspect(|part| self.parts.parts.put(key, part.clone())) {
            Ok(part) => Stretch::Part(part),
            Err(error) => Stretch::Lost(Loss { error, count: 1 }),
        }
    }

    fn may_have_holes(&self) -> bool {
        self.disk.superblock.has(Feature::LARGE_DIR)
            && self.shape.flaw.is_none()
            && self.disk.check_holes(self.inode).is_ok()
    }

    fn inline_part(&self, index: u64) -> Result<Part> {
        let bytes = match index {
            0 => &self.inode.i_block()[INLINE_PARENT_SIZE..],
            _ => inline_tail(self.inode)?.0,
        };
        Ok(Part::parse(bytes.to_vec(), |error| error.about(self.inode.number)))
    }

    fn part_in(&self, block: Block) -> Result<Part> {
        let Inode { number, checksum_seed, .. } = self.inode;
        let place = |error: Error| error.about(format!("{number}: its entries in {block}"));
        let bytes = self.disk.read_block(block).map_err(place)?;
        checksum_seed
            .map(|seed| entry::verify_checksum(&bytes, seed))
            .transpose()
            .map_err(place)?;
        Ok(Part::parse(bytes, place))
    }

    /// The directory that this one says it is in.
    pub fn parent(&self) -> Result<InodeNumber> {
        let found = if self.is_inline() {
            structure_at::<U32>(self.inode.i_block(), 0).map(|it| InodeNumber(it.get()))
        } else if let Stretch::Part(first) = self.part(0) {
            first.entries_from(0).take(2).find(|it| it.name == b"..").map(|it| it.inode())
        } else {
            None
        };
        found.ok_or_else(|| self.flaw("it has no entry \"..\""))
    }

    /// The first entry that `is_wanted`. If there is none, it may be in a damaged part.
    pub fn find(&self, is_wanted: impl FnMut(&Entry) -> bool) -> Result<Option<Listed>> {
        let mut damage = None;
        let found = self.scan(0, is_wanted, |error| _ = damage.get_or_insert(error));
        damage.filter(|_| found.is_none()).map_or(Ok(found), Err)
    }

    /// The same from byte `position` on. It is never `.` or `..`.
    pub fn scan(
        &self,
        position: u64,
        mut is_wanted: impl FnMut(&Entry) -> bool,
        mut on_damage: impl FnMut(Error),
    ) -> Option<Listed> {
        let size = self.disk.geometry.block_size;
        let (mut index, mut offset) = (position / size, position % size);
        while index < self.shape.part_count {
            index += match self.part(index) {
                Stretch::Part(part) => {
                    for entry in part.entries_from(offset) {
                        match self.is_listed(index, &entry) {
                            Ok(true) if is_wanted(&entry) => {
                                return Some(self.listed(index, &entry));
                            }
                            Ok(_) => {}
                            Err(flaw) => on_damage(flaw),
                        }
                    }
                    part.flaw.iter().for_each(|flaw| on_damage(damaged(flaw)));
                    1
                }
                Stretch::Hole(count) => count,
                Stretch::Lost(Loss { error, count }) => {
                    on_damage(error);
                    count
                }
            };
            offset = 0;
        }
        self.shape.flaw.iter().for_each(|flaw| on_damage(self.flaw(flaw)));
        None
    }

    fn is_listed(&self, index: u64, entry: &Entry) -> Result<bool> {
        // With a wrong length, `.profile` is `.` too.
        let is_own_dot = index == 0 && entry.offset <= entry::SHORTEST && !self.is_inline();
        if entry.is_dot_or_dot_dot() && is_own_dot {
            Ok(false)
        } else if self.inode.has(Flag::Encrypt) {
            // Ciphertext may have any bytes.
            Ok(true)
        } else if entry.is_dot_or_dot_dot() || !entry.has_valid_name() {
            Err(self.flaw(format!("no file can be named \"{}\"", entry.name.escape_ascii())))
        } else {
            Ok(true)
        }
    }

    pub fn listed(&self, index: u64, entry: &Entry) -> Listed {
        let position = index * self.disk.geometry.block_size + entry.offset as u64;
        let next_position = position + entry.length as u64;
        Listed { inode: entry.inode(), name: entry.name.into(), position, next_position }
    }
}
