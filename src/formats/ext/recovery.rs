//! Replaying the journal of a volume that was not unmounted, in memory.
//!
//! Linux first writes a change to the journal, and only later to its place. So what it would show
//! is the volume with every *committed* transaction laid over it, oldest first. The journal ends at
//! the first block that is not the next one expected.

use std::sync::Arc;

use super::backup::Source;
use super::disk::Disk;
use super::layout::checksum::crc32_big_endian;
use super::layout::features::Feature;
use super::layout::inode::Inode;
use super::layout::journal::{self, Checksums, Commit, Header, Journal};
use super::layout::parsing::structure_at;
use super::layout::units::{Block, InodeNumber};
use super::overlay::{Logged, ReplayedBlocks};
use crate::device::{Window, counted};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result, damaged};

/// The most copies and revokes to keep in memory, which takes up to 200 MiB. The largest journal
/// that `mke2fs` chooses has an eighth as many blocks.
const MOST_RECORDS: usize = 2 << 20;
const ADVICE: &str = "so the newest changes may be missing or half made; run `e2fsck` on a copy";

/// What the user should know of a journal.
pub(super) enum Outcome {
    /// There was nothing to replay.
    Clean,
    Replayed(String),
    /// Something has been left out, so the volume may show old content.
    Incomplete(String),
}

impl Outcome {
    pub fn into_notice(self) -> Option<String> {
        if let Self::Replayed(text) | Self::Incomplete(text) = self { Some(text) } else { None }
    }
}

/// Opens the volume as Linux would show it.
pub(super) fn open(window: Window, options: &VolumeOptions) -> Result<(Disk, Outcome)> {
    let cache_size = options.cache_size;
    let disk = Disk::open(window.clone(), cache_size)?;
    // A backup does not know whether the volume was unmounted, so the journal itself is asked.
    let is_unknown = matches!(disk.source, Source::Backup { .. });
    let may_need_recovery = is_unknown || disk.superblock.has(Feature::NEEDS_RECOVERY);
    let is_empty = || Reader::open(&disk).is_ok_and(|it| it.journal.start.is_none());
    if !disk.superblock.has(Feature::HAS_JOURNAL) || !may_need_recovery || is_unknown && is_empty()
    {
        return Ok((disk, Outcome::Clean));
    }
    let was = if is_unknown { "may not have been" } else { "was not" };
    if !options.replays_journal {
        let text = format!(
            "the volume {was} unmounted, and noload leaves its journal out, so the newest changes \
             may be missing or half made"
        );
        return Ok((disk, Outcome::Incomplete(text)));
    }
    recover(disk).or_else(|cause| {
        let text = format!(
            "the volume {was} unmounted, and its journal cannot be replayed ({cause}), {ADVICE}"
        );
        Ok((Disk::open(window, cache_size)?, Outcome::Incomplete(text)))
    })
}

fn recover(disk: Disk) -> Result<(Disk, Outcome)> {
    let reader = Reader::open(&disk)?;
    // An error can stop the journal, so Linux marks it in place. An older copy must not hide that.
    let has_errors = disk.superblock.has_errors() || reader.journal.has_errors;
    let (overlay, outcome) = replay(reader);
    let mut disk = disk.with_overlay(overlay)?;
    if has_errors {
        disk.superblock.mark_errors();
    }
    Ok((disk, outcome))
}

fn replay(mut reader: Reader) -> (ReplayedBlocks, Outcome) {
    const START: &str = "the volume was not unmounted, and its journal";
    let (mut overlay, mut count) = (ReplayedBlocks::new(reader.journal.checksums), 0);
    if reader.journal.start.is_none() {
        return (overlay, Outcome::Replayed(format!("{START} is empty")));
    }
    let left_out = loop {
        match reader.next_transaction(MOST_RECORDS.saturating_sub(overlay.len())) {
            Ok(Some(it)) => overlay.apply_transaction(&it.copies, &it.revoked),
            Ok(None) if reader.may_have_fast_commits() => {
                break Some("its fast commits".to_owned());
            }
            Ok(None) => break None,
            Err(cause) => break Some(format!("the rest ({cause})")),
        }
        count += 1;
    };
    let done = format!("{START} was replayed in memory: {}", counted(count, "transaction"));
    let outcome = match left_out {
        Some(left_out) => Outcome::Incomplete(format!("{done}, but not {left_out}, {ADVICE}")),
        None => Outcome::Replayed(format!("{done}; nothing is written")),
    };
    (overlay, outcome)
}

#[derive(Default)]
struct Transaction {
    copies: Vec<Logged>,
    revoked: Vec<Block>,
}

