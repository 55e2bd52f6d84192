//! Writing what is recovered into a folder of the host.
//!
//! Everything is made one name at a time from an open directory, exclusively and without following
//! links. So nothing is overwritten, and neither a name nor a link leads out of the folder. A file
//! that an earlier run has recovered is not made again.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, OFlags, mkdirat, openat, unlinkat};
use rustix::io::Errno;

use crate::driver::Piece;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::deleted::{DeletedFiles, FoundItem};
use crate::jobs::{ItemId, Tree};
use crate::tools::copy::{FileId, HostFlush};

/// The most bytes in a name on Linux. A name of 255 UTF-16 units can take three times as many.
const MAX_NAME_BYTES: usize = 255;
const CHUNK: u64 = 1 << 20;

pub(crate) struct Recovery<'a> {
    found: &'a DeletedFiles,
    folder: PathBuf,
    top: File,
    /// The directory last used. Keeping all above it open could use up the process's descriptors.
    current: Option<(ItemId, File)>,
    /// What each item is called on the host.
    names: HashMap<ItemId, String>,
    /// The last number tried for a name in a directory.
    numbers: HashMap<(ItemId, &'a str), u32>,
    made_directories: Vec<ItemId>,
    /// The files that stand for an item. Two items can be alike, and each gets its own.
    taken: HashSet<FileId>,
    flush: HostFlush,
}

impl<'a> Recovery<'a> {
    /// Makes `folder` if it is not there.
    pub fn new(found: &'a DeletedFiles, folder: &Path) -> Result<Self> {
        let top = std::fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let action = format!("cannot use {} as the folder to recover into", folder.display());
        Ok(Self {
            found,
            folder: folder.to_owned(),
            top: top.map_err(|cause| Error::io(action, cause))?,
            current: None,
            names: HashMap::new(),
            numbers: HashMap::new(),
            made_directories: Vec::new(),
            taken: HashSet::new(),
            flush: HostFlush::default(),
        })
    }

    /// Recovers one item, and tells `progress` of each lot of bytes. A failure leaves no part of it.
    pub fn recover(&mut self, id: ItemId, progress: impl Fn(u64)) -> Result<()> {
        let item = self.item(id);
        if item.is_directory {
            return self.enter(id).map(drop).map_err(|cause| self.failure(id, cause));
        }
        let directory = self.enter(item.parent).map_err(|cause| self.failure(id, cause))?;
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let create = |this: &Self, name: &str| match openat(
            &directory,
            name,
            flags,
            Mode::from_raw_mode(0o666),
        ) {
            Err(Errno::EXIST) => {
                this.earlier_copy(id, &directory, name).map(|it| (it, false)).ok_or(Errno::EXIST)
            }
            created => created.map(|it| (File::from(it), true)),
        };
        let created = self.under_free_name(id, create);
        let (file, is_new) = created.map_err(|cause| self.failure(id, cause))?;
        if is_new {
            self.fill(id, &file, progress).inspect_err(|_| {
                unlinkat(&directory, self.name(id), AtFlags::empty()).ok();
            })?;
        }
        self.taken.extend(file.metadata().map(|it| FileId::of(&it)));
        let added = self.flush.add(file).and_then(|()| self.flush.add(directory));
        added.map_err(|cause| self.failure(id, cause))
    }

    /// The file `name`, if it is just what recovering the item would make.
    fn earlier_copy(&self, id: ItemId, directory: &File, name: &str) -> Option<File> {
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = File::from(openat(directory, name, flags, Mode::empty()).ok()?);
        let (metadata, item) = (file.metadata().ok()?, self.item(id));
        // The host's filesystem may have rounded the time.
        let gap = metadata.modified().ok()?.duration_since(item.modified_time());
        let is_alike = metadata.is_file()
            && metadata.len() == item.size
            && gap.unwrap_or_else(|it| it.duration()).as_secs() < 2
            && !self.taken.contains(&FileId::of(&metadata));
        let compare = |bytes: &[u8], position| {
            let mut present = vec![0; bytes.len()];
            let is_equal = file.read_exact_at(&mut present, position).is_ok() && present == bytes;
            if is_equal { Ok(()) } else { Err(ErrorKind::AlreadyExists.into()) }
        };
        (is_alike && self.read(id, compare).is_ok()).then_some(file)
    }

    /// Where an item has been put.
    pub fn path(&self, id: ItemId) -> PathBuf {
        let names: Vec<_> = self.found.items.ancestry(id).map(|id| self.name(id)).collect();
        self.folder.join(names.into_iter().rev().collect::<PathBuf>())
    }

    /// Gives the new directories their times, now that nothing more goes into them, and puts all on
    /// the medium: the next step is often to format the card.
    pub fn finish(&mut self) -> Result<()> {
        for id in std::mem::take(&mut self.made_directories) {
            let directory = self.enter(id).and_then(|it| self.set_time(id, &it).map(|()| it));
            directory.and_then(|it| self.flush.add(it)).map_err(|cause| self.failure(id, cause))?;
        }
        self.flush.add_name(&self.folder);
        let flushed = self.top.try_clone().and_then(|top| self.flush.add(top));
        flushed.and_then(|()| self.flush.run()).map_err(|cause| self.failure(ItemId::ROOT, cause))
    }

