//! Where each file of a volume lies, as the ordinary driver tells it. No content is read.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use rangemap::RangeSet;

use crate::device::{Access, BlockDevice, Window, acquire};
use crate::driver::{Driver, Durability, Name, NodeId, Piece, VolumeOptions};
use crate::error::{ErrorKind, Result};
use crate::jobs::Format;

/// A driver fails the second of two cross-linked files, though either can be read alone. So what
/// has failed is tried with a new driver, up to this many in all.
const MAX_PASSES: usize = 8;
/// One pass gives up at files of this many times the volume's size, which must all be the same few.
const MAX_SHARING: u64 = 4;

/// A file or a directory.
pub(super) struct InventoryItem {
    parent: usize,
    /// Where its parent lists it.
    position: u64,
    name: Option<Name>,
    pub is_directory: bool,
    pub is_readable: bool,
    /// Its part of [`Inventory::spans`].
    spans: Range<usize>,
    /// How many zeros follow those bytes in the file, without being stored.
    pub zeros: u64,
}

#[derive(Default)]
pub(super) struct Inventory {
    /// The root is first. A volume that does not open has none.
    pub items: Vec<InventoryItem>,
    spans: Vec<Range<u64>>,
    /// All that the driver has read, which is its tables and directories.
    pub metadata: RangeSet<u64>,
    pub serial: Option<u64>,
    /// Where the clusters start, and their size.
    pub heap: Option<(u64, u32)>,
    /// Whether the listing was given up, since too many entries lead to the same bytes.
    pub is_tangled: bool,
}

/// Opens a driver that keeps what it finds wrong to itself.
pub(crate) fn open_quietly(
    format: &dyn Format,
    window: Window,
    options: &VolumeOptions,
) -> Result<Arc<dyn Driver>> {
    let (logs_damage, as_repaired) = (false, false);
    let options =
        VolumeOptions { access: Access::Read, logs_damage, as_repaired, ..options.clone() };
    format.open(window, &options, Durability::Barrier)
}

impl Inventory {
    pub fn read(format: &dyn Format, window: &Window, options: &VolumeOptions) -> Self {
        let device = Arc::new(NotingReads { window: window.clone(), reads: Mutex::default() });
        let (mut listing, mut failed) = (Self::default(), Vec::new());
        for _ in 0..MAX_PASSES {
            let noting = Window::new(device.clone(), 0..window.size());
            let Ok(driver) = open_quietly(format, noting, options) else { break };
            let room = window.size().saturating_mul(MAX_SHARING);
            let mut pass = Pass { listing: &mut listing, driver: &*driver, failed: vec![], room };
            let has_gained = if failed.is_empty() { pass.walk_all() } else { pass.retry(&failed) };
            failed = pass.failed;
            if !has_gained || failed.is_empty() || listing.is_tangled {
                break;
            }
        }
        Self { metadata: std::mem::take(&mut acquire(&device.reads)), ..listing }
    }

    /// The content of a readable file. For what is damaged, the bytes that its entry leads to.
    pub fn spans(&self, item: &InventoryItem) -> &[Range<u64>] {
        &self.spans[item.spans.clone()]
    }

    pub fn files(&self) -> impl Iterator<Item = &InventoryItem> {
        self.items.iter().filter(|item| !item.is_directory)
    }

    pub fn path(&self, item: &InventoryItem) -> String {
        let ancestry = std::iter::successors(Some(item), |it| Some(&self.items[it.parent]));
        let mut names = Vec::from_iter(ancestry.map_while(|it| Some(it.name.as_ref()?.to_text())));
        names.reverse();
        format!("/{}", names.join("/"))
    }
}

/// What one driver adds to a listing.
struct Pass<'a> {
    listing: &'a mut Inventory,
    driver: &'a dyn Driver,
    failed: Vec<usize>,
    /// How many more bytes its files may have.
    room: u64,
}

