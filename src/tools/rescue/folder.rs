//! Writing into a folder of the host.
//!
//! Everything is made one name at a time from an open directory, exclusively and without following
//! links. So nothing is overwritten, and neither a name nor a link leads out of the folder. A file
//! that an earlier run has saved is not made again. A new one gets its name only when it is filled.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;
use rustix::fs::{
    AtFlags, Mode, OFlags, RenameFlags, linkat, mkdirat, openat, readlinkat, renameat,
    renameat_with, statat, symlinkat, unlinkat,
};
use rustix::io::Errno;

use super::catalog::{Catalog, Item};
use super::content::{Content, Part};
use super::reading::{Evidence, Reader};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::ItemId;
use crate::tools::copy::{FileId, HostFlush};

/// The most bytes in a name on Linux. A name of 255 UTF-16 units can take three times as many.
const MAX_NAME_BYTES: usize = 255;

pub(crate) struct Folder {
    path: PathBuf,
    pub(super) top: File,
    /// The directory last used. Keeping all above it open could use up the process's descriptors.
    current: Option<(ItemId, File)>,
    /// The number that each item has in its name on the host. Most have 1, which is left out.
    numbers: HashMap<ItemId, u32>,
    /// The last number tried for a name in a directory.
    last_numbers: HashMap<(ItemId, OsString), u32>,
    made_directories: Vec<ItemId>,
    /// The files that stand for an item. Two items can be alike, and each gets its own.
    taken: HashSet<FileId>,
    /// The name of the file that is being filled.
    unfinished: String,
    flush: HostFlush,
}

/// What saving a file needs of the disk.
pub(super) struct Source<'a, 'b> {
    pub reader: &'a mut Reader<'b>,
    /// The bytes of the disk that an earlier run has saved.
    pub finished: &'a RangeSet<u64>,
    /// This hears of each lot of bytes, and can stop the copy.
    pub progress: &'a dyn Fn(u64) -> Result<()>,
}

/// What has been found under a name that can be used.
enum Opened {
    New,
    /// An earlier run has left this part of the file, or all of it.
    Begun,
    /// It is just what saving would make.
    Equal(Evidence),
}

impl Folder {
    /// Makes the folder if it is not there.
    pub(super) fn new(path: &Path) -> Result<Self> {
        let top = std::fs::create_dir_all(path).and_then(|()| File::open(path));
        let action = format!("cannot use {} as the folder to recover into", path.display());
        Ok(Self {
            path: path.to_owned(),
            top: top.map_err(|cause| Error::io(action, cause))?,
            current: None,
            numbers: HashMap::default(),
            last_numbers: HashMap::default(),
            made_directories: Vec::new(),
            taken: HashSet::default(),
            unfinished: format!(".userfat-{:08x}", RandomState::new().hash_one(path) as u32),
            flush: HostFlush::default(),
        })
    }

    /// Where an item has been put, if it has.
    pub fn saved_path(&self, catalog: &Catalog, id: ItemId) -> Option<PathBuf> {
        self.numbers.contains_key(&id).then(|| self.path.join(self.place(catalog, id)))
    }

    /// Saves a directory or a link, or a file, whose bytes then tell more of it. A failure leaves
    /// no part of a new one.
    pub(super) fn save(
        &mut self,
        catalog: &Catalog,
        id: ItemId,
        source: Source<'_, '_>,
    ) -> Result<Option<Evidence>> {
        let item = &catalog[id];
        let entered = self.enter(catalog, if item.is_directory() { id } else { item.parent });
        let directory = entered.map_err(|cause| self.failure(catalog, id, cause))?;
        let evidence = match &item.content {
            _ if item.is_directory() || self.link(catalog, id, &directory) => None,
            Content::Target(target) => {
                let is_there = |name: &OsStr| {
                    readlinkat(&directory, name, [])
                        .is_ok_and(|it| it.as_bytes() == target.as_bytes())
                };
                let made = self.under_free_name(item, id, |_, name| {
                    match symlinkat(target, &directory, name) {
                        Err(Errno::EXIST) if is_there(name) => Ok(()),
                        made => made,
                    }
                });
                made.map(|()| None).map_err(|cause| self.failure(catalog, id, cause))?
            }
            _ => Some(self.save_file(catalog, id, &directory, source)?),
        };
        self.flush.add(directory).map_err(|cause| self.failure(catalog, id, cause))?;
        Ok(evidence)
    }

