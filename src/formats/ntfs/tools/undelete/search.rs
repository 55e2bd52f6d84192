//! The deleted records, and the tree that they make. Each names its directory by record and
//! sequence number, which tells a directory that is still there from a later one in its place.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::time::SystemTime;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::clusters::{Recoverable, Remains, mark_shared};
use super::scan::scan;
use crate::driver::NodeKind;
use crate::error::Result;
use crate::formats::ntfs::bitmap::Bitmap;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::name;
use crate::formats::ntfs::layout::record::Record;
use crate::formats::ntfs::layout::reference::{RecordNumber, Reference};
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::role::Role;
use crate::formats::ntfs::tools::survey::for_each_record;
use crate::jobs::ItemId;
use crate::jobs::deleted::{
    ClusterState, Condition, DeletedFiles, FoundItem, NameState, ScanProgress,
};

const CAVEAT: &str =
    "its record lists them, and none is in use; a later file may have come and gone";

/// A file as others refer to it: its record, and the sequence number that it had while it existed.
type Identity = (RecordNumber, u16);

pub(crate) fn deleted_files(
    mft: Mft,
    zone: &TimeZone,
    progress: Option<ScanProgress<'_>>,
) -> Result<DeletedFiles> {
    let free = Bitmap::open(&mft)?.free_runs()?;
    let mut records = Records::default();
    for_each_record(&mft, |record| {
        if !record.is_in_use() {
            records.add(mft.offset_of(record.number, 0).unwrap_or(0), record);
        }
    });
    if let Some(progress) = progress {
        scan(&mft.disk, &free, progress, |offset, record| records.add(offset, record));
    }
    let deleted = records.into_files(&mft);
    let mut tree = Tree {
        mft: &mft,
        zone,
        free: &free,
        deleted: &deleted,
        items: Vec::new(),
        ids: HashMap::default(),
        files: HashMap::default(),
    };
    tree.push(ItemId::ROOT, String::new(), None, 0, None);
    deleted.keys().for_each(|&identity| tree.add(identity));
    let Tree { mut items, mut files, .. } = tree;
    mark_shared(&mut files);
    for (id, remains) in &files {
        items[id.0].condition.iter_mut().for_each(|condition| condition.clusters = remains.state);
    }
    Ok(DeletedFiles { items, content: Box::new(Recoverable { mft, files }), caveat: CAVEAT })
}

/// Records that belong to no file now.
#[derive(Default)]
struct Records {
    /// With the byte of the volume where each is.
    bases: HashMap<Identity, (u64, Record)>,
    /// By their base record.
    extensions: HashMap<Identity, Vec<Record>>,
}

impl Records {
    fn add(&mut self, offset: u64, record: Record) {
        if let Some(base) = record.base() {
            return self
                .extensions
                .entry((base.number(), base.sequence()))
                .or_default()
                .push(record);
        }
        // Freeing a record has raised its sequence number.
        let sequence = record.sequence().wrapping_sub((!record.is_in_use()).into());
        match self.bases.entry((record.number, sequence)) {
            // Free space can hold several copies of a record, of which the latest counts.
            Entry::Occupied(known) if known.get().1.header.lsn >= record.header.lsn => {}
            entry => drop(entry.insert_entry((offset, record))),
        }
    }

    fn into_files(mut self, mft: &Mft) -> BTreeMap<Identity, (u64, File)> {
        let geometry = &mft.disk.geometry;
        let file_of = |(identity, (offset, base)): (Identity, (u64, Record))| {
            let extensions = self.extensions.remove(&identity).unwrap_or_default();
            let file = File::join(&base, &extensions, geometry)
                .or_else(|_| File::join(&base, &[], geometry));
            // A record with neither a name nor content has nothing to give back.
            let has_content = |file: &File| file.data().is_some_and(|data| data.size > 0);
            let file = file.ok().filter(|file| !file.names.is_empty() || has_content(file));
            let file = file.filter(|file| !file.number.is_system())?;
            // A scan also finds old copies of the records of files that exist.
            let is_alive = mft.file(file.number).is_ok_and(|live| {
                live.sequence == identity.1
                    && live.standard.times.creation_time == file.standard.times.creation_time
            });
            (!is_alive).then_some((identity, (offset, file)))
        };
        self.bases.into_iter().filter_map(file_of).collect()
    }
}

struct Tree<'a> {
    mft: &'a Mft,
    zone: &'a TimeZone,
    free: &'a [Range<u64>],
    deleted: &'a BTreeMap<Identity, (u64, File)>,
    items: Vec<FoundItem>,
    /// Of the directories that are among the items.
    ids: HashMap<Identity, ItemId>,
    files: HashMap<ItemId, Remains>,
}

