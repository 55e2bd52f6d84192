//! Bringing a node's chain and index into memory. Everything that can be wrong with one file or
//! directory is found here, before it is used.

use std::ops::Range;

use super::claims::{Claimant, Right};
use super::directory::DirectoryIndex;
use super::entry::StoredEntry;
use super::node::{Chain, Place};
use super::state::{ClusterFormat, Engine};
use super::unreadable::readable_slots;
use crate::cluster::chain::{ChainEnd, FatEntry, Walk, walk};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::run::Cluster;
use crate::cluster::slot::{END_MARK, SLOT_SIZE, Slot, has_end_mark, marks};
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};

/// An entry's right to the chain that it leads to, before that has been followed.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    claimant: Claimant,
    right: Right,
}

/// What has stopped a walk before the end of its chain.
pub(crate) enum Cut {
    /// Another chain has this cluster.
    Shared(Cluster),
    /// A directory's next link cannot be read.
    Unreadable(Error),
}

/// The error for a directory that needs bytes past the end of a short image.
fn cut_off() -> Error {
    Error::new(ErrorKind::Io, "part of the directory is missing: the image ends before it")
}

impl<F: ClusterFormat> Engine<F> {
    pub fn load_chain(&mut self, id: NodeId) -> Result<&Chain<F::ChainState>> {
        let chain = self.load_part_of_chain(id)?;
        chain.flaw.as_ref().map_or(Ok(chain), |flaw| Err(flaw.duplicate()))
    }

    /// The same, but a directory's chain may have a flaw.
    fn load_part_of_chain(&mut self, id: NodeId) -> Result<&Chain<F::ChainState>> {
        let node = self.nodes.get(id)?;
        let is_part = node.chain.as_ref().is_some_and(|it| it.flaw.is_some());
        if let Some(damage) = node.damage.as_ref().filter(|_| !is_part) {
            return Err(Error::new(ErrorKind::Damaged, &**damage));
        } else if node.chain.is_none() {
            if self.nodes.is_unlinked(id) {
                return Err(ErrorKind::NotFound.into());
            }
            let chain = F::read_chain(self, id)?;
            self.nodes.get_mut(id)?.chain = Some(chain);
        }
        self.nodes.chain(id)
    }

    /// Loads a chain that is about to be changed or written through.
    pub fn load_chain_for_change(&mut self, id: NodeId) -> Result<()> {
        self.check_writable()?;
        self.find_doubts()?;
        if self.load_chain(id)?.is_checked_for_writing {
            return Ok(());
        }
        let (chain, stored) = (self.nodes.chain(id)?, self.nodes.stored(id)?);
        self.check_changeable(stored).and(self.check_home(id))?;
        if stored.is_directory()
            && self.disk.clusters_on_device(&chain.extents) < chain.extents.len()
        {
            return Err(cut_off());
        }
        // A crash can leave lost clusters that lead into a sound chain, but a dirty volume is
        // checked as a whole before it is written.
        let allocator = self.allocator.as_ref().filter(|_| !self.disk.may_have_crashed());
        let junction = chain.extents.runs().find_map(|run| allocator?.junction_in(run));
        if let Some(cluster) = junction.or(chain.extents.first().filter(|_| chain.is_half_renamed))
        {
            return Err(self.cross_linked(id, cluster));
        }
        F::check_for_writing(self, id)?;
        let doubt = chain.extents.runs().find_map(|run| self.doubt_about(run));
        if let Some(problem) = doubt {
            return Err(self.report_damage(id, problem));
        }
        let surplus = chain.continues_at.map(|next| self.find_surplus(next)).transpose()?;
        let chain = self.nodes.chain_mut(id)?;
        (chain.surplus, chain.is_checked_for_writing) = (surplus.unwrap_or_default(), true);
        Ok(())
    }

    pub fn load_directory(&mut self, id: NodeId) -> Result<&mut DirectoryIndex<F::Entry>> {
        if self.nodes.get(id)?.directory.is_none() {
            let (bytes, failure) = self.read_directory(id)?;
            self.index_directory(id, &bytes, failure)?;
            let goes_on = self.nodes.chain(id)?.continues_at.is_some();
            let directory = self.nodes.directory_mut(id)?;
            directory.unread = (bytes.len() / SLOT_SIZE) as u32..directory.capacity;
            if !directory.unread.is_empty() && !has_end_mark(&bytes) {
                directory.unreadable_rest.get_or_insert_with(cut_off);
            }
            let mut rest = marks(&bytes).skip(directory.end as usize).peekable();
            let ends_here = rest.peek().is_some() && rest.all(|mark| mark == END_MARK);
            directory.may_hide_entries = !ends_here || goes_on || !directory.unread.is_empty();
            // A root that its user has emptied shows that. Some systems lose clusters on the way.
            if id == NodeId::ROOT && directory.is_empty() && !directory.has_deleted {
                directory.suspicion = Some("it is empty".to_owned());
            }
        }
        self.nodes.directory_mut(id)
    }