    /// Removes a file that has just been saved, and has turned out to be worthless.
    pub(super) fn discard(&mut self, catalog: &Catalog, id: ItemId) {
        if let Ok(directory) = self.enter(catalog, catalog[id].parent) {
            unlinkat(&directory, self.name(catalog, id), AtFlags::empty()).ok();
        }
        self.forget(catalog, id);
    }

    fn forget(&mut self, catalog: &Catalog, id: ItemId) {
        self.numbers.remove(&id);
        self.last_numbers.remove(&(catalog[id].parent, catalog[id].name.clone()));
    }

    /// Makes another name for a file that is saved. Without that, it is copied again.
    fn link(&mut self, catalog: &Catalog, id: ItemId, directory: &File) -> bool {
        let Some(first) = catalog[id].hard_link.filter(|it| self.numbers.contains_key(it)) else {
            return false;
        };
        let (Ok(other), old) =
            (self.enter(catalog, catalog[first].parent), self.name(catalog, first))
        else {
            return false;
        };
        let identity = |directory, name: &OsStr| {
            let status = statat(directory, name, AtFlags::SYMLINK_NOFOLLOW);
            status.map(|it| (it.st_dev, it.st_ino))
        };
        let link = |_: &Self, name: &OsStr| match linkat(
            &other,
            &old,
            directory,
            name,
            AtFlags::empty(),
        ) {
            Err(Errno::EXIST) if identity(directory, name) == identity(&other, &old) => Ok(()),
            // It may be the copy that an earlier run has made, on a host without links.
            Err(_) => Err(Errno::NOTSUP),
            made => made,
        };
        self.under_free_name(&catalog[id], id, link).is_ok()
    }

