//! Who has which clusters, for `map`. A cluster is a block, unless the volume has `bigalloc`.
//!
//! The volume's own structures claim theirs first, then the files, and what the bitmaps have as free
//! last. I-nodes are reached through directories, since the unused part of a table may be junk.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use crate::error::{Error, ErrorKind, Result};
use crate::formats::ext::directory::{Directory, Parts};
use crate::formats::ext::disk::Disk;
use crate::formats::ext::layout::features::Feature;
use crate::formats::ext::layout::group::Descriptor;
use crate::formats::ext::layout::inode::{Flag, Inode, MOST_BLOCKS, Storing};
use crate::formats::ext::layout::units::{Block, InodeNumber, join};
use crate::formats::ext::layout::xattr::Value;
use crate::jobs::ItemId;
use crate::jobs::allocation::{Allocation, Nouns, Owner, TakenClusters, append_run};

/// The most files, directories and runs together that are kept in memory.
const MOST_ITEMS: usize = 8_000_000;
/// The reserved i-nodes that can have blocks: the journal, quotas and the like.
const SYSTEM_INODES: Range<u32> = 3..11;

pub(crate) fn allocation(disk: &Disk) -> Result<Allocation> {
    let geometry = &disk.geometry;
    let cluster = if geometry.blocks_per_cluster == 1 { "block" } else { "cluster" };
    let found = Allocation {
        format: geometry.features.type_name().to_owned(),
        nouns: Nouns { cluster, chain: "i-node" },
        volume_size: geometry.volume_size(),
        cluster_size: geometry.cluster_size(),
        clusters: 0..geometry.blocks_count.div_ceil(geometry.blocks_per_cluster),
        data_offset: 0,
        system_area: "",
        owners: Vec::new(),
        system: Vec::new(),
        free: Vec::new(),
        bad: Vec::new(),
    };
    let mut survey =
        Census { disk, found, claims: TakenClusters::default(), seen: HashSet::new(), items: 0 };
    survey.claim_system()?;
    survey.claim_files()?;
    survey.claim_free()?;
    Ok(survey.found)
}

struct Census<'a> {
    disk: &'a Disk,
    found: Allocation,
    claims: TakenClusters,
    /// A file with several names counts under the first.
    seen: HashSet<InodeNumber>,
    items: usize,
}