impl Pass<'_> {
    fn walk_all(&mut self) -> bool {
        self.listing.serial = self.driver.properties().serial;
        self.listing.heap =
            Some((self.driver.data_offset(), self.driver.properties().cluster_size));
        let root = self.add(0, 0, None);
        self.walk(root, NodeId::ROOT);
        true
    }

    /// Returns whether any of the `items` can be read this time.
    fn retry(&mut self, items: &[usize]) -> bool {
        let mut held = HashMap::from_iter([(0, NodeId::ROOT)]);
        for &item in items {
            self.node_of(item, &mut held).into_iter().for_each(|node| self.walk(item, node));
        }
        items.iter().any(|&item| self.listing.items[item].is_readable)
    }

    /// Goes down to an item from the nearest directory that is `held`, and holds all on the way.
    fn node_of(&self, item: usize, held: &mut HashMap<usize, NodeId>) -> Option<NodeId> {
        let items = &self.listing.items;
        let ancestry = std::iter::successors(Some(item), |&it| Some(items[it].parent));
        let way = Vec::from_iter(ancestry.take_while(|it| !held.contains_key(it)));
        for &step in way.iter().rev() {
            let child = self.driver.next_child(held[&items[step].parent], items[step].position);
            held.insert(step, child.ok()??.id);
        }
        // The walk releases it.
        held.get(&item).copied().inspect(|&node| self.driver.hold(node))
    }

    /// Lists an item and all below it, and releases its node.
    fn walk(&mut self, item: usize, node: NodeId) {
        let mut directories = Vec::from_iter(self.enter(item, node));
        while let Some((parent, node, position)) = directories.pop()
            && !self.listing.is_tangled
        {
            match self.driver.next_child(node, position) {
                Ok(Some(child)) => {
                    directories.push((parent, node, child.next_position));
                    let item = self.add(parent, position, Some(child.name));
                    directories.extend(self.enter(item, child.id));
                    continue;
                }
                Err(_) if position == 0 => self.fail(parent, node),
                // What a damaged directory has listed so far still counts.
                Ok(None) | Err(_) => {}
            }
            self.driver.release(node, 1);
        }
    }

    fn add(&mut self, parent: usize, position: u64, name: Option<Name>) -> usize {
        let (is_directory, is_readable, spans, zeros) = Default::default();
        let item =
            InventoryItem { parent, position, name, is_directory, is_readable, spans, zeros };
        self.listing.items.push(item);
        self.listing.items.len() - 1
    }

    /// Notes where a file lies, or returns the start of a directory's listing.
    fn enter(&mut self, item: usize, node: NodeId) -> Option<(usize, NodeId, u64)> {
        let pieces = self.driver.open(node, false).and_then(|()| {
            let pieces = self.driver.map(node, 0..u64::MAX);
            self.driver.close(node);
            pieces
        });
        self.listing.items[item].is_readable = true;
        match pieces {
            Ok(pieces) => self.note(item, pieces),
            Err(error) if error.kind() == ErrorKind::IsADirectory => {
                self.listing.items[item].is_directory = true;
                return Some((item, node, 0));
            }
            Err(_) => self.fail(item, node),
        }
        self.driver.release(node, 1);
        None
    }

    fn fail(&mut self, item: usize, node: NodeId) {
        self.listing.items[item].is_readable = false;
        self.failed.push(item);
        let Inventory { items, spans, .. } = &mut *self.listing;
        let start = spans.len();
        spans.extend(self.driver.reach(node));
        items[item].spans = start..spans.len();
    }

    fn note(&mut self, item: usize, pieces: Vec<Piece>) {
        let Inventory { items, spans, is_tangled, .. } = &mut *self.listing;
        let start = spans.len();
        for piece in pieces {
            *is_tangled |= piece.len() > self.room;
            self.room = self.room.saturating_sub(piece.len());
            match piece {
                Piece::Stored(span) => spans.push(span),
                unstored => items[item].zeros += unstored.len(),
            }
        }
        items[item].spans = start..spans.len();
    }
}

/// A window that is only read, and that notes where.
struct NotingReads {
    window: Window,
    reads: Mutex<RangeSet<u64>>,
}

impl BlockDevice for NotingReads {
    fn size(&self) -> u64 {
        self.window.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.window.read_exact_at(buffer, offset)?;
        if !buffer.is_empty() {
            acquire(&self.reads).insert(offset..offset + buffer.len() as u64);
        }
        Ok(())
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}
