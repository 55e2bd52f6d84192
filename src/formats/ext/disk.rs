//! Reading a volume's blocks, group descriptors and i-nodes. Each is read when it is first needed,
//! so the size of a volume makes no difference to opening it.

use std::sync::{Arc, Once};

use super::backup::{Source, find_superblock};
use super::layout::geometry::Geometry;
use super::layout::group::Descriptor;
use super::layout::inode::Inode;
use super::layout::journal::Checksums;
use super::layout::parsing::{structure_at, zero_extended};
use super::layout::superblock::Superblock;
use super::layout::units::{Block, InodeNumber};
use super::overlay::ReplayedBlocks;
use crate::device::{Access, BlockDevice, Storage, Window};
use crate::driver::cache::Cache;
use crate::error::{Error, ErrorKind, Result, damaged};
use crate::partition::Region;

pub(super) type Bytes = Arc<[u8]>;

pub(super) struct Disk {
    pub storage: Storage,
    pub superblock: Superblock,
    pub source: Source,
    pub geometry: Geometry,
    pub overlay: ReplayedBlocks,
    /// How many bytes each of the four caches may take. The driver has the other two.
    pub cache_share: u64,
    /// Each is filed with the i-node that it has been verified for, if any.
    blocks: Cache<(Block, Option<InodeNumber>), Bytes>,
    inodes: Cache<InodeNumber, Arc<Inode>>,
    /// Whether the holes of a file can be believed.
    pub true_holes: Cache<InodeNumber, bool>,
    backup_warning: Once,
}

impl Disk {
    /// The volume as it is on the device, without what its journal holds.
    pub fn open(window: Window, cache_size: u64) -> Result<Self> {
        let found = find_superblock(Region::whole(&window))?;
        let found = found.ok_or_else(|| damaged("the superblock of ext is gone"))?;
        Self::new(Storage::new(window, Access::Read, 0), found, cache_size / 4)
    }

    /// The same volume with `overlay` on it, which may have a newer superblock too.
    pub fn with_overlay(mut self, overlay: ReplayedBlocks) -> Result<Self> {
        self.overlay = overlay;
        let (place, mut superblock) = (self.geometry.superblock_block(), self.superblock);
        if self.overlay.copy_of(place).is_some() {
            let offset = (Superblock::OFFSET % self.geometry.block_size) as usize;
            superblock = structure_at::<Superblock>(&self.read_block(place)?, offset)
                .filter(|new| new.s_log_block_size == superblock.s_log_block_size)
                .ok_or_else(|| damaged("its superblock has another size of block"))?;
        }
        Ok(Self {
            overlay: self.overlay,
            ..Self::new(self.storage, (superblock, self.source), self.cache_share)?
        })
    }