    fn save_file(
        &mut self,
        catalog: &Catalog,
        id: ItemId,
        directory: &File,
        mut source: Source<'_, '_>,
    ) -> Result<Evidence> {
        let item = &catalog[id];
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let create =
            |this: &Self, name: &OsStr| match statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) {
                Ok(_) => this.earlier_copy(item, directory, name, &mut source).ok_or(Errno::EXIST),
                Err(Errno::NOENT) => match openat(directory, &this.unfinished, flags, mode(item)) {
                    // No other name for the item would help.
                    Err(Errno::EXIST) => Err(Errno::BUSY),
                    created => created.map(|it| (File::from(it), Opened::New)),
                },
                Err(errno) => Err(errno),
            };
        let created = self.under_free_name(item, id, create);
        let (file, opened) = created.map_err(|cause| self.failure(catalog, id, cause))?;
        let failure = |cause| self.failure(catalog, id, cause);
        let (is_new, Source { reader, finished, progress }) =
            (matches!(opened, Opened::New), source);
        let write = |bytes: &[u8], position| {
            file.write_all_at(bytes, position).map_err(failure)?;
            progress(bytes.len() as u64)
        };
        let filled = match opened {
            Opened::Equal(evidence) => Ok(evidence),
            // What is missing stays a hole, and at the end it is left off.
            _ => reader.read(item, (!is_new).then_some((&file, finished)), write).and_then(|it| {
                let length = file.metadata().map_err(failure)?.len();
                file.set_len(it.end.max(length)).map(|()| it).map_err(failure)
            }),
        };
        let dated = set_time(item, &file).map_err(failure);
        let named = filled.and_then(|it| dated.map(|()| it)).and_then(|it| match is_new {
            true => {
                self.give_name(directory, &self.name(catalog, id)).map(|()| it).map_err(failure)
            }
            false => Ok(it),
        });
        let mut evidence = named.inspect_err(|_| {
            unlinkat(directory, &self.unfinished, AtFlags::empty()).ok();
            self.forget(catalog, id);
        })?;
        evidence.is_new = is_new;
        if let Ok(metadata) = file.metadata() {
            self.taken.insert(FileId::of(&metadata));
        }
        self.flush.add(file).map(|()| evidence).map_err(|cause| self.failure(catalog, id, cause))
    }

    fn give_name(&self, directory: &File, name: &OsStr) -> io::Result<()> {
        let old = &self.unfinished;
        Ok(match renameat_with(directory, old, directory, name, RenameFlags::NOREPLACE) {
            // NFS takes no flags. The name was free when the file was begun.
            Err(Errno::INVAL) => renameat(directory, old, directory, name),
            renamed => renamed,
        }?)
    }

    /// The file `name`, if an earlier run has saved `item` in it.
    fn earlier_copy(
        &self,
        item: &Item,
        directory: &File,
        name: &OsStr,
        source: &mut Source<'_, '_>,
    ) -> Option<(File, Opened)> {
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let open = |access| openat(directory, name, flags | access, Mode::empty()).map(File::from);
        let file = open(OFlags::RDONLY).ok()?;
        let metadata = file.metadata().ok()?;
        // The host's filesystem may have rounded the time.
        let gap = metadata.modified().ok()?.duration_since(item.modified_time()?);
        let is_alike = metadata.is_file()
            && metadata.len() <= item.size
            && gap.unwrap_or_else(|it| it.duration()).as_secs() < 2
            && !self.taken.contains(&FileId::of(&metadata));
        // Of several files of one name, only the content tells which is which.
        let has_namesake =
            || statat(directory, numbered(&item.name, 2), AtFlags::SYMLINK_NOFOLLOW).is_ok();
        if !is_alike {
            return None;
        } else if item.spans().any(|span| source.finished.overlaps(&span))
            && !has_namesake()
            && item.parts().all(|part| !matches!(part, Part::Bytes(_)))
        {
            return Some((open(OFlags::RDWR).ok()?, Opened::Begun));
        }
        let compare = |bytes: &[u8], position| {
            let mut present = vec![0; bytes.len()];
            let is_equal = file.read_exact_at(&mut present, position).is_ok() && present == bytes;
            if is_equal { Ok(()) } else { Err(ErrorKind::AlreadyExists.into()) }
        };
        let evidence = source.reader.read(item, None, compare).ok()?;
        (evidence.end == metadata.len()).then_some((file, Opened::Equal(evidence)))
    }

    /// Gives the new directories their times, now that nothing more goes into them, and puts all on
    /// the medium: the next step is often to format the card.
    pub(super) fn finish(&mut self, catalog: &Catalog) -> Result<()> {
        for id in std::mem::take(&mut self.made_directories) {
            let directory = self.enter(catalog, id);
            let directory = directory.and_then(|it| set_time(&catalog[id], &it).map(|()| it));
            let added = directory.and_then(|it| self.flush.add(it));
            added.map_err(|cause| self.failure(catalog, id, cause))?;
        }
        self.flush.add_name(&self.path);
        let flushed = self.top.try_clone().and_then(|top| self.flush.add(top));
        let flushed = flushed.and_then(|()| self.flush.run());
        flushed.map_err(|cause| self.failure(catalog, ItemId::ROOT, cause))
    }

    fn name(&self, catalog: &Catalog, id: ItemId) -> OsString {
        numbered(&catalog[id].name, self.numbers.get(&id).copied().unwrap_or(1))
    }

    fn place(&self, catalog: &Catalog, id: ItemId) -> PathBuf {
        let names = Vec::from_iter(catalog.ancestry(id).map(|id| self.name(catalog, id)));
        names.into_iter().rev().collect()
    }

    fn failure(&self, catalog: &Catalog, id: ItemId, cause: io::Error) -> Error {
        let path = self.path.join(self.place(catalog, id));
        Error::io(format_args!("cannot write {}", path.display()), cause)
    }

    /// Opens a directory, making it and those above it as needed.
    fn enter(&mut self, catalog: &Catalog, id: ItemId) -> io::Result<File> {
        let start = self.current.take();
        let is_start = |id| start.as_ref().is_some_and(|(it, _)| *it == id);
        let way: Vec<_> = catalog.ancestry(id).take_while(|&id| !is_start(id)).collect();
        let way_starts_at = way.last().map_or(id, |&first| catalog[first].parent);
        let mut directory = match start {
            Some((current, open)) if current == way_starts_at => open,
            _ => self.top.try_clone()?,
        };
        for step in way.into_iter().rev() {
            directory = self.open_directory(catalog, &directory, step)?;
        }
        self.current = Some((id, directory.try_clone()?));
        Ok(directory)
    }

    /// A directory that is there already is used. A link or a file of its name is not.
    fn open_directory(&mut self, catalog: &Catalog, parent: &File, id: ItemId) -> io::Result<File> {
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let open = |name: &OsStr| openat(parent, name, flags, Mode::empty()).map(File::from);
        if self.numbers.contains_key(&id) {
            return Ok(open(&self.name(catalog, id))?);
        }
        let make = |_: &Self, name: &OsStr| match mkdirat(parent, name, mode(&catalog[id])) {
            Err(Errno::EXIST) => open(name).map(|it| (it, false)).or(Err(Errno::EXIST)),
            made => made.and_then(|()| open(name)).map(|it| (it, true)),
        };
        let (directory, is_new) = self.under_free_name(&catalog[id], id, make)?;
        self.made_directories.extend(is_new.then_some(id));
        Ok(directory)
    }

    /// Calls `create` with the item's name, and then with numbered ones, until one is not taken.
    fn under_free_name<T>(
        &mut self,
        item: &Item,
        id: ItemId,
        mut create: impl FnMut(&Self, &OsStr) -> rustix::io::Result<T>,
    ) -> io::Result<T> {
        let mut number = 1;
        loop {
            match create(self, &numbered(&item.name, number)) {
                Err(Errno::EXIST) => {
                    let last =
                        self.last_numbers.entry((item.parent, item.name.clone())).or_insert(1);
                    *last += 1;
                    number = *last;
                }
                created => return Ok(created.inspect(|_| _ = self.numbers.insert(id, number))?),
            }
        }
    }
}

/// What is private on the volume stays so, but its new owner can use all of it.
fn mode(item: &Item) -> Mode {
    let (usual, own) = if item.is_directory() { (0o777, 0o700) } else { (0o666, 0o600) };
    Mode::from_raw_mode(item.permissions.map_or(usual, |it| u32::from(it) & 0o777 | own))
}

fn set_time(item: &Item, file: &File) -> io::Result<()> {
    item.modified_time().map_or(Ok(()), |time| file.set_modified(time))
}

/// `name` for number 1, `name (2).ext` for 2, and so on; shortened to what the host allows.
fn numbered(name: &OsStr, number: u32) -> OsString {
    let name = name.as_bytes();
    let dot = name.iter().rposition(|&it| it == b'.').filter(|&at| at > 0 && name.len() - at <= 16);
    let (base, extension) = name.split_at(dot.unwrap_or(name.len()));
    let mark = if number == 1 { String::new() } else { format!(" ({number})") };
    let room = base.len().min(MAX_NAME_BYTES - mark.len() - extension.len());
    let end = str::from_utf8(base).map_or(room, |text| text.floor_char_boundary(room));
    OsString::from_vec([&base[..end], mark.as_bytes(), extension].concat())
}
