//! All that has been found, as one tree in the shape that it gets on the host.

use std::ffi::{OsStr, OsString};
use std::ops::{Index, IndexMut, Range};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::SystemTime;

use foldhash::HashMap;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::content::{Content, Part};
use crate::device::Selector;
use crate::driver::NodeKind;
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, Condition, NameState};

/// How far to trust what is saved, from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Rating {
    Whole,
    Likely,
    Guess,
    Partial,
    Lost,
}

impl From<ClusterState> for Rating {
    fn from(clusters: ClusterState) -> Self {
        use ClusterState as State;
        match clusters {
            State::Allocated => Self::Whole,
            State::None | State::Resident | State::Free => Self::Likely,
            State::Shared | State::Fragmented | State::Guessed | State::PartlyReused => Self::Guess,
            State::Reused => Self::Lost,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    /// It was never deleted, although damage may have cut it off from the tree.
    Live,
    Deleted,
    /// It was on a volume that has been formatted over, or whose boot sectors are gone.
    Earlier,
}

pub(crate) struct Item {
    pub parent: ItemId,
    pub name: OsString,
    pub kind: NodeKind,
    pub size: u64,
    /// The time of its last change, on a clock in `zone`.
    pub modified: DateTime,
    pub zone: TimeZone,
    /// The byte of the disk where its entry is, if a search has found it.
    pub entry_offset: Option<u64>,
    pub origin: Origin,
    pub partition: Option<u32>,
    pub condition: Condition,
    pub rating: Rating,
    /// Why it is rated worse than the state of its clusters suggests.
    pub note: Option<Box<str>>,
    /// If not, it is only the way to other items, or another item stands for it.
    pub(super) is_listed: bool,
    /// Whether it is the root of a volume, from which paths are counted.
    pub(super) is_top: bool,
    /// Whether its volume has damage that could have reached any file.
    pub(super) is_near_damage: bool,
    pub(super) permissions: Option<u16>,
    /// The same file under another name.
    pub(super) hard_link: Option<ItemId>,
    pub(super) content: Content,
}

impl Item {
    /// A live item that is whole, has no content, and is not listed.
    pub(super) fn new(parent: ItemId, name: impl Into<OsString>, kind: NodeKind) -> Self {
        let (name_state, clusters) = (NameState::Whole, ClusterState::Allocated);
        Self {
            parent,
            name: name.into(),
            kind,
            size: 0,
            modified: DateTime::constant(1970, 1, 1, 0, 0, 0, 0),
            zone: TimeZone::UTC,
            entry_offset: None,
            origin: Origin::Live,
            partition: None,
            condition: Condition { name: name_state, clusters, is_directory_guessed: false },
            rating: Rating::Whole,
            note: None,
            is_listed: false,
            is_top: false,
            is_near_damage: false,
            permissions: None,
            hard_link: None,
            content: Content::default(),
        }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == NodeKind::Directory
    }

    /// `None` if nothing has given it one.
    pub(super) fn modified_time(&self) -> Option<SystemTime> {
        let time = self.zone.to_timestamp(self.modified).and_then(SystemTime::try_from).ok();
        time.filter(|&it| it != SystemTime::UNIX_EPOCH || !self.is_directory())
    }

    /// Rates it no better than this.
    pub(super) fn doubt(&mut self, rating: Rating, why: impl Into<Box<str>>) {
        if rating > self.rating {
            (self.rating, self.note) = (rating, Some(why.into()));
        }
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = Part> {
        self.content.parts(self.size)
    }

    /// Where it lies on the disk, as far as that can be told without reading any of it.
    pub(super) fn spans(&self) -> impl Iterator<Item = Range<u64>> {
        let parts = self.parts().take_while(|part| !matches!(part, Part::Bytes(_)));
        parts.filter_map(|part| if let Part::Stored(span) = part { Some(span) } else { None })
    }

    pub(super) fn first_byte(&self) -> Option<u64> {
        self.spans().next().map(|span| span.start)
    }
}

/// The first item is the folder on the host, and a directory comes before what it holds.
pub(crate) struct Catalog {
    items: Vec<Item>,
    /// The first directory of each name.
    directories: HashMap<(ItemId, OsString), ItemId>,
}

impl Catalog {
    pub(super) fn new() -> Self {
        let root = Item { is_top: true, ..Item::new(ItemId::ROOT, "", NodeKind::Directory) };
        Self { items: vec![root], directories: HashMap::default() }
    }

    /// No name that gets in here can lead out of the folder.
    pub(super) fn push(&mut self, mut item: Item) -> ItemId {
        let mut name = item.name.into_vec();
        name.iter_mut().filter(|it| b"/\0".contains(it)).for_each(|it| *it = b'_');
        if matches!(&*name, b"" | b"." | b"..") {
            name.insert(0, b'_');
        }
        item.name = OsString::from_vec(name);
        let id = self.next_id();
        if item.is_directory() {
            self.directories.entry((item.parent, item.name.clone())).or_insert(id);
        }
        self.items.push(item);
        id
    }

    /// The directory of that name and parent. It is added only if there is none.
    pub(super) fn way(&mut self, directory: Item) -> ItemId {
        let known = self.directory(directory.parent, &directory.name);
        known.unwrap_or_else(|| self.push(Item { is_listed: false, ..directory }))
    }

    pub(super) fn directory(&self, parent: ItemId, name: &OsStr) -> Option<ItemId> {
        self.directories.get(&(parent, name.to_owned())).copied()
    }

    pub(super) fn next_id(&self) -> ItemId {
        ItemId(self.items.len())
    }

    /// All that has been added since `first` was the next.
    pub(super) fn ids_from(
        &self,
        first: ItemId,
    ) -> impl DoubleEndedIterator<Item = ItemId> + use<> {
        (first.0..self.items.len()).map(ItemId)
    }

    /// The item and the directories that it is in, from the inside out and without the folder.
    pub(super) fn ancestry(&self, id: ItemId) -> impl Iterator<Item = ItemId> {
        std::iter::successors(Some(id), |&id| Some(self[id].parent))
            .take_while(|&id| id != ItemId::ROOT)
    }

    /// The same within its volume.
    pub(super) fn ancestry_in_volume(&self, id: ItemId) -> impl Iterator<Item = ItemId> {
        self.ancestry(id).take_while(|&id| !self[id].is_top)
    }

    /// Its path on its volume, such as `/DCIM/100CANON`.
    pub fn path(&self, id: ItemId) -> PathBuf {
        self.joined("/", self.ancestry_in_volume(id))
    }

    /// Its path in the folder, such as `live/DCIM/100CANON`, if no name is taken there.
    pub fn place(&self, id: ItemId) -> PathBuf {
        self.joined("", self.ancestry(id))
    }

    /// The root of its volume.
    pub fn top(&self, id: ItemId) -> ItemId {
        self.ancestry(id).find(|&id| self[id].is_top).unwrap_or(ItemId::ROOT)
    }

    fn joined(&self, start: &str, ancestry: impl Iterator<Item = ItemId>) -> PathBuf {
        let names = Vec::from_iter(ancestry.map(|id| &*self[id].name));
        [start.as_ref()].into_iter().chain(names.into_iter().rev()).collect()
    }
}

impl Index<ItemId> for Catalog {
    type Output = Item;

    fn index(&self, id: ItemId) -> &Item {
        &self.items[id.0]
    }
}

impl IndexMut<ItemId> for Catalog {
    fn index_mut(&mut self, id: ItemId) -> &mut Item {
        &mut self.items[id.0]
    }
}

/// Where the items of an area go in the folder.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// With this, all go into the folder itself.
    pub is_flat: bool,
    pub selector: Selector,
    /// Whether the disk has other areas.
    pub has_folder: bool,
}

impl Place {
    pub fn partition(self) -> Option<u32> {
        if let Selector::Partition(number) = self.selector { Some(number) } else { None }
    }

    /// The directory for the items of an origin, after so many `earlier` volumes.
    pub fn top(self, catalog: &mut Catalog, origin: Origin, earlier: usize) -> ItemId {
        if self.is_flat {
            return ItemId::ROOT;
        }
        let mut add = |parent, name: String| {
            let directory = Item::new(parent, name, NodeKind::Directory);
            catalog.way(Item { is_top: true, origin, partition: self.partition(), ..directory })
        };
        let parent = match (self.has_folder, self.selector) {
            (true, Selector::Partition(number)) => add(ItemId::ROOT, format!("partition-{number}")),
            (true, Selector::Offset(offset)) => add(ItemId::ROOT, format!("offset-{offset}")),
            _ => ItemId::ROOT,
        };
        let name = match origin {
            Origin::Live => "live".to_owned(),
            Origin::Deleted => "deleted".to_owned(),
            Origin::Earlier if earlier == 0 => "earlier".to_owned(),
            Origin::Earlier => format!("earlier-{}", earlier + 1),
        };
        add(parent, name)
    }
}
