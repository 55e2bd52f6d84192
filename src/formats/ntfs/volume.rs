//! An open volume. Nothing in it changes but its caches, so any number of threads can read at once.

use std::sync::Arc;

use super::directory::{BlockCache, Directory, Index, node_weight};
use super::disk::Disk;
use super::file::File;
use super::layout::attribute::AttributeType;
use super::layout::bytes::units;
use super::layout::index::IndexEntry;
use super::layout::name;
use super::layout::reference::{RecordNumber, Reference};
use super::layout::upcase::Upcase;
use super::mft::Mft;
use super::role::Role;
use crate::device::Window;
use crate::driver::NodeKind;
use crate::driver::cache::Cache;
use crate::error::{ErrorKind, Result, damaged};

/// A path has at most 32,767 units, so no sound tree is deeper.
const MAX_DEPTH: usize = 16 << 10;
/// The most that `$AttrDef` allows, which is 128 units.
const MAX_LABEL_SIZE: u64 = 256;

pub(super) struct Volume {
    pub mft: Mft,
    pub upcase: Upcase,
    files: Cache<RecordNumber, Arc<File>>,
    indexes: Cache<RecordNumber, Arc<Index>>,
    blocks: BlockCache,
}

impl Volume {
    /// It reads the boot sector, the MFT's own records and `$UpCase`, whatever the volume's size.
    pub fn open(window: Window, cache_size: u64) -> Result<Self> {
        let mut mft = Mft::open(window)?;
        let upcase = read_upcase(&mft).map_err(|flaw| {
            mft.problems.push(format!("$UpCase is damaged ({flaw}), so the usual table is used"));
        });
        Ok(Self {
            mft,
            upcase: upcase.unwrap_or_else(|()| Upcase::usual()),
            files: Cache::new(cache_size / 8 * 3, |file| file.weight()),
            indexes: Cache::new(cache_size / 8, |index| index.weight()),
            blocks: Cache::new(cache_size / 2, |node| node_weight(node)),
        })
    }

    pub fn disk(&self) -> &Disk {
        &self.mft.disk
    }

    pub fn file(&self, number: RecordNumber) -> Result<Arc<File>> {
        self.files.get_or_load(number, || self.mft.file(number).map(Arc::new))
    }

    /// The file that `reference` means, if that is still there.
    pub fn follow(&self, reference: Reference) -> Result<Arc<File>> {
        let file = self.file(reference.number())?;
        file.check_is(reference).map(|()| file)
    }

    pub fn role(&self, file: &File) -> Result<Role> {
        Role::of(file, self.disk())
    }

    pub fn directory(&self, number: RecordNumber) -> Result<Directory<'_>> {
        let index = self.indexes.get_or_load(number, || {
            let file = self.file(number)?;
            match self.role(&file)?.kind() {
                NodeKind::Directory => Index::of(&file, self.disk()).map(Arc::new),
                _ => Err(ErrorKind::NotADirectory.into()),
            }
        })?;
        Ok(Directory { index, disk: self.disk(), cache: &self.blocks, upcase: &self.upcase })
    }

    /// Fails if the root cannot be read, for then no path leads anywhere.
    pub fn check_root(&self) -> Result<()> {
        self.directory(RecordNumber::ROOT).map(drop).map_err(|error| match error.kind() {
            ErrorKind::NotADirectory => damaged("the record of the root is no directory's"),
            _ => error.about("the root directory"),
        })
    }

    /// The entry of a `directory` that answers to a name as it is `shown`, in any case, or as a DOS alias.
    pub fn find(&self, directory: RecordNumber, shown: &[u16]) -> Result<Option<IndexEntry>> {
        let directory = self.directory(directory)?;
        match (directory.find(shown), name::unescaped(shown)) {
            (Ok(None) | Err(_), Some(stored)) => directory.find(&stored),
            (found, _) => found,
        }
    }

    /// The name under which the file of an `entry` is listed, which is never an alias.
    pub fn listed_name(&self, entry: &IndexEntry) -> Vec<u8> {
        let file = entry.key.is_alias().then(|| self.follow(entry.file).ok()).flatten();
        let long = file.as_ref().and_then(|file| file.long_name_in(entry.key.parent.number()));
        name::to_bytes(&long.unwrap_or(&entry.key).name)
    }

    /// A file and the directories above it, without the root.
    pub fn ancestry(&self, mut number: RecordNumber) -> Result<Vec<Arc<File>>> {
        let mut files = Vec::new();
        while number != RecordNumber::ROOT {
            let file = self.file(number)?;
            let name = file.first_name().filter(|_| files.len() < MAX_DEPTH);
            number = name
                .ok_or_else(|| damaged("no name leads from it to the root").about(number))?
                .parent
                .number();
            files.push(file);
        }
        Ok(files)
    }

    /// One of a file's paths, for people to read.
    pub fn path(&self, number: RecordNumber) -> String {
        let Ok(files) = self.ancestry(number) else { return number.to_string() };
        let names = files.iter().rev().filter_map(|file| file.first_name());
        format!("/{}", Vec::from_iter(names.map(|it| name::to_text(&it.name))).join("/"))
    }

    pub fn label(&self) -> Result<Option<String>> {
        let file = self.file(RecordNumber::VOLUME)?;
        let Some(stream) = file.stream(AttributeType::VOLUME_NAME, &[]) else { return Ok(None) };
        let label = units(&self.disk().read_whole(stream, MAX_LABEL_SIZE)?);
        Ok(Some(String::from_utf16_lossy(&label)).filter(|label| !label.is_empty()))
    }
}

fn read_upcase(mft: &Mft) -> Result<Upcase> {
    let file = mft.file(RecordNumber::UPCASE)?;
    Upcase::parse(&mft.disk.read_whole(file.require(AttributeType::DATA, &[])?, Upcase::SIZE)?)
}
