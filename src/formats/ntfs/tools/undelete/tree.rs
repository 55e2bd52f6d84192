//! The tree that the records make. Each names its directory by record and sequence number, which
//! tells a directory that is still there from a later one in its place.

use std::collections::BTreeMap;
use std::time::SystemTime;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::clusters::{Remains, Space};
use super::records::{Found, Identity, Key, Origin, identity_of};
use crate::driver::NodeKind;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::name;
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::layout::values::FileName;
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::role::Role;
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, Condition, FoundItem, NameState};

/// All that is known of the files that are to be in the tree.
pub(super) struct Sources<'a> {
    pub mft: &'a Mft,
    pub zone: &'a TimeZone,
    pub space: &'a Space,
    pub found: &'a BTreeMap<Key, Found>,
    /// What the indexes call the records that cannot be read.
    pub index_names: &'a HashMap<Identity, FileName>,
    /// Where recycled files were before, as names from the root down.
    pub old_paths: &'a HashMap<Key, Vec<String>>,
}

#[derive(Default)]
pub(super) struct Tree {
    pub items: Vec<FoundItem>,
    pub remains: HashMap<ItemId, Remains>,
    /// The file that each item was made from.
    pub keys: Vec<(ItemId, Key)>,
    /// How many live links and special files have been left out.
    pub left_out: u64,
    directories: HashMap<Key, ItemId>,
    /// The directories that only lead to something, by their directory and their name.
    ways: HashMap<(ItemId, String), ItemId>,
}

/// Where a file or a directory belongs.
enum Place<'a> {
    In(Key),
    /// Below the root, in the directories with these names.
    Path(&'a [String]),
}

impl Tree {
    pub fn of(sources: &Sources) -> Self {
        let mut tree = Self::default();
        tree.items.push(sources.item(String::new(), None, 0, None));
        for (&key, found) in sources.found {
            match found.file.is_directory {
                true => _ = tree.directory(sources, Place::In(key)),
                false => tree.add_file(sources, key, found),
            }
        }
        tree
    }

    fn add_file(&mut self, sources: &Sources, key: Key, Found { file, offset, origin }: &Found) {
        let role = Role::of(file, &sources.mft.disk).unwrap_or(Role::Hollow(String::new()));
        if role.kind() != NodeKind::File {
            self.left_out += u64::from(*origin == Origin::Unreachable);
            return;
        }
        // Linux's ntfs3 takes the name out of the record when it deletes a file.
        let (parent, name, state) = match sources.name_of(key, Some(file)) {
            Some((name, place)) => (self.directory(sources, place), name, NameState::Whole),
            None => (ItemId::ROOT, stand_in_name(file.number), NameState::Lost),
        };
        // A named stream is content too. It is listed as a file, under the name that opens it.
        let has_content = matches!(role, Role::File);
        let named = file
            .named_streams()
            .filter(|_| has_content)
            .map(|(_, stream)| (format!("{name}:{}", name::to_text(&stream.name)), Some(stream)));
        for (name, stream) in [(name.clone(), file.data())].into_iter().chain(named) {
            let size = stream.map_or(0, |stream| stream.size);
            let id = self.push(
                parent,
                FoundItem { size, ..sources.item(name, Some(file), *offset, Some(state)) },
            );
            self.keys.push((id, key));
            if let Some(stream) = stream.filter(|it| has_content && !it.is_encrypted()) {
                let remains = if key.is_live { Remains::of_live } else { Remains::of_deleted };
                self.remains.insert(id, remains(stream, &sources.mft.disk, sources.space));
            }
        }
    }

    /// The item of a directory, which is added if need be. One that is gone, or that lies in
    /// itself, is named after its record and put in the root.
    fn directory<'a>(&mut self, sources: &Sources<'a>, mut place: Place<'a>) -> ItemId {
        let (mut way, mut seen) = (Vec::new(), HashSet::default());
        let mut id = loop {
            let key = match place {
                Place::In(key) if key.identity.0 == RecordNumber::ROOT => break ItemId::ROOT,
                Place::In(key) => key,
                Place::Path(names) => {
                    let items = names.iter().map(|name| sources.item(name.clone(), None, 0, None));
                    break items.fold(ItemId::ROOT, |parent, item| self.push(parent, item));
                }
            };
            if let Some(&id) = self.directories.get(&key) {
                break id;
            }
            let Some((item, above)) = sources.directory(key).filter(|_| seen.insert(key)) else {
                let offset = sources.mft.offset_of(key.identity.0, 0).unwrap_or(0);
                let name = stand_in_name(key.identity.0);
                way.push((key, sources.item(name, None, offset, Some(NameState::Lost))));
                break ItemId::ROOT;
            };
            way.push((key, item));
            place = above;
        };
        for (key, item) in way.into_iter().rev() {
            id = self.push(id, item);
            self.directories.insert(key, id);
            self.keys.push((id, key));
        }
        id
    }

    fn push(&mut self, parent: ItemId, item: FoundItem) -> ItemId {
        let mut id = ItemId(self.items.len());
        if item.condition.is_none() {
            id = *self.ways.entry((parent, item.name.clone())).or_insert(id);
        }
        if id.0 == self.items.len() {
            self.items.push(FoundItem { parent, ..item });
        }
        id
    }
}

impl<'a> Sources<'a> {
    /// A directory that is deleted, alive or ruined, and where it is.
    fn directory(&self, key: Key) -> Option<(FoundItem, Place<'a>)> {
        let (number, sequence) = key.identity;
        let live;
        let (file, offset, state) = match self.found.get(&key) {
            Some(found) => (Some(&found.file), found.offset, Some(NameState::Whole)),
            None => {
                live = self.mft.file(number).ok().filter(|file| file.sequence == sequence);
                let state = live.is_none().then_some(NameState::Whole);
                (live.as_ref(), self.mft.offset_of(number, 0).unwrap_or(0), state)
            }
        };
        let file = file.filter(|file| file.is_directory);
        let (name, place) = self.name_of(key, file)?;
        Some((self.item(name, file, offset, state), place))
    }

    fn name_of(&self, key: Key, file: Option<&File>) -> Option<(String, Place<'a>)> {
        if let Some((name, way)) = self.old_paths.get(&key).and_then(|path| path.split_last()) {
            return Some((name.clone(), Place::Path(way)));
        }
        let name = file.and_then(File::first_name).or(self.index_names.get(&key.identity))?;
        // A deleted file may be in a deleted directory or in a live one.
        let deleted = Key { identity: identity_of(name.parent), is_live: false };
        let is_live = key.is_live || !self.found.contains_key(&deleted);
        Some((name::to_text(&name.name), Place::In(Key { is_live, ..deleted })))
    }

    /// An item without a `file` is a directory, and one without a `state` only leads to others. A file
    /// counts as lost until its remains are known.
    fn item(
        &self,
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
            parent: ItemId::ROOT,
            name,
            is_directory,
            size: 0,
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