impl Tree<'_> {
    /// Adds a deleted file or directory, after the directories above it.
    fn add(&mut self, identity: Identity) {
        let (offset, file) = &self.deleted[&identity];
        if file.is_directory {
            self.directory(identity);
            return;
        }
        // A link or a device has no content to recover.
        let role = Role::of(file, &self.mft.disk).unwrap_or(Role::Hollow(String::new()));
        if role.kind() != NodeKind::File {
            return;
        }
        // Linux's ntfs3 takes the name out of the record when it deletes a file.
        let (parent, name, state) = match file.first_name() {
            Some(it) => {
                (self.directory(identity_of(it.parent)), name::to_text(&it.name), NameState::Whole)
            }
            None => (ItemId::ROOT, stand_in_name(file.number), NameState::Lost),
        };
        let id = self.push(parent, name.clone(), Some(file), *offset, Some(state));
        if let Some(data) =
            file.data().filter(|data| matches!(role, Role::File) && !data.is_encrypted())
        {
            self.files.insert(id, Remains::of(data, &self.mft.disk, self.free));
        }
        // A named stream is content too. It is listed as a file, under the name that opens it.
        for (_, stream) in file.named_streams().filter(|_| matches!(role, Role::File)) {
            let name = format!("{name}:{}", name::to_text(&stream.name));
            let id = self.push(parent, name, Some(file), *offset, Some(state));
            self.items[id.0].size = stream.size;
            if !stream.is_encrypted() {
                self.files.insert(id, Remains::of(stream, &self.mft.disk, self.free));
            }
        }
    }

    /// The item of a directory, which is added if need be. One that is gone, or that lies in
    /// itself, is named after its record and put in the root.
    fn directory(&mut self, mut identity: Identity) -> ItemId {
        let (mut way, mut seen) = (Vec::new(), HashSet::default());
        let mut id = loop {
            if identity.0 == RecordNumber::ROOT {
                break ItemId::ROOT;
            } else if let Some(&id) = self.ids.get(&identity) {
                break id;
            }
            let found = self.find_directory(identity).filter(|_| seen.insert(identity));
            let Some((item, parent)) = found else {
                let offset = self.mft.offset_of(identity.0, 0).unwrap_or(0);
                let name = stand_in_name(identity.0);
                let id = self.push(ItemId::ROOT, name, None, offset, Some(NameState::Lost));
                self.ids.insert(identity, id);
                break id;
            };
            way.push((identity, item));
            identity = parent;
        };
        for (identity, item) in way.into_iter().rev() {
            self.items.push(FoundItem { parent: id, ..item });
            id = ItemId(self.items.len() - 1);
            self.ids.insert(identity, id);
        }
        id
    }

    /// A directory that is deleted or alive, and the directory that it is in.
    fn find_directory(&self, identity: Identity) -> Option<(FoundItem, Identity)> {
        let describe = |file: &File, offset, state| {
            let name = file.first_name().filter(|_| file.is_directory)?;
            let item =
                self.item(ItemId::ROOT, name::to_text(&name.name), Some(file), offset, state);
            Some((item, identity_of(name.parent)))
        };
        match self.deleted.get(&identity) {
            Some((offset, file)) => describe(file, *offset, Some(NameState::Whole)),
            None => describe(
                &self.mft.file(identity.0).ok().filter(|it| it.sequence == identity.1)?,
                0,
                None,
            ),
        }
    }

    fn push(
        &mut self,
        parent: ItemId,
        name: String,
        file: Option<&File>,
        offset: u64,
        state: Option<NameState>,
    ) -> ItemId {
        self.items.push(self.item(parent, name, file, offset, state));
        ItemId(self.items.len() - 1)
    }

    /// An item without a `file` is a directory, and one without a `state` is not deleted. A file
    /// counts as lost until its remains are known.
    fn item(
        &self,
        parent: ItemId,
        name: String,
        file: Option<&File>,
        offset: u64,
        state: Option<NameState>,
    ) -> FoundItem {
        let is_directory = file.is_none_or(|file| file.is_directory);
        let time = file.map_or(SystemTime::UNIX_EPOCH, |it| {
            it.standard.times.last_data_change_time.to_system_time()
        });
        let instant = Timestamp::try_from(time).unwrap_or_default();
        // The zone's own clock shows one hour twice each year.
        let zone = TimeZone::fixed(self.zone.to_offset(instant));
        let clusters = if is_directory { ClusterState::Resident } else { ClusterState::Reused };
        FoundItem {
            parent,
            name,
            is_directory,
            size: file.and_then(File::data).filter(|_| !is_directory).map_or(0, |data| data.size),
            modified: zone.to_datetime(instant),
            zone,
            offset,
            condition: state.map(|name| Condition { name, clusters, is_directory_guessed: false }),
        }
    }
}

fn stand_in_name(number: RecordNumber) -> String {
    format!("record-{}", number.0)
}

fn identity_of(reference: Reference) -> Identity {
    (reference.number(), reference.sequence())
}
