//! The bytes of a file, its holes, and the target of a symbolic link.

use std::ops::Range;

use super::disk::Disk;
use super::layout::inode::{Flag, Inode, Storing};
use super::layout::run::{Run, Start};
use super::layout::units::Block;
use super::layout::xattr::{self, Value};
use super::mapping::Loss;
use crate::driver::Piece;
use crate::error::{Error, Result, damaged};

/// Linux's `PATH_MAX`, without the NUL.
const LONGEST_TARGET: u64 = 4095;

/// What an encrypted i-node has on the disk is ciphertext: its content, its target or its names.
pub(super) fn refuse_encrypted(inode: &Inode) -> Result<()> {
    if !inode.has(Flag::Encrypt) {
        return Ok(());
    }
    let message = "it is encrypted; mount the volume with Linux, and unlock it with `fscrypt`";
    Err(Error::encrypted(libc::ENOKEY, message))
}

/// The part of an i-node's inline data that is not in `i_block`, and its offset in the i-node.
pub(super) fn inline_tail(inode: &Inode) -> Result<(&[u8], usize)> {
    let attributes = xattr::in_inode(inode).map_err(|error| error.about(inode.number))?;
    match attributes.iter().find(|it| it.is_inline_data()).map(|it| (it.value, it.value_offset)) {
        Some((Value::Here(tail), offset)) => Ok((tail, offset)),
        _ => Err(damaged("it has inline data, but no attribute system.data").about(inode.number)),
    }
}

/// The start of the content, if that is in the i-node itself. Any rest is a hole.
fn inline_content(inode: &Inode) -> Result<Option<Vec<u8>>> {
    Ok(match inode.storing() {
        Storing::InlineData => Some([inode.i_block(), inline_tail(inode)?.0].concat()),
        Storing::FastSymlink => Some(inode.i_block().to_vec()),
        _ => None,
    })
}

impl Disk {
    /// Where `bytes` of a file are, as far as it reaches.
    pub fn pieces(&self, inode: &Inode, bytes: Range<u64>) -> Result<Vec<Piece>> {
        refuse_encrypted(inode)?;
        let (bytes, mut pieces) = (bytes.start..bytes.end.min(inode.size), Vec::new());
        if bytes.is_empty() {
            return Ok(pieces);
        }
        if let Some(inline) = inline_content(inode)? {
            let [start, end] = [bytes.start, bytes.end].map(|at| at.min(inline.len() as u64));
            pieces.push(Piece::Bytes(inline[start as usize..end as usize].to_vec()));
            pieces.push(Piece::Zeros(bytes.end - bytes.start - (end - start)));
            pieces.retain(|piece| piece.len() > 0);
            return Ok(pieces);
        }
        let size = self.geometry.block_size;
        for run in self.runs(inode, bytes.start / size..bytes.end.div_ceil(size)) {
            let (first, Run { start, count }) = run?;
            // Both of these count from the run's first byte.
            let from = bytes.start.saturating_sub(first * size);
            let to = (bytes.end - first * size).min(count * size);
            match start {
                Start::Data(block) => self.add_stored(&mut pieces, block, from..to)?,
                Start::Hole => {
                    pieces.push(self.check_holes(inode).map(|()| Piece::Zeros(to - from))?)
                }
                Start::Unwritten(_) => pieces.push(Piece::Zeros(to - from)),
            }
        }
        Ok(pieces)
    }

    /// Adds `bytes` of the run that starts at `first`. With `data=journal`, the journal may have
    /// newer copies of some of its blocks.
    fn add_stored(&self, pieces: &mut Vec<Piece>, first: Block, bytes: Range<u64>) -> Result<()> {
        let (size, start) = (self.geometry.block_size, self.geometry.offset_of(first));
        let (mut at, end) = (start + bytes.start, start + bytes.end);
        while at < end {
            let block = Block(at / size);
            let logged = self.overlay.next_from(block);
            if logged == Some(block) {
                let (within, until) = (at % size, end.min(at - at % size + size));
                let copy = self.read_block(block)?;
                pieces
                    .push(Piece::Bytes(copy[within as usize..][..(until - at) as usize].to_vec()));
                at = until;
                continue;
            }
            let until = logged.map_or(end, |logged| end.min(self.geometry.offset_of(logged)));
            match pieces.last_mut() {
                Some(Piece::Stored(last)) if last.end == at => last.end = until,
                _ => pieces.push(Piece::Stored(at..until)),
            }
            at = until;
        }
        Ok(())
    }

    /// The first bytes from `offset` on that are no hole. As in Linux, unwritten blocks are one.
    /// What cannot be found counts as data, so that a copy reads on until it fails there.
    pub fn next_data(&self, inode: &Inode, offset: u64) -> Result<Option<Range<u64>>> {
        let within_file = |data: Range<u64>| {
            Some(data.start.max(offset)..data.end.min(inode.size)).filter(|it| !it.is_empty())
        };
        if let Some(inline) = inline_content(inode)? {
            return Ok(within_file(0..inline.len() as u64));
        }
        let (size, mut data) = (self.geometry.block_size, None::<Range<u64>>);
        let blocks = offset / size..inode.size.div_ceil(size);
        for (first, run) in self.runs_and_losses(inode, blocks, |_| {}) {
            let count = match run {
                Ok(Run { start: Start::Data(_), count }) | Err(Loss { count, .. }) => count,
                Ok(Run { start: Start::Hole, count }) if self.check_holes(inode).is_err() => count,
                _ if data.is_some() => break,
                _ => continue,
            };
            data.get_or_insert(first * size..0).end = (first + count) * size;
        }
        Ok(data.and_then(within_file))
    }

    /// All of a file in order. Each part that cannot be found is an error, and then zeros.
    pub fn salvage<'a>(&'a self, inode: &'a Inode) -> impl Iterator<Item = Result<Piece>> + 'a {
        let size = self.geometry.block_size;
        let runs = self.runs_and_losses(inode, 0..inode.size.div_ceil(size), |_| {});
        runs.flat_map(move |(first, run)| {
            let (Ok(Run { count, .. }) | Err(Loss { count, .. })) = run;
            let bytes = first * size..inode.size.min((first + count) * size);
            match run.map_err(|loss| loss.error).and_then(|_| self.pieces(inode, bytes.clone())) {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error), Ok(Piece::Zeros(bytes.end - bytes.start))],
            }
        })
    }

    /// All of a file whose size the caller knows to be small.
    pub fn read_whole(&self, inode: &Inode) -> Result<Vec<u8>> {
        let pieces = self.pieces(inode, 0..inode.size)?;
        let mut content = vec![0; pieces.iter().map(Piece::len).sum::<u64>() as usize];
        Piece::read_all(&pieces, &self.storage, &mut content)?;
        Ok(content)
    }

    pub fn link_target(&self, inode: &Inode) -> Result<Vec<u8>> {
        refuse_encrypted(inode)?;
        let flaw = || damaged(format!("its target is no path of {} bytes", inode.size));
        let is_possible = (1..=LONGEST_TARGET).contains(&inode.size);
        let target = is_possible.then(|| self.read_whole(inode)).transpose()?;
        target.filter(|target| !target.contains(&0)).ok_or_else(|| flaw().about(inode.number))
    }
}