    fn item(&self, id: ItemId) -> &'a FoundItem {
        &self.found.items[id.0]
    }

    fn name(&self, id: ItemId) -> &str {
        self.names.get(&id).unwrap_or(&self.item(id).name)
    }

    fn failure(&self, id: ItemId, cause: io::Error) -> Error {
        Error::io(format_args!("cannot write {}", self.path(id).display()), cause)
    }

    /// Opens a directory, making it and those above it as needed.
    fn enter(&mut self, id: ItemId) -> io::Result<File> {
        let start = self.current.take();
        let is_start = |id| start.as_ref().is_some_and(|(it, _)| *it == id);
        let way: Vec<_> = self.found.items.ancestry(id).take_while(|&id| !is_start(id)).collect();
        let way_starts_at = way.last().map_or(id, |&first| self.item(first).parent);
        let mut directory = match start {
            Some((current, open)) if current == way_starts_at => open,
            _ => self.top.try_clone()?,
        };
        for step in way.into_iter().rev() {
            directory = self.open_directory(&directory, step)?;
        }
        self.current = Some((id, directory.try_clone()?));
        Ok(directory)
    }

    /// A directory that is there already is used. A link or a file of its name is not.
    fn open_directory(&mut self, parent: &File, id: ItemId) -> io::Result<File> {
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let open = |name: &str| openat(parent, name, flags, Mode::empty()).map(File::from);
        if let Some(name) = self.names.get(&id) {
            return Ok(open(name)?);
        }
        let make = |_: &Self, name: &str| match mkdirat(parent, name, Mode::from_raw_mode(0o777)) {
            Err(Errno::EXIST) => open(name).map(|it| (it, false)).or(Err(Errno::EXIST)),
            made => made.and_then(|()| open(name)).map(|it| (it, true)),
        };
        let (directory, is_new) = self.under_free_name(id, make)?;
        self.made_directories.extend(is_new.then_some(id));
        Ok(directory)
    }

    /// Calls `create` with the item's name, and then with numbered ones, until one is not taken.
    fn under_free_name<T>(
        &mut self,
        id: ItemId,
        create: impl Fn(&Self, &str) -> rustix::io::Result<T>,
    ) -> io::Result<T> {
        let item = self.item(id);
        let mut number = 1;
        loop {
            let name = numbered(&item.name, number);
            match create(self, &name) {
                Err(Errno::EXIST) => {
                    let last = self.numbers.entry((item.parent, &item.name)).or_insert(1);
                    *last += 1;
                    number = *last;
                }
                created => return Ok(created.inspect(|_| drop(self.names.insert(id, name)))?),
            }
        }
    }

    /// What is lost stays a hole, which reads as zeros.
    fn fill(&self, id: ItemId, file: &File, progress: impl Fn(u64)) -> Result<()> {
        self.read(id, |bytes, position| {
            progress(bytes.len() as u64);
            file.write_all_at(bytes, position).map_err(|cause| self.failure(id, cause))
        })?;
        let finished = file.set_len(self.item(id).size).and_then(|()| self.set_time(id, file));
        finished.map_err(|cause| self.failure(id, cause))
    }

    /// Hands what is left of a file to `take`, each lot of bytes with its position.
    fn read(&self, id: ItemId, take: impl Fn(&[u8], u64) -> Result<()>) -> Result<()> {
        let (content, size) = (&self.found.content, self.item(id).size);
        let unreadable = |error: Error| error.about(self.found.items.path(id));
        let (mut position, mut buffer) = (0, Vec::new());
        for piece in content.pieces(id) {
            let piece = piece.map_err(unreadable)?;
            let length = piece.len().min(size - position);
            match piece {
                Piece::Stored(span) => {
                    for done in (0..length).step_by(CHUNK as usize) {
                        buffer.resize(CHUNK.min(length - done) as usize, 0);
                        let read = content.storage().read(&mut buffer, span.start + done);
                        read.map_err(unreadable)?;
                        take(&buffer, position + done)?;
                    }
                }
                Piece::Bytes(bytes) => take(&bytes[..length as usize], position)?,
                Piece::Zeros(_) => {}
            }
            position += length;
        }
        Ok(())
    }

    fn set_time(&self, id: ItemId, file: &File) -> io::Result<()> {
        file.set_modified(self.item(id).modified_time())
    }
}

/// `name` for number 1, `name (2).ext` for 2, and so on; shortened to what the host allows.
fn numbered(name: &str, number: u32) -> String {
    let dot = name.rfind('.').filter(|&at| at > 0 && name.len() - at <= 16);
    let (base, extension) = name.split_at(dot.unwrap_or(name.len()));
    let tail = if number == 1 { extension.to_owned() } else { format!(" ({number}){extension}") };
    let fits = |&(at, it): &(usize, char)| at + it.len_utf8() + tail.len() <= MAX_NAME_BYTES;
    base.char_indices().take_while(fits).map(|(_, it)| it).chain(tail.chars()).collect()
}
