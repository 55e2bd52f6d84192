//! The directory that a new volume is filled from: read and checked as a whole, and then copied.
//!
//! Entries go in by name. Each directory gets all its clusters when it is made, and each file when
//! it is opened, so on an empty volume all of them lie in one run.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::unistd::{AccessFlags, faccessat};

use super::identity::Identity;
use super::parameters::Parameters;
use super::{exact_size, invalid};
use crate::error::{Error, ErrorKind, Result};
use crate::fat::bulk::{Siblings, slots_for};
use crate::fat::names::{self, NameRules, fold};
use crate::fat::{FileTimes, MAX_FILE_SIZE, NodeKind};
use crate::layout::entry::Slot;
use crate::layout::records::MAX_SLOTS;
use crate::layout::table::FatType;
use crate::tools::copy::{FileId, Item, Listing, Location, Pump, Visit, Walk, host_error};
use crate::vfs::{Node, Volume, name_text};

pub(super) struct Source {
    /// A label takes a slot of the root.
    pub has_label: bool,
    top: PathBuf,
    /// The root, and then the others in the order that a walk enters them.
    directories: Vec<Directory>,
    /// That of each file.
    sizes: Vec<u64>,
}

struct Directory {
    slots: u32,
    entries: Vec<Entry>,
}

struct Entry {
    name: String,
    /// `None` for a directory.
    size: Option<u64>,
    modified: Option<SystemTime>,
}

/// What an empty volume has to offer.
#[derive(Clone, Copy)]
pub(super) struct Room {
    pub fat_type: FatType,
    pub cluster_size: u32,
    pub clusters: u32,
    /// Of a fixed root.
    pub root_entries: u32,
}

impl From<&Parameters> for Room {
    fn from(parameters @ &Parameters { shape, clusters, .. }: &Parameters) -> Self {
        let (fat_type, cluster_size) = (shape.fat_type, shape.cluster_size);
        Self { fat_type, cluster_size, clusters, root_entries: parameters.root_entries() }
    }
}

/// Reads a tree, and collects all that is wrong with it.
pub(super) struct Scanner {
    pub rules: NameRules,
    pub follow_links: bool,
    /// The image that is being formatted.
    pub image: Option<FileId>,
    pub problems: Vec<Error>,
}

impl Scanner {
    pub fn scan(mut self, top: &Path) -> Result<Source> {
        let item = Location::on_host(top.join("")).item().map_err(|it| it.about(top.display()))?;
        let mut walk = Walk::new(top);
        let mut directories = Vec::from_iter(self.enter(&mut walk, &item, 0));
        while let Some(visit) = walk.advance() {
            if let Visit::Entry(_, Ok(directory)) = visit {
                directories.extend(self.enter(&mut walk, &directory, 2));
            }
        }
        if let Some(first) = self.problems.first() {
            let lines = self.problems.iter().map(|problem| format!("\n  {problem}"));
            let message =
                format!("{} cannot be stored:{}", top.display(), String::from_iter(lines));
            return Err(Error::new(first.kind(), message));
        }
        let sizes =
            directories.iter().flat_map(|it| &it.entries).filter_map(|it| it.size).collect();
        Ok(Source { has_label: false, top: top.to_owned(), directories, sizes })
    }

    /// Checks the directory that `walk` stands at, and has the walk visit its subdirectories.
    fn enter(&mut self, walk: &mut Walk<()>, directory: &Item, dots: u32) -> Option<Directory> {
        let listing = self.note(walk.list(directory, self.follow_links), walk.path())?;
        let (mut entries, mut subdirectories) = (Vec::<Entry>::new(), Listing::new());
        for (name, item) in listing {
            let path = walk.path().join(&name);
            let checked = name_text(&name).and_then(|it| check_name(it, entries.last(), &path));
            let (text, item) = (self.note(checked, &path), self.note(item, &path));
            let Some(item) = item else { continue };
            let size = (!item.is_dir()).then(|| item.size());
            entries.extend(text.map(|name| Entry { name, size, modified: item.modified() }));
            if item.is_dir() {
                subdirectories.push((name, Ok(item)));
            } else {
                self.note(self.check_file(&item, &path), &path);
            }
        }
        let slots = entries
            .iter()
            .map(|it| slots_for(&it.name, &self.rules))
            .fold(dots, u32::saturating_add);
        if slots > MAX_SLOTS {
            self.problems.push(too_many_names(slots, MAX_SLOTS).about(walk.path().display()));
        }
        walk.enter(directory.file_id(), subdirectories, ());
        Some(Directory { slots, entries })
    }

    fn check_file(&self, file: &Item, path: &Path) -> Result<()> {
        if file.file_id() == self.image {
            Err(invalid("is the image itself"))
        } else if file.size() > MAX_FILE_SIZE {
            Err(Error::from(ErrorKind::FileTooLarge)
                .about(format_args!("has {} bytes", file.size())))
        } else {
            faccessat(AT_FDCWD, path, AccessFlags::R_OK, AtFlags::AT_EACCESS)
                .or_else(|_| std::fs::File::open(path).map(drop).map_err(host_error))
        }
    }

    fn note<T>(&mut self, outcome: Result<T>, path: &Path) -> Option<T> {
        outcome.map_err(|error| self.problems.push(error.about(path.display()))).ok()
    }
}

