//! Adding what the formats have found in one area to the catalog, with no file twice.
//!
//! Each search judges its own volume. What only all of them together show is judged here: a file is
//! in doubt if a later volume, or a live file that the search did not know of, has some of its bytes.

use std::ffi::OsString;
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;

use super::catalog::{Catalog, Item, Origin, Rating};
use super::content::Content;
use crate::driver::NodeKind;
use crate::jobs::ItemId;
use crate::jobs::deleted::{
    ClusterState, DeletedContent, DeletedFiles, Finds, FoundItem, starts_as_named,
};

/// The folders in which Windows keeps what has been put in the recycle bin.
const RECYCLE_BINS: [&str; 2] = ["$RECYCLE.BIN", "RECYCLER"];

/// What two finds of one file have in common.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Stored {
        first_byte: u64,
        size: u64,
    },
    /// It is empty, or lies among the metadata.
    Named(OsString, u64, Option<SystemTime>),
}

impl Identity {
    fn of(file: &Item) -> Option<Self> {
        match file.first_byte() {
            Some(first_byte) => Some(Self::Stored { first_byte, size: file.size }),
            // A deleted file can be just like a live one, as after it was copied.
            None if file.origin == Origin::Deleted => None,
            None => Some(Self::Named(file.name.clone(), file.size, file.modified_time())),
        }
    }
}

/// What is known of one area.
#[derive(Default)]
pub(super) struct Claims {
    /// Each file, with its rating before any of it was read.
    files: HashMap<Identity, (ItemId, Rating)>,
    /// The content of the live files.
    taken: RangeSet<u64>,
    /// All that the present volume has in use, be it for files or for its own structures.
    pub in_use: RangeSet<u64>,
    /// The content of the live files that are beyond doubt.
    pub certain: RangeSet<u64>,
    /// All that any entry leads to.
    pub named: RangeSet<u64>,
    /// The live items for which a search may find better names, so they are saved after it.
    pub waiting: HashSet<ItemId>,
    /// For each volume that has been added, its items and the bytes that they very likely had.
    volumes: Vec<(Range<ItemId>, RangeSet<u64>)>,
}

impl Claims {
    /// Takes note of the live items from `first` on, among which are the nameless `chains`.
    pub fn of_live(catalog: &Catalog, first: ItemId, chains: &[ItemId]) -> Self {
        let mut claims = Self { waiting: chains.iter().copied().collect(), ..Self::default() };
        for id in catalog.ids_from(first) {
            let item = &catalog[id];
            let is_bin = catalog[item.parent].is_top
                && RECYCLE_BINS.iter().any(|name| item.name.eq_ignore_ascii_case(name));
            claims.named.extend(item.spans());
            if is_bin || claims.waiting.contains(&item.parent) {
                claims.waiting.insert(id);
            } else if item.kind == NodeKind::File && !claims.waiting.contains(&id) {
                claims.files.extend(Identity::of(item).map(|it| (it, (id, item.rating))));
                claims.taken.extend(item.spans());
                claims.certain.extend(item.spans().filter(|_| item.rating == Rating::Whole));
            }
        }
        claims
    }

    /// Compares the items from `first` on, which are those of one volume, with all before them.
    pub fn add_volume(&mut self, catalog: &mut Catalog, first: ItemId) {
        let (mut files, mut own) = (Vec::new(), RangeSet::new());
        // Of each directory that has items, whether any is left.
        let mut is_needed = HashMap::<ItemId, bool>::default();
        for id in catalog.ids_from(first).rev() {
            let item = &catalog[id];
            let parent = item.parent;
            if item.is_directory() {
                catalog[id].is_listed &= is_needed.get(&id).copied().unwrap_or(true);
            } else if let Some(identity) = Identity::of(item).filter(|_| item.rating < Rating::Lost)
            {
                self.named.extend(item.spans());
                catalog[id].is_listed = self.is_new(catalog, &identity, id);
                if catalog[id].is_listed {
                    self.compare_with_live(&mut catalog[id]);
                    files.push((identity, (id, catalog[id].rating)));
                }
            } else if let Some(identity) = Identity::of(item) {
                catalog[id].is_listed = !self.files.contains_key(&identity);
            }
            let item = &catalog[id];
            self.named.extend(item.entry_offset.map(|at| at..at + 1));
            let is_placed = item.rating <= Rating::Likely
                || matches!(item.condition.clusters, ClusterState::Shared);
            if item.is_listed && is_placed {
                own.extend(item.spans());
            }
            *is_needed.entry(parent).or_default() |=
                item.is_listed || is_needed.get(&id) == Some(&true);
        }
        self.files.extend(files);
        self.volumes.push((first..catalog.next_id(), own));
    }

