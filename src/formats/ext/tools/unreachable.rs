//! The files that are in use, but that no path leads to. They are found in the i-node tables. An
//! i-node has no name, so only what lies in a directory that can still be read keeps its own.
//!
//! Deleted files are not found, since deleting one wipes the map of its blocks.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use rangemap::RangeSet;

use crate::device::{Storage, counted};
use crate::driver::{NodeKind, Piece};
use crate::error::Result;
use crate::formats::ext::directory::{Directory, Parts};
use crate::formats::ext::disk::Disk;
use crate::formats::ext::layout::features::Feature;
use crate::formats::ext::layout::inode::{Flag, Inode};
use crate::formats::ext::layout::units::InodeNumber;
use crate::formats::ext::recovery::{self, Outcome};
use crate::jobs::ItemId;
use crate::jobs::deleted::{
    ClusterState, Condition, DeletedContent, DeletedFiles, Finds, FoundItem, NameState, Search,
    SearchRequest,
};

const CAVEAT: &str = "its i-node lists them";

pub(crate) struct ExtSearch {
    disk: Disk,
    parts: Parts,
    zone: TimeZone,
    /// Whether the journal may have something newer than any i-node.
    may_be_stale: bool,
    /// The directory and the name of each i-node that an entry has been seen for, except the files
    /// that the driver reaches.
    names: HashMap<InodeNumber, (InodeNumber, String)>,
    reached: RangeSet<u64>,
    /// The i-nodes in use that have not been reached, and those of them that may be junk.
    lost: BTreeSet<InodeNumber>,
    doubtful: HashSet<InodeNumber>,
}

impl ExtSearch {
    pub fn start(request: SearchRequest) -> Result<Option<Self>> {
        let Some(window) = request.volume.filter(|_| request.scans) else { return Ok(None) };
        let (disk, outcome) = recovery::open(window.clone(), request.options)?;
        let mut search = Self {
            parts: Parts::new(&disk),
            disk,
            zone: request.options.zone()?,
            may_be_stale: matches!(outcome, Outcome::Incomplete(_)),
            names: HashMap::default(),
            reached: RangeSet::new(),
            lost: BTreeSet::new(),
            doubtful: HashSet::new(),
        };
        search.walk();
        search.read_tables();
        Ok(Some(search))
    }

    /// Goes through all that the driver reaches.
    fn walk(&mut self) {
        let mut waiting = vec![InodeNumber::ROOT];
        while let Some(directory) = waiting.pop() {
            for (number, name) in self.entries_of(directory) {
                let place = u64::from(number.0);
                if self.reached.contains(&place) || number <= InodeNumber::ROOT {
                    continue;
                }
                self.reached.insert(place..place + 1);
                // An i-node that cannot be read may be that of a directory.
                if self.disk.inode(number).ok().is_none_or(|inode| inode.is_directory()) {
                    self.names.insert(number, (directory, name));
                    waiting.push(number);
                }
            }
        }
    }

    /// Those that can be read. The driver says what is wrong with the rest.
    fn entries_of(&self, directory: InodeNumber) -> Vec<(InodeNumber, String)> {
        let mut entries = Vec::new();
        let inode = self.disk.inode(directory).ok().filter(|inode| !inode.has(Flag::Encrypt));
        if let Some(Ok(directory)) =
            inode.as_ref().map(|it| Directory::open(&self.disk, &self.parts, it))
        {
            _ = directory.find(|entry| {
                entries.push((entry.inode(), String::from_utf8_lossy(entry.name).into_owned()));
                false
            });
        }
        entries
    }

    fn read_tables(&mut self) {
        let (disk, geometry) = (&self.disk, &self.disk.geometry);
        let own = Vec::from_iter(disk.superblock.own_inodes());
        // With `uninit_bg`, the tables still have what was there before, and no checksum tells.
        let may_be_junk =
            geometry.checksum_seed.is_none() && disk.superblock.has(Feature::GDT_CSUM);
        // No volume has more i-nodes than fit into it, whatever its superblock says.
        let most = disk.present_size() / geometry.inode_size as u64;
        let groups =
            u64::from(geometry.group_count).min(most / u64::from(geometry.inodes_per_group) + 1);
        for group in 0..groups as u32 {
            let first = group * geometry.inodes_per_group + 1;
            // The counts in a backup are old, so then all of the table is read, junk and all.
            let written = disk.descriptor(group).ok().map(|it| it.written_inodes(geometry));
            for number in
                (0..written.unwrap_or(geometry.inodes_per_group)).map(|it| InodeNumber(first + it))
            {
                let is_own = number < geometry.first_ordinary_inode || own.contains(&number);
                if is_own || self.reached.contains(&number.0.into()) {
                    continue;
                }
                let Ok((inode, _)) = disk.inode_as_it_is(number) else { continue };
                if is_in_use(&inode) && inode.verify(geometry).is_ok() {
                    self.lost.insert(number);
                    if written.is_none() && may_be_junk {
                        self.doubtful.insert(number);
                    }
                }
            }
        }
    }

