//! From a block of a file to a block of the volume, by the i-node's block map or its extent tree.
//! Each search starts at the i-node and reads only the blocks on its way.

use std::ops::Range;

use super::disk::Disk;
use super::layout::block_map::{Branch, DIRECT_POINTERS, leading_run, pointers};
use super::layout::extent::{Lead, Node};
use super::layout::features::Feature;
use super::layout::inode::{Inode, MOST_BLOCKS, Storing};
use super::layout::run::Run;
use super::layout::units::Block;
use crate::error::{Error, Result, damaged};

/// An indirect block or a node of an extent tree that a search has passed through.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Passed {
    pub block: Block,
    /// How many more such blocks lie between it and the data.
    pub below: u32,
    /// The first block of the file that it maps, and the one after the last.
    in_file: (u64, u64),
}

/// Blocks of a file that cannot be found, since what maps them is damaged.
pub(super) struct Loss {
    pub error: Error,
    pub count: u64,
}

pub(super) type RunOrLoss = std::result::Result<Run, Loss>;

type Trace<'a> = &'a mut dyn FnMut(Passed);

impl Disk {
    /// The run that starts with block `wanted` of a file, which is below [`MOST_BLOCKS`].
    pub fn run_at(&self, inode: &Inode, wanted: u64) -> Result<Run> {
        self.run_or_loss_at(inode, wanted).map_err(|loss| loss.error)
    }

    pub fn run_or_loss_at(&self, inode: &Inode, wanted: u64) -> RunOrLoss {
        self.traced_run_at(inode, wanted, &mut |_| {})
    }

    fn traced_run_at(&self, inode: &Inode, wanted: u64, trace: Trace) -> RunOrLoss {
        let mut end = MOST_BLOCKS;
        let trace = &mut |passed: Passed| {
            end = end.min(passed.in_file.1);
            trace(passed);
        };
        let run = match inode.storing() {
            Storing::BlockMap => self.search_block_map(inode, wanted, trace),
            Storing::ExtentTree => self.search_extent_tree(inode, wanted, trace),
            _ => Ok(Run::hole(MOST_BLOCKS - wanted)),
        };
        let loss = |error: Error, count| Loss { error: error.about(inode.number), count };
        let run = run.map_err(|error| loss(error, end - wanted))?;
        let run = Run { count: run.count.min(MOST_BLOCKS - wanted), ..run };
        let inside = run.first_block().map(|first| self.geometry.check_blocks(first, run.count));
        inside.transpose().map(|_| run).map_err(|error| loss(error, run.count))
    }

