//! The calls that read a volume.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::HashMap;

use super::bitmap::Bitmap;
use super::content::Content;
use super::entries::is_root_itself;
use super::file::File;
use super::layout::attribute::AttributeType;
use super::layout::geometry::MAX_BYTES;
use super::layout::index::{DIRECTORY_INDEX, IndexEntry};
use super::layout::reference::RecordNumber;
use super::layout::values::StandardInformation;
use super::layout::{name, time};
use super::links;
use super::node::Node;
use super::role::Role;
use super::state::State;
use super::stream::Stream;
use super::volume::Volume;
use crate::device::{Storage, Window, acquire};
use crate::driver::cache::Cache;
use crate::driver::{
    Attributes, Child, Driver, Metadata, NodeId, NodeKind, Piece, Properties, Space, Streams,
    VolumeOptions,
};
use crate::error::{Error, ErrorKind, Result, damaged};

const XATTR_PREFIX: &str = "user.";
/// Streams that are files are not listed, so this attribute names them, as it does in ntfs-3g.
const STREAM_LIST_XATTR: &str = "ntfs.streams.list";
const MAX_XATTR_SIZE: u64 = 64 << 10;

pub(super) struct NtfsDriver {
    volume: Volume,
    properties: Properties,
    streams: Streams,
    show_system_files: bool,
    /// With how often each is open. The runs of a large file may not fit the cache.
    open_files: Mutex<HashMap<NodeId, (Arc<File>, u64)>>,
    /// Decompressed units, by their node and their first byte.
    units: Cache<(NodeId, u64), Arc<Vec<u8>>>,
    used_clusters: OnceLock<u64>,
}

impl NtfsDriver {
    pub fn open(window: Window, options: &VolumeOptions) -> Result<Self> {
        let for_units = options.cache_size / 8;
        let volume = Volume::open(window, options.cache_size - for_units)?;
        volume
            .check_root()
            .map_err(|it| it.with_advice("only `userfat rescue` can reach the files below it"))?;
        let disk = volume.disk();
        if disk.is_opened_by_backup {
            log::warn!("the boot sector is ruined, so its backup is used");
        }
        for warning in volume.mft.problems.iter().chain(&State::of(&volume).warning()) {
            log::warn!("{warning}");
        }
        let properties = Properties {
            cluster_size: disk.geometry.cluster_size as u32,
            largest_file: MAX_BYTES,
            longest_name: name::MAX_UNITS as u32,
            serial: Some(disk.serial),
            time_step: time::STEP,
            is_case_sensitive: false,
            xattr_prefixes: match options.streams {
                Streams::Xattr | Streams::Both => &[XATTR_PREFIX],
                Streams::Windows => &[STREAM_LIST_XATTR],
                Streams::None => &[],
            },
        };
        Ok(Self {
            volume,
            properties,
            streams: options.streams,
            show_system_files: options.show_system_files,
            open_files: Mutex::default(),
            units: Cache::new(for_units, |unit| unit.capacity()),
            used_clusters: OnceLock::new(),
        })
    }

    fn file(&self, node: NodeId) -> Result<Arc<File>> {
        match node.into() {
            Node::File(number) | Node::Stream(number, _) => self.volume.file(number),
            Node::Broken(reference) => self.volume.follow(reference),
            Node::Misplaced(number) => {
                Err(damaged("it has another name, or belongs in another directory").about(number))
            }
        }
    }

    fn open_file(&self, node: NodeId) -> Result<Arc<File>> {
        let open = acquire(&self.open_files).get(&node).map(|(file, _)| file.clone());
        open.map_or_else(|| self.file(node), Ok)
    }

    /// The record of a node that should be a directory.
    fn record_of(&self, directory: NodeId) -> Result<RecordNumber> {
        match directory.into() {
            Node::File(number) => Ok(number),
            Node::Stream(..) => Err(ErrorKind::NotADirectory.into()),
            _ => Ok(self.file(directory)?.number),
        }
    }

    /// A named stream is a plain file, whatever it belongs to.
    fn role(&self, node: NodeId, file: &File) -> Result<Role> {
        if let Node::Stream(..) = node.into() { Ok(Role::File) } else { self.volume.role(file) }
    }

    fn content<'a>(&'a self, node: NodeId, file: &'a File) -> Result<Option<Content<'a>>> {
        stream_of(node, file).map(|stream| Content::new(self.volume.disk(), stream)).transpose()
    }

    fn find(&self, directory: RecordNumber, shown: &[u16]) -> Result<Option<Child>> {
        let entry = self.volume.find(directory, shown)?;
        Ok(entry.filter(|entry| !is_root_itself(directory, entry)).map(|entry| Child {
            id: self.volume.node_of(directory, &entry).into(),
            name: self.volume.listed_name(&entry).into(),
            next_position: 0,
        }))
    }

