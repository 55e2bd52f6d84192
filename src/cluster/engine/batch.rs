//! What is waiting for a commit.

use std::collections::BTreeSet;

use foldhash::HashSet;

use crate::cluster::commit::{ClusterDisk, Committer};
use crate::cluster::plan::Plan;
use crate::cluster::run::Run;
use crate::driver::{Backlog, NodeId};
use crate::error::Result;

/// Limits on what may wait for one commit, which bound its memory and its time.
const MAX_NODES: usize = 8192;
const MAX_PLANS: usize = 64;

/// The work of one commit. It needs no access to the engine, so readers go on meanwhile.
pub(crate) struct Batch<P> {
    pub(super) plans: Vec<Plan<P>>,
    /// These are held until the batch is written, since loading them again would read the old state.
    pub(super) nodes: Vec<NodeId>,
    /// Freed clusters that the disk may still lead to. File data is written at once, so they cannot
    /// be used again before the batch is written.
    pub(super) quarantine: Vec<Run>,
    /// Free clusters that the batch zeroes, and that no file may get meanwhile.
    pub(super) zeroed: Vec<Run>,
    /// Whether damage was found, so that the dirty flag has to stay.
    pub(super) leaves_dirty: bool,
}

impl<P> Batch<P> {
    pub fn new() -> Self {
        let (plans, nodes, quarantine, zeroed) = Default::default();
        Self { plans, nodes, quarantine, zeroed, leaves_dirty: false }
    }

    pub fn write(&self, committer: &mut Committer<impl ClusterDisk<TablePatch = P>>) -> Result<()> {
        if self.leaves_dirty {
            committer.leave_dirty();
        }
        self.plans.iter().try_for_each(|plan| committer.write_from_engine(plan))
    }

    pub fn has_changes(&self) -> bool {
        !self.plans.is_empty() || self.leaves_dirty
    }
}

/// What the open plan renames.
#[derive(Default)]
pub(super) struct Moves {
    /// The nodes that leave a stored entry for another, and so can be left half-renamed.
    pub from_stored: HashSet<NodeId>,
    /// The directories that move, stored or not.
    pub directories: HashSet<NodeId>,
    /// Those that they move out of and into, and all above them.
    pub above_directories: HashSet<NodeId>,
}

pub(crate) struct Pending<P> {
    /// The open plan, to which calls are still adding.
    pub plan: Plan<P>,
    /// The nodes that the open plan does not describe yet. Each is held.
    pub(super) changed: BTreeSet<NodeId>,
    pub(super) moves: Moves,
    /// The closed plans.
    pub(super) batch: Batch<P>,
    /// The quarantine of batches that are written, but that a power cut could still undo.
    pub(super) until_flush: Vec<Run>,
    /// How many free clusters are held back, here and in a batch that is being written.
    pub quarantined: u32,
}

impl<P> Pending<P> {
    pub fn new() -> Self {
        Self {
            plan: Plan::default(),
            changed: BTreeSet::new(),
            moves: Moves::default(),
            batch: Batch::new(),
            until_flush: Vec::new(),
            quarantined: 0,
        }
    }

    pub fn backlog(&self) -> Backlog {
        let Self { plan, changed, batch, quarantined, .. } = self;
        let items = changed.len() + batch.nodes.len() + batch.quarantine.len();
        Backlog {
            has_changes: !plan.is_empty() || !changed.is_empty() || batch.has_changes(),
            frees_clusters: *quarantined > 0,
            is_full: items >= MAX_NODES || batch.plans.len() >= MAX_PLANS,
        }
    }
}
