//! Nodes: the files and directories in use, one each under every spelling of its name.
//!
//! A node lives while something holds it: a caller, a child's node, or a change that is not on disk
//! yet. So whatever has no node is exactly as the disk has it. A node has no copy of its entry;
//! that stays in the parent's index.

use foldhash::HashMap;

use super::directory::{DirectoryIndex, Entry};
use super::entry::StoredEntry;
use crate::cluster::extents::Extents;
use crate::cluster::run::Cluster;
use crate::cluster::slot::Slot;
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};

/// Where an entry is: its directory, and the slot that it is filed under there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub parent: NodeId,
    pub slot: Slot,
}

pub(crate) enum Home<E> {
    At(Place),
    /// The root and unlinked files have no entry on disk, so they keep one here.
    Nowhere(Box<E>),
}

/// What the next plan has to write of a node's record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unwritten {
    Nothing,
    /// Its size, times and the like, but not its name.
    Fields,
    /// The same, in a record that still describes a removed file of that name.
    Overwrite,
    WholeRecord,
}

/// A node's clusters.
#[derive(Default)]
pub(crate) struct Chain<S> {
    pub extents: Extents,
    /// How many of the clusters are the node's on disk, or in a closed plan. The rest are only
    /// reserved.
    pub stored: u32,
    /// Whether the open plan shortens the chain. A plan writes new links before new ends, so the
    /// chain can grow again only in a later one.
    pub is_cut: bool,
    /// Whether a rename was cut short, and the file's other name has the same clusters.
    pub is_half_renamed: bool,
    /// Whether it is a directory that was reached by the second of its two entries.
    pub is_second_entry: bool,
    /// Whether it has been found safe to change.
    pub is_checked_for_writing: bool,
    /// Where the chain went on past its entry's size when it was loaded.
    pub continues_at: Option<Cluster>,
    /// The clusters from there on that may be freed: see [`super::surplus`].
    pub surplus: Extents,
    /// Why these are not surely all of a directory's clusters. Nothing in them is changed then.
    pub flaw: Option<Error>,
    /// What the format keeps beside these.
    pub state: S,
}

impl<S: Default> Chain<S> {
    pub fn stored(extents: Extents) -> Self {
        Self { stored: extents.len(), extents, ..Self::default() }
    }
}

pub(crate) struct Node<E: StoredEntry, S> {
    pub home: Home<E>,
    pub holds: u64,
    /// How many of the holds are open handles.
    pub open_count: u32,
    pub unwritten: Unwritten,
    /// These three are read on first use.
    pub chain: Option<Chain<S>>,
    pub directory: Option<Box<DirectoryIndex<E>>>,
    pub subdirectories: Option<u32>,
    /// What was found wrong with it.
    pub damage: Option<Box<str>>,
    /// The clusters that its entry leads to, if they were found damaged.
    pub reached: Option<Box<Extents>>,
    /// Where an unlinked file was.
    pub last_path: Option<Box<str>>,
}

impl<E: StoredEntry, S> Node<E, S> {
    fn new(home: Home<E>) -> Self {
        Self {
            home,
            holds: 1,
            open_count: 0,
            unwritten: Unwritten::Nothing,
            chain: None,
            directory: None,
            subdirectories: None,
            damage: None,
            reached: None,
            last_path: None,
        }
    }

    pub fn place(&self) -> Option<Place> {
        match self.home {
            Home::At(place) => Some(place),
            Home::Nowhere(_) => None,
        }
    }
}

pub(crate) struct Nodes<E: StoredEntry, S>(HashMap<NodeId, Node<E, S>>);

fn gone() -> Error {
    ErrorKind::NotFound.into()
}

impl<E: StoredEntry, S> Nodes<E, S> {
    pub fn new() -> Self {
        Self(HashMap::from_iter([(NodeId::ROOT, Node::new(Home::Nowhere(E::root().into())))]))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, id: NodeId) -> Result<&Node<E, S>> {
        self.0.get(&id).ok_or_else(gone)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Result<&mut Node<E, S>> {
        self.0.get_mut(&id).ok_or_else(gone)
    }

    /// A chain that has been loaded.
    pub fn chain(&self, id: NodeId) -> Result<&Chain<S>> {
        self.get(id)?.chain.as_ref().ok_or_else(gone)
    }

    pub fn chain_mut(&mut self, id: NodeId) -> Result<&mut Chain<S>> {
        self.get_mut(id)?.chain.as_mut().ok_or_else(gone)
    }

    /// An index that has been loaded.
    pub fn directory(&self, id: NodeId) -> Result<&DirectoryIndex<E>> {
        self.get(id)?.directory.as_deref().ok_or_else(gone)
    }

    pub fn directory_mut(&mut self, id: NodeId) -> Result<&mut DirectoryIndex<E>> {
        self.get_mut(id)?.directory.as_deref_mut().ok_or_else(gone)
    }

    pub fn entry_at(&self, place: Place) -> Result<&Entry<E>> {
        self.directory(place.parent)?.get(place.slot).ok_or_else(gone)
    }

    pub fn entry_at_mut(&mut self, place: Place) -> Result<&mut Entry<E>> {
        self.directory_mut(place.parent)?.get_mut(place.slot).ok_or_else(gone)
    }

    pub fn place(&self, id: NodeId) -> Result<Place> {
        self.get(id)?.place().ok_or_else(gone)
    }

    pub fn stored(&self, id: NodeId) -> Result<&E> {
        match &self.get(id)?.home {
            Home::At(place) => Ok(&self.entry_at(*place)?.stored),
            Home::Nowhere(entry) => Ok(entry),
        }
    }

    pub fn is_unlinked(&self, id: NodeId) -> bool {
        id != NodeId::ROOT && self.place(id).is_err()
    }

    /// The node and the directories above it, innermost first.
    pub fn ancestry(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| Some(self.place(id).ok()?.parent))
    }

    /// A node's path from the root, for messages.
    pub fn path(&self, id: NodeId) -> String {
        if let Some(path) = self.get(id).ok().and_then(|node| node.last_path.as_deref()) {
            return path.to_owned();
        }
        let name_of = |id| Some(&*self.entry_at(self.place(id).ok()?).ok()?.name);
        let mut names: Vec<_> = self.ancestry(id).filter_map(name_of).collect();
        names.reverse();
        format!("/{}", names.join("/"))
    }

    /// Holds the node of the entry at `place`, making it if need be.
    pub fn hold_at(&mut self, place: Place) -> Result<NodeId> {
        let id = self.entry_at(place)?.id;
        if self.0.contains_key(&id) {
            self.hold(id);
        } else {
            self.hold(place.parent);
            self.0.insert(id, Node::new(Home::At(place)));
        }
        Ok(id)
    }

    pub fn hold(&mut self, id: NodeId) {
        if let Some(node) = self.0.get_mut(&id) {
            node.holds += 1;
        }
    }

    /// Takes out a node that nothing holds. The table shrinks once it is mostly empty.
    pub fn remove(&mut self, id: NodeId) -> Option<Node<E, S>> {
        let node = self.0.remove(&id);
        if self.0.capacity() > 1024 + 8 * self.0.len() {
            self.0.shrink_to(2 * self.0.len());
        }
        node
    }
}