    /// Whether a file adds anything. If it is better than what another search has, it replaces that.
    fn is_new(&self, catalog: &mut Catalog, identity: &Identity, id: ItemId) -> bool {
        let Some(&(other, rating)) = self.files.get(identity) else { return true };
        let is_better = catalog[id].rating < rating;
        if catalog[other].entry_offset.is_none() {
            // That one is live, and has been saved.
            return is_better && !catalog[id].spans().eq(catalog[other].spans());
        }
        catalog[other].is_listed &= !is_better;
        is_better
    }

    fn compare_with_live(&self, item: &mut Item) {
        let is_gone = |span| self.certain.gaps(&span).next().is_none();
        let is_earlier = item.origin == Origin::Earlier;
        let is_taken =
            |span| self.taken.overlaps(&span) || (is_earlier && self.in_use.overlaps(&span));
        if !item.spans().any(is_taken) {
            return;
        }
        let (clusters, rating) = match item.origin != Origin::Live && item.spans().all(is_gone) {
            true => (ClusterState::Reused, Rating::Lost),
            false => (ClusterState::Shared, Rating::Guess),
        };
        if rating > item.rating {
            item.condition.clusters = clusters;
            item.doubt(rating, "the present volume uses its clusters");
        }
    }

    /// Ends the area. Nothing tells which of two earlier volumes came first, so both are doubted.
    pub fn settle(&mut self, catalog: &mut Catalog, chains: &[ItemId], cluster_size: u64) {
        self.drop_stored_images(catalog);
        let mut saved = RangeSet::new();
        for (index, (ids, _)) in self.volumes.iter().enumerate() {
            let others = self.volumes.iter().enumerate().filter(|(it, _)| *it != index);
            let is_shared = |span| others.clone().any(|(_, (_, bytes))| bytes.overlaps(&span));
            for id in each(ids) {
                let item = &mut catalog[id];
                if !item.is_listed || item.rating > Rating::Likely {
                    continue;
                } else if item.origin == Origin::Earlier && item.spans().any(is_shared) {
                    item.condition.clusters = ClusterState::Shared;
                    item.doubt(Rating::Guess, "a file of another volume has its clusters too");
                } else if !chains.is_empty() {
                    saved.extend(item.spans());
                }
            }
        }
        // A chain needs no file of its own if only the slack of named files is left of it.
        for &id in chains {
            let is_slack = |span: Range<u64>| {
                saved.overlaps(&span)
                    && saved.gaps(&span).all(|it| it.end - it.start < cluster_size)
            };
            let is_named = catalog[id].spans().all(is_slack);
            catalog[id].is_listed &= !is_named;
        }
    }

    /// An earlier volume whose entries all lie in one file of another is a disk image that was
    /// stored there, and comes back as that file.
    fn drop_stored_images(&mut self, catalog: &mut Catalog) {
        let all = Vec::from_iter(self.volumes.iter().map(|(ids, _)| ids.clone()));
        self.volumes.retain(|(ids, _)| {
            let items =
                || each(ids).map(|id| &catalog[id]).filter(|it| it.origin == Origin::Earlier);
            let Some(first) = items().find_map(|it| it.entry_offset) else { return true };
            let newest = items().filter_map(Item::modified_time).max();
            // The volume may instead have been written over a large file of a still earlier one.
            let may_be_image = |file: &&Item| {
                let has_type = || starts_as_named(&file.name.to_string_lossy(), &[]).is_some();
                // FAT rounds a time down to two seconds.
                let is_older =
                    || file.modified_time().map(|it| it + Duration::from_secs(2)) < newest;
                file.is_listed
                    && file.rating <= Rating::Likely
                    && !(file.origin == Origin::Earlier && (has_type() || is_older()))
                    && file.spans().any(|span| span.contains(&first))
            };
            let others = all.iter().filter(|it| *it != ids).flat_map(each).map(|id| &catalog[id]);
            let is_image = others.filter(may_be_image).any(|file| {
                let bytes = RangeSet::from_iter(file.spans());
                items().filter_map(|it| it.entry_offset).all(|at| bytes.contains(&at))
            });
            each(ids).for_each(|id| catalog[id].is_listed &= !is_image);
            !is_image
        });
    }

