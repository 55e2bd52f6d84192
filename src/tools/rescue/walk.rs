//! The tree that a driver lists, with where each file lies. Damage costs only what depends on it.

use std::collections::hash_map::Entry;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::rc::Rc;

use foldhash::HashMap;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::catalog::{Item, Rating};
use super::content::{Content, Part, View};
use crate::driver::depth::check_depth;
use crate::driver::{NodeId, NodeKind, Piece};
use crate::error::{Error, ErrorKind, Result, damaged};
use crate::jobs::ItemId;
use crate::jobs::deleted::ClusterState;

/// Each file may keep so many parts in memory, and all files together so many more. Only files that
/// share their runs come near that.
pub(super) const OWN_PARTS: usize = 16;
const MOST_PARTS: usize = 2 << 20;

/// Its items are numbered by their own list, and the root is first.
#[derive(Default)]
pub(super) struct Listing {
    pub items: Vec<Item>,
    /// The directories that the medium has failed, as opposed to those that are inconsistent.
    pub unreadable: Vec<ItemId>,
    /// How many devices, FIFOs and sockets were left out.
    pub special_files: u64,
}

struct Walk<'a> {
    view: &'a Rc<View>,
    zone: &'a TimeZone,
    listing: Listing,
    /// The directories, and the files with several names.
    seen: HashMap<NodeId, ItemId>,
    room: usize,
}

pub(super) fn walk(view: &Rc<View>, zone: &TimeZone) -> Listing {
    let (listing, seen) = Default::default();
    let mut walk = Walk { view, zone, listing, seen, room: MOST_PARTS };
    walk.listing.items.push(Item::new(ItemId::ROOT, "", NodeKind::Directory));
    let mut open = vec![(ItemId::ROOT, NodeId::ROOT, 0)];
    while let Some((id, node, position)) = open.pop() {
        match check_depth(open.len()).and_then(|()| view.driver.next_child(node, position)) {
            Ok(Some(child)) => {
                open.push((id, node, child.next_position));
                let directory = walk.add(id, child.name.as_os_str(), child.id);
                open.extend(directory.map(|it| (it, child.id, 0)));
                if directory.is_none() {
                    walk.add_streams((id, node), child.name.as_os_str(), child.id);
                    view.driver.release(child.id, 1);
                }
                continue;
            }
            Ok(None) => {}
            Err(error) => {
                walk.listing.unreadable.extend((error.kind() == ErrorKind::Io).then_some(id));
                let rating = if position == 0 { Rating::Lost } else { Rating::Partial };
                walk.listing.items[id.0].doubt(rating, cause(&error));
            }
        }
        view.driver.release(node, (id != ItemId::ROOT).into());
    }
    walk.listing
}

/// What is wrong, without the path before it, and without advice: it is too early to repair, and too
/// late to recommend a rescue.
pub(super) fn cause(error: &Error) -> String {
    let text = error.to_string();
    let text = text.split_once("\" is damaged: ").map_or(&*text, |(_, problem)| problem);
    let advice = ["; `userfat ", "; only `userfat "].into_iter().filter_map(|it| text.find(it));
    text[..advice.min().unwrap_or(text.len())].to_owned()
}

impl Walk<'_> {
    /// Returns the item if it is a directory that is to be entered.
    fn add(&mut self, parent: ItemId, name: &OsStr, node: NodeId) -> Option<ItemId> {
        let id = ItemId(self.listing.items.len());
        let mut item = Item { is_listed: true, ..Item::new(parent, name, NodeKind::File) };
        if let Err(error) = self.describe(id, node, &mut item) {
            let rating = if item.first_byte().is_some() { Rating::Partial } else { Rating::Lost };
            item.doubt(rating, cause(&error));
        }
        if !matches!(item.kind, NodeKind::File | NodeKind::Directory | NodeKind::Symlink) {
            self.listing.special_files += 1;
            return None;
        }
        let is_entered = item.is_directory() && item.rating == Rating::Whole;
        self.listing.items.push(item);
        is_entered.then_some(id)
    }

    /// A named stream is content too. It becomes a file, under the name that opens it.
    fn add_streams(&mut self, (parent, directory): (ItemId, NodeId), name: &OsStr, node: NodeId) {
        let driver = &self.view.driver;
        // Where case counts, a colon is a character like any other, and attributes are no streams.
        if driver.properties().is_case_sensitive {
            return;
        }
        for attribute in driver.xattr_names(node).unwrap_or_default() {
            let Some(stream) = attribute.as_bytes().strip_prefix(b"user.") else { continue };
            let name = OsString::from_iter([name, ":".as_ref(), OsStr::from_bytes(stream)]);
            if let Ok(child) = driver.lookup(directory, &name) {
                self.add(parent, &name, child.id);
                driver.release(child.id, 1);
            }
        }
    }

    fn describe(&mut self, id: ItemId, node: NodeId, item: &mut Item) -> Result<()> {
        let driver = &self.view.driver;
        let metadata = driver.metadata(node)?;
        let instant = Timestamp::try_from(metadata.modified).unwrap_or_default();
        // The zone's own clock shows one hour twice each year.
        item.zone = TimeZone::fixed(self.zone.to_offset(instant));
        item.modified = item.zone.to_datetime(instant);
        item.permissions = metadata.posix.map(|it| it.permissions);
        item.kind = metadata.kind;
        item.size = if item.is_directory() { 0 } else { metadata.len };
        if item.is_directory() || driver.link_count(node).is_ok_and(|count| count > 1) {
            match self.seen.entry(node) {
                Entry::Vacant(entry) => drop(entry.insert(id)),
                _ if item.is_directory() => return Err(damaged("it has another name too")),
                Entry::Occupied(first) => item.hard_link = Some(*first.get()),
            }
        }
        match item.kind {
            NodeKind::Symlink => item.content = Content::Target(driver.read_link(node)?),
            NodeKind::File => self.map(node, item)?,
            _ => {}
        }
        Ok(())
    }

    fn map(&mut self, node: NodeId, item: &mut Item) -> Result<()> {
        let (view, mut failure) = (self.view, None::<Error>);
        if item.size == 0 {
            item.condition.clusters = ClusterState::None;
        }
        if let Err(error) = view.driver.open(node, false) {
            let reach = view.driver.reach(node).into_iter().map(|span| Ok(Piece::Stored(span)));
            let parts = Box::from_iter(view.locate(reach).take(OWN_PARTS + self.room));
            self.room -= parts.len().saturating_sub(OWN_PARTS);
            item.content = Content::Parts(parts);
            return Err(error);
        }
        let pieces = view.pieces(node, item.size).map(|piece| {
            piece.map_err(|error| {
                failure.get_or_insert(error);
                ErrorKind::Damaged.into()
            })
        });
        let mut parts = Vec::new();
        for part in view.locate(pieces).filter(|part| part.len() > 0) {
            let is_extra = parts.len() >= OWN_PARTS;
            match (parts.last_mut(), part) {
                (_, part) if matches!(part, Part::Bytes(_)) || (is_extra && self.room == 0) => {
                    item.content = Content::Node(view.clone(), node);
                    return Ok(());
                }
                (Some(Part::Stored(last)), Part::Stored(next)) if last.end == next.start => {
                    last.end = next.end;
                }
                (Some(Part::Missing(last)), Part::Missing(next)) => *last += next,
                (_, part) => {
                    parts.push(part);
                    self.room -= usize::from(is_extra);
                }
            }
        }
        view.driver.close(node);
        item.content = Content::Parts(parts.into());
        failure.map_or(Ok(()), Err)
    }
}