impl<'a> Census<'a> {
    /// Each group with its descriptor, as far as the device has them.
    fn groups(&self) -> impl Iterator<Item = (u32, Result<Descriptor>)> + use<'a> {
        let disk = self.disk;
        let groups = (0..disk.geometry.group_count).map(|group| (group, disk.descriptor(group)));
        groups.take_while(|(_, it)| !it.as_ref().is_err_and(|it| it.kind() == ErrorKind::Io))
    }

    fn claim_system(&mut self) -> Result<()> {
        let (geometry, superblock) = (&self.disk.geometry, &self.disk.superblock);
        if let Ok((bad_blocks, _)) = self.disk.inode_as_it_is(InodeNumber::BAD_BLOCKS) {
            self.found.bad = self.claim_blocks_of(&bad_blocks)?.0;
        }
        self.add_system(Block(0), geometry.superblock_block().0)?;
        let per_block = geometry.descriptors_per_block();
        for (group, descriptor) in self.groups() {
            let backup = geometry.superblock_in(group);
            backup.map(|block| self.add_system(block, 1)).transpose()?;
            let descriptors = if u64::from(group / per_block) >= geometry.leading_descriptor_blocks
            {
                // With `meta_bg`, the second and the last group that a block describes have backups.
                [0, 1, per_block - 1].contains(&(group % per_block)).into()
            } else {
                let reserved = u64::from(superblock.s_reserved_gdt_blocks.get());
                backup.map_or(0, |_| geometry.leading_descriptor_blocks + reserved)
            };
            self.add_system(geometry.after_superblock_in(group), descriptors)?;
            if let Some(descriptor) = descriptor.ok().or_else(|| self.disk.backup_descriptor(group))
            {
                self.add_system(descriptor.block_bitmap(), 1)?;
                self.add_system(descriptor.inode_bitmap(), 1)?;
                self.add_system(descriptor.inode_table(), geometry.inode_table_blocks())?;
            }
        }
        if superblock.has(Feature::MMP) {
            let [low, high] = superblock.s_mmp_block;
            self.add_system(Block(join(high, low)), 1)?;
        }
        let mut own = SYSTEM_INODES.map(InodeNumber).chain(superblock.own_inodes());
        own.try_for_each(|number| self.add_system_inode(number))
    }

    fn claim_files(&mut self) -> Result<()> {
        let (disk, parts) = (self.disk, Parts::new(self.disk));
        let mut directories = VecDeque::new();
        directories.extend(self.add_owner(InodeNumber::ROOT, ItemId::ROOT, b"")?);
        while let Some((id, number)) = directories.pop_front() {
            let inode = disk.inode(number)?;
            let mut failure = Ok(());
            let read = Directory::open(disk, &parts, &inode).and_then(|directory| {
                directory.find(|entry| {
                    let name = if inode.has(Flag::Encrypt) { b"(encrypted)" } else { entry.name };
                    failure =
                        self.add_owner(entry.inode(), id, name).map(|it| directories.extend(it));
                    failure.is_err()
                })
            });
            failure?;
            self.found.owners[id.0].is_damaged |= read.is_err();
        }
        Ok(())
    }

    /// Returns the item if it is a directory that has yet to be read.
    fn add_owner(
        &mut self,
        number: InodeNumber,
        parent: ItemId,
        name: &[u8],
    ) -> Result<Option<(ItemId, InodeNumber)>> {
        if !self.seen.insert(number) {
            return Ok(None);
        }
        self.count(1)?;
        let (id, name) =
            (ItemId(self.found.owners.len()), String::from_utf8_lossy(name).into_owned());
        let mut owner =
            Owner { parent, name, is_directory: false, runs: Vec::new(), is_damaged: true };
        if let Ok(inode) = self.disk.inode(number) {
            if matches!(inode.storing(), Storing::FastSymlink | Storing::NoContent) {
                return self.claim_attributes(&inode).map(|()| None);
            }
            (owner.runs, owner.is_damaged) = self.claim_blocks_of(&inode)?;
            owner.is_directory = inode.is_directory();
            self.claim_attributes(&inode)?;
        }
        let directory = owner.is_directory.then_some((id, number));
        self.found.owners.push(owner);
        Ok(directory)
    }

    /// Returns the clusters that it got, and whether it is damaged. Indirect blocks lie in line with
    /// the data, and count as the file's own, so that they do not make it look fragmented.
    fn claim_blocks_of(&mut self, inode: &Inode) -> Result<(Vec<Range<u64>>, bool)> {
        let (mut own, mut is_damaged) = (Vec::<Range<u64>>::new(), false);
        let may_share = self.disk.superblock.has(Feature::SHARED_BLOCKS);
        let (disk, passed) = (self.disk, RefCell::new(Vec::new()));
        for run in disk.traced_runs(inode, 0..MOST_BLOCKS, |it| passed.borrow_mut().push(it.block))
        {
            for block in passed.take() {
                let granted = self.claim(self.clusters_of(block, 1))?;
                let is_own = inode.storing() == Storing::BlockMap;
                let runs = if is_own { &mut own } else { &mut self.found.system };
                granted.into_iter().for_each(|run| append_run(runs, run));
            }
            let Ok((_, run)) = run else { return Ok((own, true)) };
            self.count(1)?;
            let Some(first) = run.first_block() else { continue };
            let mut wanted = self.clusters_of(first, run.count);
            // Two extents of a file can lie in one cluster.
            let is_bigalloc = disk.geometry.blocks_per_cluster > 1;
            wanted.start +=
                u64::from(is_bigalloc && own.last().is_some_and(|it| it.end == wanted.start + 1));
            let granted = self.claim(wanted.clone())?;
            is_damaged |= !may_share && !wanted.is_empty() && granted != [wanted];
            granted.into_iter().for_each(|run| append_run(&mut own, run));
        }
        Ok((own, is_damaged))
    }

    fn claim_attributes(&mut self, inode: &Inode) -> Result<()> {
        let (block, mut values) = (inode.xattr_block(&self.disk.geometry), Vec::new());
        block.map(|block| self.add_system(block, 1)).transpose()?;
        // What damaged attributes lead to is left over as lost.
        _ = self.disk.find_attribute(inode, |attribute| {
            if let Value::InInode(number) = attribute.value {
                values.push(number);
            }
            None::<()>
        });
        values.into_iter().try_for_each(|number| self.add_system_inode(number))
    }

    fn add_system_inode(&mut self, number: InodeNumber) -> Result<()> {
        if let (true, Ok(inode)) = (self.seen.insert(number), self.disk.inode(number)) {
            let (runs, _) = self.claim_blocks_of(&inode)?;
            self.found.system.extend(runs);
        }
        Ok(())
    }

    fn add_system(&mut self, first: Block, count: u64) -> Result<()> {
        self.count(count.min(1) as usize)?;
        for run in self.claim(self.clusters_of(first, count))? {
            append_run(&mut self.found.system, run);
        }
        Ok(())
    }

    /// Where a bitmap is missing or damaged, all that nothing has claimed counts as free.
    fn claim_free(&mut self) -> Result<()> {
        let (disk, mut damage) = (self.disk, None);
        for (group, descriptor) in self.groups() {
            let blocks = disk.geometry.blocks_of(group);
            let clusters = self.clusters_of(Block(blocks.start), blocks.end - blocks.start);
            let bitmap = descriptor.and_then(|descriptor| block_bitmap(disk, group, &descriptor));
            let before = self.found.free.len();
            match bitmap.map_err(|error| damage.get_or_insert(error)) {
                Ok(Some(bitmap)) => self.claims.claim_free(&bitmap, clusters, &mut self.found.free),
                _ => {
                    let rest = self.claims.claim(clusters);
                    rest.into_iter().for_each(|run| append_run(&mut self.found.free, run));
                }
            }
            self.count(self.found.free.len() - before)?;
        }
        damage.inspect(|it| log::warn!("{it}; there, all that no file has counts as free"));
        Ok(())
    }

    /// The clusters of the volume that have some of these blocks.
    fn clusters_of(&self, first: Block, count: u64) -> Range<u64> {
        let (geometry, per_cluster) = (&self.disk.geometry, self.disk.geometry.blocks_per_cluster);
        let end = first.plus(count).0.min(geometry.blocks_count);
        if first.0 < end { first.0 / per_cluster..end.div_ceil(per_cluster) } else { 0..0 }
    }

    /// The caller counts the run that it asks for, and this the pieces that it falls into.
    fn claim(&mut self, clusters: Range<u64>) -> Result<Vec<Range<u64>>> {
        let granted = self.claims.claim(clusters);
        self.count(granted.len().saturating_sub(1)).map(|()| granted)
    }

    fn count(&mut self, items: usize) -> Result<()> {
        self.items += items;
        if self.items <= MOST_ITEMS {
            return Ok(());
        }
        let message = format!("it has more than {MOST_ITEMS} files and runs; use `e2freefrag`");
        Err(Error::new(ErrorKind::Unsupported, message))
    }
}

/// `None` if the group has never needed one.
fn block_bitmap(disk: &Disk, group: u32, descriptor: &Descriptor) -> Result<Option<Vec<u8>>> {
    let read = || {
        let bitmap = disk.read_block(descriptor.block_bitmap())?;
        descriptor.verify_block_bitmap(&bitmap, &disk.geometry).map(|()| bitmap)
    };
    let bitmap = descriptor.has_block_bitmap(&disk.geometry).then(read).transpose();
    bitmap.map_err(|error| error.about(format_args!("the block bitmap of group {group}")))
}