    /// Has each lost directory name what it holds, and say where it was itself.
    fn name_the_lost(&mut self) -> HashMap<InodeNumber, InodeNumber> {
        let mut parents = HashMap::default();
        for &number in &self.lost {
            let Ok(inode) = self.disk.inode(number) else { continue };
            let parent =
                Directory::open(&self.disk, &self.parts, &inode).and_then(|it| it.parent());
            parents.extend(parent.ok().map(|parent| (number, parent)));
            for (child, name) in self.entries_of(number) {
                self.names.entry(child).or_insert((number, name));
            }
        }
        parents
    }

    /// How many of the files that the volume counts have neither an entry nor a sound i-node.
    fn missing_inodes(&self) -> u64 {
        let reached = self.reached.iter().map(|numbers| numbers.end - numbers.start).sum::<u64>();
        self.disk.file_count().unwrap_or(0).saturating_sub(reached + self.lost.len() as u64)
    }

    fn item(&self, number: InodeNumber, parent: ItemId, name: Option<String>) -> FoundItem {
        let inode = self.disk.inode(number).ok();
        let file = inode.as_ref().filter(|inode| inode.kind() == Some(NodeKind::File));
        let instant = inode
            .as_ref()
            .and_then(|it| Timestamp::try_from(it.modified()).ok())
            .unwrap_or_default();
        // The zone's own clock shows one hour twice each year.
        let zone = TimeZone::fixed(self.zone.to_offset(instant));
        let clusters = match file {
            None => ClusterState::Resident,
            Some(file) if file.has(Flag::Encrypt) => ClusterState::Reused,
            _ if self.may_be_stale || self.doubtful.contains(&number) => ClusterState::Guessed,
            Some(file) if file.size == 0 => ClusterState::None,
            _ => ClusterState::Allocated,
        };
        let state = if name.is_some() { NameState::Whole } else { NameState::Lost };
        let is_listed = number == InodeNumber::ROOT
            || inode.is_some() && self.reached.contains(&number.0.into());
        FoundItem {
            parent,
            name: name.unwrap_or_else(|| format!("inode-{}", number.0)),
            is_directory: file.is_none(),
            size: file.map_or(0, |file| file.size),
            modified: zone.to_datetime(instant),
            zone,
            offset: self.disk.inode_as_it_is(number).map_or(0, |(_, offset)| offset),
            condition: (!is_listed).then_some(Condition {
                name: state,
                clusters,
                is_directory_guessed: false,
            }),
        }
    }
}

/// The values of large attributes are i-nodes too, and never have a name.
fn is_in_use(inode: &Inode) -> bool {
    inode.fields.i_links_count != 0 && !inode.has(Flag::EaInode)
}

impl Search for ExtSearch {
    fn finds_deleted(&self) -> bool {
        false
    }

    fn finish(mut self: Box<Self>) -> Result<Vec<Finds>> {
        let parents = self.name_the_lost();
        let mut items = vec![self.item(InodeNumber::ROOT, ItemId::ROOT, Some(String::new()))];
        let mut ids = HashMap::from_iter([(InodeNumber::ROOT, ItemId::ROOT)]);
        let (mut files, mut left_out) = (HashMap::default(), 0);
        for &lost in &self.lost {
            let Ok(inode) = self.disk.inode(lost) else { continue };
            if !matches!(inode.kind(), Some(NodeKind::File | NodeKind::Directory)) {
                left_out += 1;
                continue;
            }
            // The way up ends at an item, or else in the root where it breaks off or goes round.
            let (mut way, mut seen, mut next) = (Vec::new(), HashSet::new(), Some(lost));
            while let Some(number) = next.filter(|it| !ids.contains_key(it) && seen.insert(*it)) {
                let named = self.names.get(&number);
                way.push((number, named.map(|(_, name)| name.clone())));
                next = named.map(|(parent, _)| *parent).or(parents.get(&number).copied());
                // `..` may be damaged.
                next =
                    next.filter(|&it| self.disk.inode(it).ok().is_none_or(|it| it.is_directory()));
            }
            let mut id = next.and_then(|it| ids.get(&it).copied()).unwrap_or(ItemId::ROOT);
            for (number, name) in way.into_iter().rev() {
                items.push(self.item(number, id, name));
                id = ItemId(items.len() - 1);
                ids.insert(number, id);
            }
            files.extend((!inode.is_directory()).then_some((id, inode)));
        }
        let missing = self.missing_inodes();
        let losses = [
            (
                left_out,
                format!(
                    "links and special files that no directory leads to are left out: {left_out}"
                ),
            ),
            (missing, format!("{} in use cannot be found", counted(missing, "i-node"))),
        ];
        let losses = losses.into_iter().filter(|(count, _)| *count > 0).map(|(_, text)| text);
        let incomplete = losses.reduce(|one, other| format!("{one}; {other}"));
        let unreachable =
            (0..items.len()).filter(|&it| items[it].condition.is_some()).map(ItemId).collect();
        let content = Box::new(LostContent { disk: self.disk, files });
        Ok(vec![Finds {
            unreachable,
            incomplete,
            ..DeletedFiles { items, content, caveat: CAVEAT }.into()
        }])
    }
}

struct LostContent {
    disk: Disk,
    files: HashMap<ItemId, Arc<Inode>>,
}

impl DeletedContent for LostContent {
    fn storage(&self) -> &Storage {
        &self.disk.storage
    }

    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_> {
        Box::new(self.files.get(&file).into_iter().flat_map(|inode| self.disk.salvage(inode)))
    }
}