    /// Finds `file:NAME`, or `:NAME` for a stream of the `directory` itself.
    fn find_stream(&self, directory: RecordNumber, shown: &[u16]) -> Result<Option<Child>> {
        let Some((owner, wanted)) = name::split_stream(shown) else { return Ok(None) };
        let (file, mut listed) = match self.find(directory, owner)? {
            Some(child) => (self.file(child.id)?, child.name.as_os_str().as_bytes().to_vec()),
            None if owner.is_empty() => (self.volume.file(directory)?, Vec::new()),
            None => return Ok(None),
        };
        Ok(file.find_named_stream(wanted, &self.volume.upcase).and_then(|(place, stream)| {
            listed.push(b':');
            listed.extend(name::to_bytes(&stream.name));
            let id = Node::Stream(file.number, place.try_into().ok()?).into();
            Some(Child { id, name: listed.into(), next_position: 0 })
        }))
    }

    /// The file whose streams are the extended attributes of a node. Linux allows those of users
    /// only on files and directories, but a copy has to know of all that it leaves behind.
    fn xattr_owner(&self, node: NodeId) -> Result<Option<Arc<File>>> {
        if let (Streams::None | Streams::Windows, _) | (_, Node::Stream(..)) =
            (self.streams, node.into())
        {
            return Ok(None);
        }
        let file = self.file(node)?;
        let is_plain =
            matches!(self.volume.role(&file)?.kind(), NodeKind::File | NodeKind::Directory);
        Ok((is_plain || self.streams == Streams::Both).then_some(file))
    }
}

impl Driver for NtfsDriver {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn storage(&self) -> &Storage {
        &self.volume.disk().storage
    }

    fn lookup(&self, directory: NodeId, name: &OsStr) -> Result<Child> {
        let directory = self.record_of(directory)?;
        let shown = name::from_bytes(name.as_bytes()).ok_or(ErrorKind::NotFound)?;
        // A name in the POSIX namespace may have a colon of its own, so that is tried first.
        let found = match self.find(directory, &shown) {
            missed @ (Ok(None) | Err(_))
                if matches!(self.streams, Streams::Windows | Streams::Both) =>
            {
                self.find_stream(directory, &shown)?.map_or(missed, |it| Ok(Some(it)))?
            }
            found => found?,
        };
        let is_too_long = shown.len() > name::MAX_UNITS;
        Ok(found.ok_or(if is_too_long { ErrorKind::NameTooLong } else { ErrorKind::NotFound })?)
    }

    fn next_child(&self, directory: NodeId, position: u64) -> Result<Option<Child>> {
        let number = self.record_of(directory)?;
        let directory = self.volume.directory(number)?;
        let is_listed = |entry: &IndexEntry| {
            let is_hidden = !self.show_system_files && self.volume.is_system_file(number, entry);
            !(is_hidden || self.volume.is_duplicate(number, entry))
        };
        let Some((entry, next)) = directory.next(directory.decode(position), is_listed)? else {
            return self.volume.check_has_all_names(number).map(|()| None);
        };
        Ok(Some(Child {
            id: self.volume.node_of(number, &entry).into(),
            name: name::to_bytes(&entry.key.name).into(),
            next_position: directory.encode(next),
        }))
    }

    fn parent(&self, directory: NodeId) -> Result<NodeId> {
        let file = self.file(directory)?;
        let name = file.first_name().filter(|_| file.number != RecordNumber::ROOT);
        Ok(name.map_or(NodeId::ROOT, |name| Node::File(name.parent.number()).into()))
    }

    fn path(&self, node: NodeId) -> String {
        match node.into() {
            Node::File(number) | Node::Misplaced(number) => self.volume.path(number),
            Node::Broken(reference) => reference.number().to_string(),
            Node::Stream(number, _) => {
                let name = self
                    .file(node)
                    .ok()
                    .and_then(|it| Some(name::to_text(&stream_of(node, &it)?.name)));
                format!("{}:{}", self.volume.path(number), name.unwrap_or_default())
            }
        }
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let file = self.file(node)?;
        let role = self.role(node, &file)?;
        let StandardInformation { times, file_attributes } = file.standard;
        let mut metadata =
            Metadata::new(role.kind(), 0, times.last_data_change_time.to_system_time());
        metadata.created = Some(times.creation_time.to_system_time());
        metadata.changed = Some(times.last_mft_change_time.to_system_time());
        metadata.accessed = times.last_access_time.to_system_time();
        metadata.attributes = Attributes(file_attributes.get() as u8).settable();
        let stored_size = |it: &Stream| it.stored_size(&self.volume.disk().geometry);
        match role {
            Role::File | Role::Hollow(_) => {
                let stream = stream_of(node, &file);
                metadata.len = stream.map_or(0, |stream| stream.size);
                metadata.allocated = stream.map_or(0, stored_size);
                // `tar --sparse` would store zeros for a file without blocks, and never open it.
                if matches!(role, Role::Hollow(_)) {
                    metadata.allocated = metadata.len;
                }
            }
            Role::Directory | Role::HollowDirectory(_) => {
                let blocks = file.stream(AttributeType::INDEX_ALLOCATION, DIRECTORY_INDEX);
                metadata.allocated = blocks.map_or(0, stored_size);
            }
            Role::Special(_, device) => metadata.device = device,
            link => metadata.len = links::target(&self.volume, &file, link)?.len() as u64,
        }
        Ok(metadata)
    }