    /// The runs that make up `blocks` of a file, each with its first block in the file. Nothing
    /// follows an error.
    pub fn runs<'a>(
        &'a self,
        inode: &'a Inode,
        blocks: Range<u64>,
    ) -> impl Iterator<Item = Result<(u64, Run)>> + 'a {
        self.traced_runs(inode, blocks, |_| {})
    }

    /// The same, and `trace` is told once of each block that is passed through.
    pub fn traced_runs<'a>(
        &'a self,
        inode: &'a Inode,
        blocks: Range<u64>,
        trace: impl FnMut(Passed) + 'a,
    ) -> impl Iterator<Item = Result<(u64, Run)>> + 'a {
        let mut runs = Some(self.runs_and_losses(inode, blocks, trace));
        std::iter::from_fn(move || {
            let (first, run) = runs.as_mut()?.next()?;
            runs.take_if(|_| run.is_err());
            Some(run.map(|run| (first, run)).map_err(|loss| loss.error))
        })
    }

    /// The same, but it goes on after what is lost.
    pub fn runs_and_losses<'a>(
        &'a self,
        inode: &'a Inode,
        blocks: Range<u64>,
        mut trace: impl FnMut(Passed) + 'a,
    ) -> impl Iterator<Item = (u64, RunOrLoss)> + 'a {
        let (mut next, end) = (blocks.start, blocks.end.min(MOST_BLOCKS));
        // With one block in many places of its map, a small volume could have billions of runs.
        let mut seen = foldhash::HashMap::<Block, Passed>::default();
        std::iter::from_fn(move || {
            let (first, mut repeated) = (Some(next).filter(|&first| first < end)?, None);
            let mut run =
                self.traced_run_at(inode, first, &mut |it| match seen.insert(it.block, it) {
                    Some(earlier) if earlier != it => repeated = Some(it.block),
                    Some(_) => {}
                    None => trace(it),
                });
            if let Some(block) = repeated {
                let error = damaged(format!("{block} is in its map twice")).about(inode.number);
                run = Err(Loss { error, count: end - first });
            }
            let (Ok(Run { count, .. }) | Err(Loss { count, .. })) = &mut run;
            *count = (*count).min(end - first);
            next += *count;
            Some((first, run))
        })
    }

    /// Fails if a file has been given more blocks than its map leads to. A blank sector in a map
    /// reads as a hole, so its holes may then be lost content.
    pub fn check_holes(&self, inode: &Inode) -> Result<()> {
        let is_guarded = inode.checksum_seed.is_some() && inode.storing() == Storing::ExtentTree;
        // With `ea_inode`, `i_blocks` counts the blocks of other i-nodes too.
        let is_taken_on_trust = is_guarded || self.superblock.has(Feature::EA_INODE);
        let count = || Ok(self.mapped_bytes(inode) >= inode.allocated(&self.geometry));
        if is_taken_on_trust || self.true_holes.get_or_load(inode.number, count)? {
            return Ok(());
        }
        let flaw = "it has a hole, but i_blocks counts more blocks than its map leads to";
        Err(damaged(flaw).about(inode.number))
    }

    /// The most that `i_blocks` can rightly stand for.
    fn mapped_bytes(&self, inode: &Inode) -> u64 {
        let (geometry, mut passed, mut clusters) = (&self.geometry, 0, 0);
        let per_cluster = geometry.blocks_per_cluster;
        for run in self.traced_runs(inode, 0..MOST_BLOCKS, |_| passed += 1) {
            let Ok((_, run)) = run else { return u64::MAX };
            let spanned = |first: Block| (first.0 % per_cluster + run.count).div_ceil(per_cluster);
            clusters += run.first_block().map_or(0, spanned);
        }
        let for_attributes = u64::from(inode.xattr_block(geometry).is_some());
        (clusters + passed + for_attributes).saturating_mul(geometry.cluster_size())
    }

    fn search_block_map(&self, inode: &Inode, wanted: u64, trace: Trace) -> Result<Run> {
        let (own, per_block) = (pointers(inode.i_block()), self.geometry.block_size / 4);
        let Some(Branch { pointer, depth, mut index }) = Branch::to(wanted, per_block) else {
            return Ok(Run::hole(MOST_BLOCKS - wanted));
        };
        if depth == 0 {
            return Ok(leading_run(&own[pointer..DIRECT_POINTERS]));
        }
        let (mut block, mut below) = (Block(own[pointer].get().into()), depth - 1);
        while block.0 != 0 {
            let first = wanted - index;
            trace(Passed { block, below, in_file: (first, first + per_block.pow(below + 1)) });
            let bytes = self.block(block)?;
            let blocks_per_pointer = per_block.pow(below);
            let from_here = &pointers(&bytes)[(index / blocks_per_pointer) as usize..];
            if below == 0 {
                return Ok(leading_run(from_here));
            }
            block = Block(from_here[0].get().into());
            (index, below) = (index % blocks_per_pointer, below - 1);
        }
        Ok(Run::hole(per_block.pow(below + 1) - index))
    }

    fn search_extent_tree(&self, inode: &Inode, wanted: u64, trace: Trace) -> Result<Run> {
        let root = Node::parse(inode.i_block()).and_then(|it| it.verify_order().map(|()| it));
        let root = root.map_err(|error| error.about("the root of its extent tree"))?;
        let (mut lead, mut depth) = (root.search(wanted, MOST_BLOCKS), root.header.eh_depth.get());
        loop {
            let (block, covered) = match lead {
                Lead::Found(run) => return Ok(run),
                Lead::Below(block, covered) => (block, covered),
            };
            depth -= 1;
            trace(Passed { block, below: depth.into(), in_file: (covered.start, covered.end) });
            let about = |error: Error| error.about(format_args!("{block} of its extent tree"));
            let bytes = self.verified_block(block, Some(inode.number), |bytes| {
                let node = Node::parse(bytes)?;
                node.verify_checksum(bytes, inode.checksum_seed).and_then(|()| node.verify_order())
            });
            let bytes = bytes.map_err(about)?;
            let node = Node::parse(&bytes).map_err(about)?;
            node.verify_place(depth, &covered).map_err(about)?;
            lead = node.search(wanted, covered.end);
        }
    }
}