    fn new(
        storage: Storage,
        (superblock, source): (Superblock, Source),
        cache_share: u64,
    ) -> Result<Self> {
        let geometry = Geometry::parse(&superblock).map_err(|it| it.about("the superblock"))?;
        if let Some(feature) = geometry.features.unreadable().first() {
            let message =
                format!("the volume has the feature {feature}, which cannot be read here");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(Self {
            storage,
            superblock,
            source,
            geometry,
            overlay: ReplayedBlocks::new(Checksums::None),
            cache_share,
            blocks: Cache::new(cache_share, |block| block.len()),
            inodes: Cache::new(cache_share, |inode| size_of::<Inode>() + inode.bytes.len()),
            true_holes: Cache::new(cache_share / 16, |_| 0),
            backup_warning: Once::new(),
        })
    }

    /// How many bytes of the volume there really are. This bounds what a structure may claim.
    pub fn present_size(&self) -> u64 {
        self.storage.device().size().min(self.geometry.volume_size())
    }

    /// Reads around the cache.
    pub fn read_block(&self, block: Block) -> Result<Vec<u8>> {
        let copy = self.overlay.copy_of(block);
        let mut bytes = vec![0; self.geometry.block_size as usize];
        self.storage.read(&mut bytes, self.offset_of(block))?;
        copy.map_or(Ok(()), |copy| self.overlay.restore(copy, &mut bytes)).map(|()| bytes)
    }

    /// Where the newest content of a block is, which may be in the journal.
    pub fn offset_of(&self, block: Block) -> u64 {
        self.geometry.offset_of(self.overlay.copy_of(block).map_or(block, |copy| copy.place))
    }

    /// Reads through the cache a block that another structure leads to.
    pub fn block(&self, block: Block) -> Result<Bytes> {
        self.verified_block(block, None, |_| Ok(()))
    }

    /// The same for a block that is part of an i-node. It is verified once while it stays cached.
    pub fn verified_block(
        &self,
        block: Block,
        owner: Option<InodeNumber>,
        verify: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<Bytes> {
        self.blocks.get_or_load((block, owner), || {
            self.geometry.check_blocks(block, 1)?;
            let bytes = self.read_block(block)?;
            verify(&bytes).map(|()| bytes.into())
        })
    }

    /// The first copy of a descriptor, which alone has the right counts and flags.
    pub fn descriptor(&self, group: u32) -> Result<Descriptor> {
        let (descriptor, sound) =
            self.descriptor_in(self.geometry.descriptor_place(group).0, group)?;
        sound.map(|()| descriptor)
    }

    /// A sound backup of a descriptor. It knows where the parts of its group are, which never move.
    pub fn backup_descriptor(&self, group: u32) -> Option<Descriptor> {
        let blocks = self.geometry.descriptor_backups(group).into_iter();
        let mut copies = blocks.filter_map(|block| self.descriptor_in(block, group).ok());
        copies.find_map(|(descriptor, sound)| sound.is_ok().then_some(descriptor))
    }

    /// Also returns whether it is sound.
    fn descriptor_in(&self, block: Block, group: u32) -> Result<(Descriptor, Result<()>)> {
        let about = |error: Error| error.about(format_args!("the descriptor of group {group}"));
        let (block, (_, offset)) =
            (self.block(block).map_err(about)?, self.geometry.descriptor_place(group));
        let bytes = &block[offset..][..self.geometry.descriptor_size];
        let descriptor: Descriptor = zero_extended(bytes);
        let sound = descriptor.verify(bytes, group, &self.geometry, &self.superblock.s_uuid);
        Ok((descriptor, sound.map_err(about)))
    }

    /// Where a group's i-nodes start, and whether a sound descriptor says so.
    fn inode_table(&self, group: u32) -> Result<(Block, Result<()>)> {
        let first = self.descriptor_in(self.geometry.descriptor_place(group).0, group);
        if let Ok((_, Err(flaw))) | Err(flaw) = &first
            && let Some(backup) = self.backup_descriptor(group)
        {
            self.backup_warning.call_once(|| log::warn!("{flaw}; its backup is used"));
            return Ok((backup.inode_table(), Ok(())));
        }
        first.map(|(descriptor, sound)| (descriptor.inode_table(), sound))
    }

    /// An i-node that is in use and sound.
    pub fn inode(&self, number: InodeNumber) -> Result<Arc<Inode>> {
        let load = || {
            let (inode, _) = self.inode_as_it_is(number)?;
            inode.verify(&self.geometry).map(|()| Arc::new(inode))
        };
        self.inodes.get_or_load(number, || load().map_err(|error| error.about(number)))
    }

    /// An i-node that has not been verified, and the byte of the volume where it was found.
    pub fn inode_as_it_is(&self, number: InodeNumber) -> Result<(Inode, u64)> {
        let geometry = &self.geometry;
        let (group, offset) = geometry.inode_place(number)?;
        let (table, sound) = self.inode_table(group)?;
        let block = table.plus(offset / geometry.block_size);
        let within = offset % geometry.block_size;
        let read = self.block(block).map(|bytes| {
            Inode::decode(number, &bytes[within as usize..][..geometry.inode_size], geometry)
        });
        // An i-node's checksum covers its number, so a right one proves that the table was found.
        let is_proven = |it: &Inode| it.checksum_seed.is_some() && it.verify_checksum().is_ok();
        match sound {
            Err(error) if !read.as_ref().is_ok_and(is_proven) => Err(error),
            _ => Ok((read?, self.offset_of(block) + within)),
        }
    }
}