    /// Builds the index of a directory whose first slots are `bytes`, but for those that a `failure`
    /// has kept from being read.
    pub fn index_directory(
        &mut self,
        id: NodeId,
        bytes: &[u8],
        failure: Option<Error>,
    ) -> Result<()> {
        let capacity = self.disk.slots_of_directory(&self.nodes.chain(id)?.extents);
        let mut index = DirectoryIndex::new(capacity, self.rules.clone());
        index.unreadable_rest = failure;
        F::index(self, id, bytes, &mut index)?;
        self.nodes.get_mut(id)?.directory = Some(Box::new(index));
        Ok(())
    }

    /// The number for the node of an entry that is new to its directory's index.
    pub fn number_at(&mut self, place: Place) -> Result<NodeId> {
        // A half-renamed directory shows the same slots under both of its names.
        Ok(match self.nodes.chain(place.parent)?.is_half_renamed {
            true => self.numbers.counted(),
            false => self.numbers.at(self.slot_offset(place)?),
        })
    }

    /// Counts without building an index, since listing a directory should not load all below it.
    pub(super) fn count_subdirectories(&mut self, id: NodeId) -> Result<u32> {
        let node = self.nodes.get(id)?;
        if let Some(count) =
            node.directory.as_ref().map(|it| it.subdirectories).or(node.subdirectories)
        {
            return Ok(count);
        }
        let (bytes, failure) = self.read_directory(id)?;
        failure.map_or(Ok(()), Err)?;
        let count = F::count_subdirectories(self, &bytes);
        Ok(*self.nodes.get_mut(id)?.subdirectories.insert(count))
    }

    fn read_directory(&mut self, id: NodeId) -> Result<(Vec<u8>, Option<Error>)> {
        if !self.nodes.stored(id)?.is_directory() {
            return Err(ErrorKind::NotADirectory.into());
        }
        let chain = self.load_part_of_chain(id)?;
        let (mut clusters, flaw) =
            (chain.extents.clone(), chain.flaw.as_ref().map(Error::duplicate));
        match self.disk.clusters_on_device(&clusters) {
            0 if !clusters.is_empty() => return Err(cut_off()),
            present => drop(clusters.split_off(present)),
        }
        let (bytes, failure) = readable_slots(&*self.disk, &clusters)?;
        // An end mark before the flaw shows that nothing is missing. Only the root gets the benefit
        // of that, as no file could be reached without an error otherwise.
        let flaw = flaw.filter(|_| id != NodeId::ROOT || !has_end_mark(&bytes));
        Ok((bytes, flaw.or(failure)))
    }

    /// Fails if the chain that starts at `first` is another entry's, and not that of node `id`.
    pub fn claim(&mut self, id: NodeId, first: Cluster) -> Result<Claim> {
        let stored = self.nodes.stored(id)?;
        let first_of = |id| self.nodes.chain(id).ok()?.extents.first();
        let address = |place: Place| {
            let slots = &self.nodes.entry_at(place).ok()?.slots;
            Some((first_of(place.parent), F::Entry::main_slot(slots)))
        };
        let claimant = Claimant {
            address: self.nodes.place(id).ok().and_then(address),
            created: stored.created_stamp(),
            is_directory: stored.is_directory(),
        };
        let right = match self.settings.files_may_share && !claimant.is_directory {
            true => Some(Right::OtherName),
            false => self.claims.right_to(first, claimant),
        };
        if claimant.is_directory
            && matches!(right, None | Some(Right::OtherName | Right::SecondEntry))
            && self.nodes.ancestry(id).any(|ancestor| first_of(ancestor) == Some(first))
        {
            return Err(self.damaged(id, format!("it is inside itself, at cluster {first}")));
        }
        // No crash leaves one half-renamed directory within another, where each would double the
        // paths through the tree.
        let is_second_entry = |id| self.nodes.chain(id).is_ok_and(|it| it.is_second_entry);
        let right = right.filter(|&it| {
            it != Right::SecondEntry || !self.nodes.ancestry(id).any(is_second_entry)
        });
        Ok(Claim { claimant, right: right.ok_or_else(|| self.cross_linked(id, first))? })
    }

    /// Follows a chain, but a new one only up to a cluster that another has.
    pub fn walk_unshared(
        &self,
        claim: Claim,
        (first, limit): (Cluster, u32),
        mut entry_of: impl FnMut(Cluster) -> Result<FatEntry>,
    ) -> Result<(Walk, Option<Cut>)> {
        let (mut allowed, mut cut) = (0..0, None);
        let walk = walk(self.disk.heap(), first, limit, |cluster| {
            if !allowed.contains(&cluster.0) {
                allowed = self.unshared_from(claim, cluster);
            }
            cut = Some(match allowed.is_empty() {
                true => Cut::Shared(cluster),
                false => match entry_of(cluster) {
                    Err(error) if claim.claimant.is_directory => Cut::Unreadable(error),
                    entry => return entry,
                },
            });
            Ok(FatEntry::End)
        })?;
        Ok((walk, cut))
    }