/// Names come sorted whatever their case, so a clash is with the one `before`.
fn check_name(name: &str, before: Option<&Entry>, path: &Path) -> Result<String> {
    if name.ends_with('.') {
        return Err(Error::new(ErrorKind::InvalidName, "a FAT name cannot end with a dot"));
    }
    names::validate(name)?;
    match before.filter(|before| fold(&before.name) == fold(name)) {
        Some(twin) => {
            let twin = path.with_file_name(&twin.name);
            let message = format!("differs only in case from {}", twin.display());
            Err(Error::new(ErrorKind::AlreadyExists, message))
        }
        None => Ok(name.to_owned()),
    }
}

fn too_many_names(slots: u32, limit: u32) -> Error {
    let message = format!(
        "its entries take {slots} directory slots, and there is room for {limit}; \
         move some into a subdirectory"
    );
    Error::new(ErrorKind::StorageFull, message)
}

impl Source {
    pub fn root_slots(&self) -> u32 {
        self.directories.first().map_or(0, |root| root.slots) + u32::from(self.has_label)
    }

    pub fn total_bytes(&self) -> u64 {
        self.sizes.iter().sum()
    }

    /// The clusters that the tree takes, to the last one.
    pub fn clusters(&self, fat_type: FatType, cluster_size: u32) -> u64 {
        let root = (fat_type == FatType::Fat32).then(|| self.root_slots().max(1));
        let slots = self.directories.iter().skip(1).map(|it| it.slots).chain(root);
        let directories = slots.map(|slots| Slot(slots).position());
        directories
            .chain(self.sizes.iter().copied())
            .map(|it| it.div_ceil(cluster_size.into()))
            .sum()
    }

    pub fn fits(&self, room: Room) -> bool {
        self.root_slots() <= room.root_limit()
            && self.clusters(room.fat_type, room.cluster_size) <= room.clusters.into()
    }

    /// Why the tree does not fit, and the size of a volume in which it would.
    pub fn shortage(&self, room: Room, enough: Option<u64>) -> Error {
        let mut message = if self.root_slots() > room.root_limit() {
            format!(
                "as a {} root, {}",
                room.fat_type,
                too_many_names(self.root_slots(), room.root_limit())
            )
        } else {
            let needed = self.clusters(room.fat_type, room.cluster_size);
            let cluster = exact_size(room.cluster_size.into());
            format!(
                "too little room: it takes {needed} clusters of {cluster}, and the {} volume has {}",
                room.fat_type, room.clusters
            )
        };
        message.extend(enough.map(|size| {
            format!("; it fits a volume of {}, which --size fit makes", exact_size(size))
        }));
        Error::new(ErrorKind::StorageFull, message).about(self.top.display())
    }

    /// Mixes in the names, the sizes and the shape of the tree.
    pub fn identify(&self, identity: Identity) -> Identity {
        self.directories.iter().fold(identity, |identity, directory| {
            directory.entries.iter().fold(identity.absorb(b"/"), |identity, entry| {
                identity
                    .absorb(entry.name.as_bytes())
                    .absorb(&entry.size.unwrap_or(u64::MAX).to_le_bytes())
            })
        })
    }

    /// Copies the tree to an empty volume. No time is set later than `latest`.
    pub fn fill(
        &self,
        volume: &Volume,
        latest: Option<SystemTime>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let (mut directories, mut pump) = (self.directories.iter(), Pump::new());
        let mut enter = |node: Node, times: FileTimes| {
            let Directory { slots, entries } = directories.next().ok_or(ErrorKind::NotFound)?;
            node.reserve_slots(if node.is_root() { self.root_slots() } else { *slots })?;
            let siblings = Siblings::new(entries.iter().map(|entry| &*entry.name));
            Ok::<_, Error>((node, times, siblings, entries.iter()))
        };
        let mut open = vec![enter(volume.node(Path::new("/"))?, FileTimes::new())?];
        let mut path = self.top.clone();
        while let Some((directory, times, siblings, rest)) = open.last_mut() {
            let Some(entry) = rest.next() else {
                directory.set_times(*times)?;
                open.pop();
                path.pop();
                continue;
            };
            path.push(&entry.name);
            let about = |error: Error| error.about(path.display());
            let kind = if entry.size.is_some() { NodeKind::File } else { NodeKind::Directory };
            let node = directory.create(&entry.name, kind, siblings).map_err(about)?;
            if let Some(size) = entry.size {
                copy_file(&path, size, &node, &mut pump, progress)?;
                node.set_times(entry.times(latest))?;
                path.pop();
            } else {
                open.push(enter(node, entry.times(latest)).map_err(about)?);
            }
        }
        Ok(())
    }
}

fn copy_file(
    path: &Path,
    size: u64,
    node: &Node,
    pump: &mut Pump,
    progress: &mut dyn FnMut(u64),
) -> Result<()> {
    let about = |error: Error| error.about(path.display());
    let mut source = std::fs::File::open(path).map_err(host_error).map_err(about)?;
    let mut target = node.open_to_write().map_err(about)?;
    target.reserve(size).map_err(about)?;
    match pump.run((&mut source, path), (&mut target, path), size, progress)? {
        copied if copied == size => Ok(()),
        copied => {
            let message = format!("has changed meanwhile, from {size} bytes to {copied}");
            Err(about(Error::new(ErrorKind::Io, message)))
        }
    }
}

impl Entry {
    fn times(&self, latest: Option<SystemTime>) -> FileTimes {
        let modified = self.modified.into_iter().chain(latest).min();
        modified.into_iter().fold(FileTimes::new(), FileTimes::set_modified)
    }
}

impl Room {
    fn root_limit(&self) -> u32 {
        if self.fat_type == FatType::Fat32 { MAX_SLOTS } else { self.root_entries }
    }
}