    /// NTFS does not count subdirectories, and 1 tells programs so.
    fn link_count(&self, node: NodeId) -> Result<u32> {
        let file = self.file(node)?;
        Ok(if file.is_directory { 1 } else { file.links().count().max(1) as u32 })
    }

    fn read_link(&self, node: NodeId) -> Result<OsString> {
        let file = self.file(node)?;
        links::target(&self.volume, &file, self.role(node, &file)?).map(OsString::from_vec)
    }

    fn xattr_names(&self, node: NodeId) -> Result<Vec<OsString>> {
        let file = self.xattr_owner(node)?;
        Ok(file.iter().flat_map(|it| it.named_streams()).map(|(_, it)| xattr_name(it)).collect())
    }

    fn xattr(&self, node: NodeId, name: &OsStr) -> Result<Option<Vec<u8>>> {
        if self.streams == Streams::Windows && name == STREAM_LIST_XATTR {
            let file = self.file(node)?;
            let names = file.named_streams().map(|(_, stream)| name::to_bytes(&stream.name));
            return Ok(Some(Vec::from_iter(names).join(&0)));
        }
        let Some(file) = self.xattr_owner(node)? else { return Ok(None) };
        let Some((_, stream)) = file.named_streams().find(|(_, it)| xattr_name(it) == name) else {
            return Ok(None);
        };
        if stream.size > MAX_XATTR_SIZE {
            let advice = match self.streams {
                Streams::Both => "name `FILE:STREAM` as a source to copy it",
                _ => "mount with `-o streams_interface=windows` and open it as `file:NAME`",
            };
            let message = format!(
                "its stream {:?} has {} bytes, too many for an extended attribute; {advice}",
                name::to_text(&stream.name),
                stream.size
            );
            return Err(Error::new(ErrorKind::FileTooLarge, message));
        }
        Content::new(self.volume.disk(), stream)?.read(0..stream.size).map(Some)
    }

    fn open(&self, node: NodeId, _writing: bool) -> Result<()> {
        let file = self.open_file(node)?;
        self.role(node, &file)?.check_has_content()?;
        // Some of NTFS's own files have only indexes or named streams, and read as empty.
        if self.content(node, &file)?.is_none() && !file.is_metadata() {
            file.require(AttributeType::DATA, &[])?;
        }
        acquire(&self.open_files).entry(node).or_insert((file, 0)).1 += 1;
        Ok(())
    }

    fn close(&self, node: NodeId) {
        let mut open_files = acquire(&self.open_files);
        match open_files.get_mut(&node) {
            Some((_, count @ 2..)) => *count -= 1,
            _ => drop(open_files.remove(&node)),
        }
    }

    fn map(&self, node: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        let file = self.open_file(node)?;
        let Some(content) = self.content(node, &file)? else { return Ok(Vec::new()) };
        content.pieces(bytes, &|start, decompress| {
            self.units.get_or_load((node, start), || decompress().map(Arc::new))
        })
    }

    /// The runs of a file that does not open, as far as they are its content from the start on.
    fn reach(&self, node: NodeId) -> Vec<Range<u64>> {
        let Ok(file) = self.file(node) else { return Vec::new() };
        let is_plain = |it: &&Stream| !it.is_compressed() && !it.is_encrypted();
        let stream = stream_of(node, &file).filter(is_plain);
        let Some(stream) = stream.filter(|_| matches!(self.role(node, &file), Ok(Role::File)))
        else {
            return Vec::new();
        };
        let geometry = &self.volume.disk().geometry;
        let stored = stream.runs().iter().take_while(|run| run.lcn.is_some()).last();
        let end = stored.map_or(0, |run| run.end_vcn() * geometry.cluster_size);
        let pieces = stream.locate(0..end.min(stream.initialized_size), geometry);
        let span = |piece| if let Piece::Stored(span) = piece { Some(span) } else { None };
        pieces.unwrap_or_default().into_iter().filter_map(span).collect()
    }

    fn next_data(&self, node: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        let file = self.open_file(node)?;
        Ok(self.content(node, &file)?.and_then(|content| content.next_data(offset)))
    }

    fn space(&self) -> Result<Space> {
        let used = match self.used_clusters.get() {
            Some(&used) => used,
            None => Bitmap::open(&self.volume.mft)?.count_used()?,
        };
        self.used_clusters.get_or_init(|| used);
        let geometry = &self.volume.disk().geometry;
        let (cluster_size, count) = (geometry.cluster_size, geometry.cluster_count);
        Ok(Space { total: count * cluster_size, free: (count - used) * cluster_size, cluster_size })
    }

    fn label(&self) -> Result<Option<String>> {
        self.volume.label()
    }
}

fn stream_of(node: NodeId, file: &File) -> Option<&Stream> {
    match node.into() {
        Node::Stream(_, place) => file.streams.get(usize::from(place)),
        _ => file.data(),
    }
}

fn xattr_name(stream: &Stream) -> OsString {
    OsString::from_vec([XATTR_PREFIX.as_bytes(), &name::to_bytes(&stream.name)].concat())
}