    /// The clusters from `cluster` up to the next that another chain has.
    pub fn unshared_from(&self, claim: Claim, cluster: Cluster) -> Range<u32> {
        match claim.right {
            Right::FirstToCome => self.claims.unclaimed_from(cluster),
            Right::Owner | Right::OtherName | Right::SecondEntry => cluster.0..u32::MAX,
        }
    }

    /// Ends a claim with its walk. If that was `cut`, or `judge` finds fault with it, the node cannot
    /// be used, but a directory still gives the entries that it has before the fault.
    pub fn settle(
        &mut self,
        (id, claim): (NodeId, Claim),
        (walk, cut): (Walk, Option<Cut>),
        judge: impl FnOnce(&mut Self, &Walk) -> Result<()>,
    ) -> Result<Chain<F::ChainState>> {
        let may_be_read = claim.claimant.is_directory
            && matches!(claim.right, Right::FirstToCome | Right::Owner)
            && !matches!(cut, Some(Cut::Shared(_)));
        let judged = match cut {
            Some(Cut::Shared(cluster)) => Err(self.cross_linked(id, cluster)),
            Some(Cut::Unreadable(error)) => Err(error),
            None => judge(self, &walk),
        };
        if let Err(flaw) = judged {
            let part = may_be_read.then(|| self.part_with_entries(id, &walk)).flatten();
            self.claims.rejected(&walk.extents);
            self.nodes.get_mut(id)?.reached = Some(Box::new(walk.extents));
            let Some(extents) = part else { return Err(flaw) };
            self.claims.loaded(&extents, claim.claimant);
            return Ok(Chain { flaw: Some(flaw), ..Chain::stored(extents) });
        }
        let is_second_entry = claim.right == Right::SecondEntry;
        let is_half_renamed = is_second_entry || claim.right == Right::OtherName;
        if !is_half_renamed {
            self.claims.loaded(&walk.extents, claim.claimant);
        }
        Ok(Chain { is_half_renamed, is_second_entry, ..Chain::stored(walk.extents) })
    }

    /// The clusters of a directory's broken chain up to its end mark, if they hold any entry.
    fn part_with_entries(&self, id: NodeId, Walk { extents, end }: &Walk) -> Option<Extents> {
        let mut part = extents.clone();
        // The entry vouches for the first cluster. Any other that is free may hold junk.
        if matches!(end, ChainEnd::Free(_) | ChainEnd::Bad(_)) && part.len() > 1 {
            part.split_off(part.len() - 1);
        }
        part.split_off(self.disk.clusters_on_device(&part));
        if id == NodeId::ROOT || part.is_empty() {
            return (id == NodeId::ROOT).then_some(part);
        }
        let slots = readable_slots(&*self.disk, &part).ok()?.0;
        let used = marks(&slots).take_while(|&mark| mark != END_MARK).count();
        let needed = self.disk.heap().clusters_for(Slot(used as u32 + 1).position());
        part.split_off(needed.min(part.len()));
        (!F::sound_records(&self.disk, &slots).is_empty()).then_some(part)
    }

    /// Reads the root. Every file is reached through it, so a fault in its chain is no error here.
    /// Nothing is written then: the tables may offer the root's own clusters as free.
    pub fn load_root_directory(&mut self) -> Result<()> {
        self.load_directory(NodeId::ROOT)?;
        let Some(flaw) = self.nodes.chain(NodeId::ROOT)?.flaw.as_ref().map(Error::duplicate) else {
            return Ok(());
        };
        if flaw.kind() == ErrorKind::Damaged {
            let sign = "its chain is broken".to_owned();
            self.nodes.directory_mut(NodeId::ROOT)?.suspicion.get_or_insert(sign);
        }
        if self.check_writable().is_ok() {
            self.stopped_by = Some(flaw.to_string());
        }
        Ok(())
    }

    pub(super) fn reach(&self, id: NodeId) -> Result<Vec<Range<u64>>> {
        let (stored, heap) = (self.nodes.stored(id)?, self.disk.heap());
        let Some(extents) = &self.nodes.get(id)?.reached else { return Ok(Vec::new()) };
        let size = if stored.is_directory() { u64::MAX } else { stored.valid_size() };
        Ok(extents.spans(heap, 0..size.min(heap.bytes_in(extents.len()))))
    }

    fn cross_linked(&mut self, id: NodeId, cluster: Cluster) -> Error {
        self.damaged(id, format!("it shares cluster {cluster} with another chain"))
    }
}
