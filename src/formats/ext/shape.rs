//! Which blocks a directory has. Its size, its map and its entry `.` all speak of that, and the
//! maps of other directories must not lead to the same blocks.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use rangemap::{RangeMap, RangeSet};

use super::disk::Disk;
use super::layout::entry::Entry;
use super::layout::inode::{Inode, MOST_BLOCKS, Storing};
use super::layout::run::{Run, Start};
use super::layout::units::{Block, InodeNumber};
use super::mapping::Passed;
use crate::device::{acquire, counted};
use crate::error::{Result, damaged};

#[derive(Default)]
pub(super) struct Shape {
    /// How many parts are to be read.
    pub part_count: u64,
    /// Why those may not be all of the directory, or not all its own.
    pub flaw: Option<String>,
    /// Whether its index leads to each of its names, once a lookup has needed to know.
    pub is_index_whole: OnceLock<bool>,
}

/// The blocks of the directories that have been opened. Two may list the same block, since either
/// can be its true owner. No third does, so all listings together grow only with the volume.
#[derive(Default)]
pub(super) struct Claims(Mutex<[RangeMap<u64, InodeNumber>; 2]>);

enum Claim {
    Sole,
    SharedWith(InodeNumber),
    Refused,
}

impl Claims {
    fn claim(&self, blocks: Range<u64>, owner: InodeNumber) -> Claim {
        let mut outcome = Claim::Sole;
        for claims in acquire(&self.0).iter_mut() {
            let rival = claims.overlapping(&blocks).map(|(_, it)| *it).find(|&it| it != owner);
            let Some(rival) = rival else {
                claims.insert(blocks, owner);
                return outcome;
            };
            outcome = Claim::SharedWith(rival);
        }
        Claim::Refused
    }
}

impl Shape {
    pub fn of(disk: &Disk, claims: &Claims, inode: &Inode) -> Result<Self> {
        if inode.storing() == Storing::InlineData {
            return Ok(Self { part_count: 2, ..Self::default() });
        }
        let mut shape = Self::default();
        let dot = first_block(disk, inode).and_then(|block| Some((block, dot_in(disk, block)?)));
        if let Some((block, other)) = dot.filter(|&(_, dot)| dot != inode.number) {
            let owner = disk.inode(other).ok().filter(|it| it.is_directory());
            if owner.is_some_and(|owner| first_block(disk, &owner) == Some(block)) {
                let flaw = format!("its entries in {block} are those of {other}");
                return Err(damaged(flaw).about(inode.number));
            }
            shape.flaw = Some(format!("its entry \".\" leads to {other}"));
        }
        let is_first_own = dot.is_some() && shape.flaw.is_none();
        shape.follow_map(disk, claims, inode, is_first_own);
        Ok(shape)
    }

    fn follow_map(&mut self, disk: &Disk, claims: &Claims, inode: &Inode, is_first_own: bool) {
        let block_size = disk.geometry.block_size;
        let by_size = inode.size.div_ceil(block_size);
        let mut paid_for = inode.allocated(&disk.geometry) / block_size;
        let (passed, mut own) = (RefCell::new(Vec::new()), RangeSet::new());
        let trace = |it: Passed| passed.borrow_mut().push(it.block.0);
        for (first, run) in disk.runs_and_losses(inode, 0..MOST_BLOCKS, trace) {
            let mut wanted = Vec::from_iter(passed.take().into_iter().map(|it| it..it + 1));
            let end = match run {
                Ok(Run { start: Start::Data(Block(block)), count }) => {
                    // Most directories have one block, which `.` vouches for. They take no memory.
                    wanted.push(block + u64::from(first == 0 && is_first_own)..block + count);
                    // Past its size, only `i_blocks` tells a lost block from a stray pointer.
                    if first >= by_size && count > paid_for {
                        return self.note(format!("it leads to block {block}, past its size"));
                    }
                    paid_for = paid_for.saturating_sub(count);
                    first + count
                }
                Err(loss) if first < by_size => by_size.min(first + loss.count),
                _ => self.part_count,
            };
            for blocks in wanted.into_iter().filter(|it| !it.is_empty()) {
                let place = Block(blocks.start);
                if own.overlaps(&blocks) {
                    return self.note(format!("{place} is in its map twice"));
                }
                own.insert(blocks.clone());
                match claims.claim(blocks, inode.number) {
                    Claim::Refused => {
                        return self
                            .note(format!("its blocks from {place} on are in other directories"));
                    }
                    // A checksum tells whose the block is.
                    Claim::SharedWith(rival) if inode.checksum_seed.is_none() => {
                        self.note(format!("it shares blocks with {rival}, from {place} on"));
                    }
                    _ => {}
                }
            }
            self.part_count = end;
        }
        let allowed = by_size..=by_size + u64::from(disk.superblock.s_prealloc_dir_blocks);
        if by_size == 0 || !allowed.contains(&self.part_count) {
            let blocks = counted(self.part_count, "block");
            self.note(format!("its size is {} bytes, but it leads to {blocks}", inode.size));
        }
    }

    fn note(&mut self, flaw: String) {
        self.flaw.get_or_insert(flaw);
    }
}

fn first_block(disk: &Disk, inode: &Inode) -> Option<Block> {
    disk.run_at(inode, 0).ok()?.first_block()
}

/// The directory that a first block says it belongs to, whatever its checksum.
fn dot_in(disk: &Disk, block: Block) -> Option<InodeNumber> {
    let bytes = disk.read_block(block).ok()?;
    Entry::at(&bytes, 0).ok().filter(|it| it.name == b".").map(|it| it.inode())
}