    /// Takes the `recycled` paths, and all below them, out of the live tree.
    pub fn unlist_recycled<'a>(
        &self,
        catalog: &mut Catalog,
        recycled: impl Iterator<Item = &'a String>,
    ) {
        let paths = HashSet::from_iter(recycled.map(String::as_str));
        let mut waiting =
            Vec::from_iter(self.waiting.iter().copied().filter(|_| !paths.is_empty()));
        waiting.sort_unstable();
        let mut gone = HashSet::default();
        for id in waiting {
            let path = catalog.path(id).to_string_lossy().into_owned();
            // The named streams of a file go with it.
            let file = path.rsplit_once(':').map_or(&*path, |(file, _)| file);
            if gone.contains(&catalog[id].parent) || paths.contains(&*path) || paths.contains(file)
            {
                gone.insert(id);
                catalog[id].is_listed = false;
            }
        }
    }
}

fn each(ids: &Range<ItemId>) -> impl Iterator<Item = ItemId> + use<> {
    (ids.start.0..ids.end.0).map(ItemId)
}

/// Adds the items of one volume. `top_of` gives the directory that stands for its root among the
/// items of an origin, or none if those are not wanted.
pub(super) fn add_finds(
    catalog: &mut Catalog,
    finds: Finds,
    partition: Option<u32>,
    mut top_of: impl FnMut(&mut Catalog, Origin) -> Option<ItemId>,
) {
    let Finds { files: DeletedFiles { items, content, .. }, earlier, unreachable, .. } = finds;
    let content = Rc::<dyn DeletedContent>::from(content);
    let start = content.storage().device().beneath().range().start;
    let convert = |found: &FoundItem, parent, origin| {
        let kind = if found.is_directory { NodeKind::Directory } else { NodeKind::File };
        let (modified, zone) = (found.modified, found.zone.clone());
        Item { modified, zone, origin, partition, ..Item::new(parent, &found.name, kind) }
    };
    let mut directories = HashMap::<(Origin, ItemId), ItemId>::default();
    for (index, found) in items.iter().enumerate().skip(1) {
        let (id, Some(condition)) = (ItemId(index), found.condition) else { continue };
        let origin = match earlier {
            Some(_) => Origin::Earlier,
            None if unreachable.contains(&id) => Origin::Live,
            None => Origin::Deleted,
        };
        let Some(top) = top_of(catalog, origin) else { continue };
        directories.insert((origin, ItemId::ROOT), top);
        let above = std::iter::successors(Some(found.parent), |id| Some(items[id.0].parent));
        let way = Vec::from_iter(above.take_while(|&id| !directories.contains_key(&(origin, id))));
        for &step in way.iter().rev() {
            let parent = directories[&(origin, items[step.0].parent)];
            directories
                .insert((origin, step), catalog.way(convert(&items[step.0], parent, origin)));
        }
        let added = catalog.push(Item {
            size: found.size,
            entry_offset: Some(start + found.offset),
            condition,
            rating: condition.clusters.into(),
            is_listed: true,
            is_near_damage: true,
            content: match found.is_directory {
                true => Content::default(),
                false => Content::Found(content.clone(), id),
            },
            ..convert(found, directories[&(origin, found.parent)], origin)
        });
        directories.extend(found.is_directory.then_some(((origin, id), added)));
    }
}