/// A place in the journal's ring.
struct Reader<'a> {
    disk: &'a Disk,
    inode: Arc<Inode>,
    journal: Journal,
    position: u64,
    /// How many more blocks there are before the ring has been gone round.
    remaining: u64,
    /// The number of the transaction that is expected here.
    sequence: u32,
    last_commit_time: u64,
}

impl<'a> Reader<'a> {
    fn open(disk: &'a Disk) -> Result<Self> {
        let inode = match disk.superblock.s_journal_inum.get() {
            0 => return Err(Error::new(ErrorKind::Unsupported, "it is on another device")),
            number => disk.inode(InodeNumber(number))?,
        };
        let first = disk.read_block(place_of(disk, &inode, 0)?)?;
        let journal = Journal::parse(&first, inode.size / disk.geometry.block_size)?;
        let present = disk.present_size() / disk.geometry.block_size;
        Ok(Self {
            position: journal.start.unwrap_or(journal.ring.start),
            remaining: present.min(journal.ring.end - journal.ring.start),
            sequence: journal.sequence,
            last_commit_time: 0,
            disk,
            inode,
            journal,
        })
    }

    /// Steps over a block, and returns where it lies.
    fn advance(&mut self) -> Result<Option<Block>> {
        let Some(remaining) = self.remaining.checked_sub(1) else { return Ok(None) };
        let (place, ring) = (place_of(self.disk, &self.inode, self.position)?, &self.journal.ring);
        self.position = if self.position + 1 == ring.end { ring.start } else { self.position + 1 };
        self.remaining = remaining;
        Ok(Some(place))
    }

    /// `None` if it was never committed. There is `room` for so many of its records.
    fn next_transaction(&mut self, room: usize) -> Result<Option<Transaction>> {
        let (mut transaction, mut is_sound, mut v1_sum) = (Transaction::default(), true, !0);
        while let Some(place) = self.advance()? {
            let block = self.disk.read_block(place)?;
            let header = Header::of(&block).filter(|header| header.h_sequence == self.sequence);
            match header.map(|header| header.h_blocktype.get()) {
                Some(Header::DESCRIPTOR) => {
                    is_sound &= self.journal.has_sound_tail(&block);
                    self.pass_copies(&block, &mut transaction.copies, &mut v1_sum)?;
                }
                Some(Header::REVOKE) => {
                    let revoked = self.journal.revoked(&block);
                    is_sound &= self.journal.has_sound_tail(&block) && revoked.is_some();
                    transaction.revoked.extend(revoked.into_iter().flatten());
                }
                Some(Header::COMMIT) => {
                    return Ok(self.commit(&block, is_sound, v1_sum)?.then_some(transaction));
                }
                _ => break,
            }
            if transaction.copies.len() + transaction.revoked.len() > room {
                let message = format!("it is about more than {MOST_RECORDS} blocks");
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        }
        Ok(None)
    }

    /// Steps over the copies that follow a descriptor. Only the oldest checksum needs them read.
    fn pass_copies(
        &mut self,
        descriptor: &[u8],
        copies: &mut Vec<Logged>,
        v1_sum: &mut u32,
    ) -> Result<()> {
        let is_summed = self.journal.checksums == Checksums::V1;
        if is_summed {
            *v1_sum = crc32_big_endian(*v1_sum, descriptor);
        }
        for tag in self.journal.tags(descriptor) {
            let Some(place) = self.advance()? else { break };
            copies.push(Logged { tag, place, sequence: self.sequence });
            if is_summed {
                *v1_sum = crc32_big_endian(*v1_sum, &self.disk.read_block(place)?);
            }
        }
        Ok(())
    }

    /// Whether `block` commits the transaction before it.
    fn commit(&mut self, block: &[u8], is_sound: bool, v1_sum: u32) -> Result<bool> {
        let Some(commit) = structure_at::<Commit>(block, 0) else { return Ok(false) };
        let time = commit.h_commit_sec.get();
        if is_sound && self.journal.is_sound_commit(&commit, block, v1_sum) {
            (self.sequence, self.last_commit_time) = (self.sequence.wrapping_add(1), time);
            Ok(true)
        } else if time < self.last_commit_time {
            // It is left from an earlier volume, whose journal was never wiped.
            Ok(false)
        } else {
            Err(damaged(format!("transaction {} is damaged", self.sequence)))
        }
    }

    fn may_have_fast_commits(&self) -> bool {
        let read = |first| self.disk.read_block(place_of(self.disk, &self.inode, first)?);
        let starts_one = |block: Vec<u8>| journal::starts_fast_commit(&block, self.sequence);
        self.journal.fast_commits.is_some_and(|first| read(first).map_or(true, starts_one))
    }
}

fn place_of(disk: &Disk, journal: &Inode, block: u64) -> Result<Block> {
    let first = disk.run_at(journal, block)?.first_block();
    first.ok_or_else(|| damaged(format!("its block {block} is missing")))
}
