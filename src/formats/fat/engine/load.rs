//! Reading a node's chain and a directory's records, and finding what is wrong with them.

use super::disk::Disk;
use super::state::Fat;
use super::table::TableReader;
use crate::cluster::engine::{Chain, DirectoryIndex, Engine, Entry, EntryClusters, Place};
use crate::cluster::{ChainEnd, Cluster, Walk, has_end_mark};
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Root;
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Record, Records};

/// What the entries in a directory's `slots` lead to. One that no system could have written is
/// taken for junk, which leads anywhere.
pub(super) fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
    let geometry = &disk.geometry;
    let clusters_of = |entry: ShortEntry| {
        let (is_directory, size) = (entry.is_directory(), u64::from(entry.size.get()));
        let is_junk = entry.attributes().0 & 0xC0 != 0
            || entry.name.text().iter().any(|&byte| (1..b' ').contains(&byte))
            || (!is_directory && size > geometry.volume_size);
        let count = match is_directory {
            true => MAX_READABLE_SLOTS / geometry.slots_per_cluster(),
            false => geometry.clusters_for(size),
        };
        let first = entry.first_cluster(geometry.fat_type).filter(|_| count > 0 && !is_junk)?;
        Some(EntryClusters { first, count, has_size: !is_directory, is_run: false, is_directory })
    };
    let named = Records::new(slots).filter(|record| record.kind == Kind::Named);
    named.filter_map(|record| clusters_of(record.entry)).collect()
}

impl Engine<Fat> {
    pub(super) fn read_chain(&mut self, id: NodeId) -> Result<Chain<()>> {
        let (entry, geometry) = (*self.nodes.stored(id)?, self.disk.geometry);
        let Some(first) = self.first_cluster(id)? else {
            // An empty file has no clusters, but its entry may lead to some all the same.
            let continues_at = entry.first_cluster(geometry.fat_type);
            return Ok(Chain { continues_at, ..Chain::default() });
        };
        // A file's chain may go on past its size. The rest is its surplus, and is not claimed.
        let limit = match entry.is_directory() {
            true => MAX_READABLE_SLOTS / geometry.slots_per_cluster(),
            false => geometry.clusters_for(entry.size.get()),
        };
        let claim = self.claim(id, first)?;
        let mut table = TableReader::new(&self.disk);
        let walked = self.walk_unshared(claim, (first, limit), |cluster| table.entry(cluster))?;
        let end = walked.0.end;
        let mut chain =
            self.settle((id, claim), walked, |engine, walk| match entry.is_directory() {
                true => engine.judge_directory(id, walk),
                false => engine.judge_file(id, walk, entry.size.get()),
            })?;
        chain.continues_at = if let ChainEnd::Limit(next) = end { Some(next) } else { None };
        Ok(chain)
    }

    pub(super) fn index(
        &mut self,
        parent: NodeId,
        bytes: &[u8],
        index: &mut DirectoryIndex<ShortEntry>,
    ) -> Result<()> {
        let mut end = 0;
        for record in Records::new(bytes) {
            end = record.slots().end;
            let placed = Some((record.slot, record.entry));
            match record.kind {
                Kind::Named => {
                    let id = self.number_at(Place { parent, slot: record.slot })?;
                    let name = self.unused_spelling(index, &record).into();
                    index.insert(Entry { id, name, stored: record.entry, slots: record.slots() });
                }
                Kind::Deleted | Kind::Orphans => index.vacate(record.slots()),
                Kind::DotDot => index.others.dot_dot = index.others.dot_dot.or(placed),
                Kind::Label => index.others.label = index.others.label.or(placed),
                Kind::Dot => {}
            }
        }
        index.end_at(end);
        Ok(())
    }

    /// A record's name, or another if an earlier entry shows the same, so that both can be reached.
    fn unused_spelling(
        &self,
        index: &mut DirectoryIndex<ShortEntry>,
        record: &Record<'_>,
    ) -> String {
        let name = self.rules.name_of(record);
        if index.find_exact(&name).is_none() {
            return name;
        }
        index.has_duplicates = true;
        let is_unused = |name: &String| index.find_exact(name).is_none();
        let escaped = || self.rules.escaped(record.entry.name);
        Some(self.rules.alias_text(record.entry.name))
            .filter(is_unused)
            .or_else(|| Some(escaped()).filter(is_unused))
            // Even the stored bytes are another entry's, so only the slot tells them apart.
            .unwrap_or_else(|| index.unused_spelling(&escaped(), record.slot))
    }

    /// Every file is reached through the root, so if its chain is damaged, the part before the
    /// damage is used. Nothing is written then: the FAT may offer the root's own clusters as free.
    pub(super) fn load_root(&mut self) -> Result<()> {
        let Err(damage) = self.load_directory(NodeId::ROOT) else { return Ok(()) };
        let (ErrorKind::Damaged, Root::Chain(first)) = (damage.kind(), self.disk.geometry.root)
        else {
            return Err(damage);
        };
        let limit = MAX_READABLE_SLOTS / self.disk.geometry.slots_per_cluster();
        let Walk { mut extents, end } = TableReader::new(&self.disk).walk(first, limit)?;
        // The boot sector vouches for the first cluster. Any other that is free may hold junk.
        if matches!(end, ChainEnd::Free(last) | ChainEnd::Bad(last) if last != first) {
            extents.split_off(extents.len() - 1);
        }
        extents.split_off(self.disk.clusters_present(&extents));
        if extents.is_empty() {
            return Err(damage);
        }
        let bytes = self.disk.read_directory(&extents)?;
        self.nodes.get_mut(NodeId::ROOT)?.chain = Some(Chain::stored(extents));
        self.index_directory(NodeId::ROOT, &bytes, None)?;
        if self.check_writable().is_ok() {
            self.stopped_by = Some(damage.to_string());
        }
        let root = self.nodes.directory_mut(NodeId::ROOT)?;
        root.unreadable_rest = Some(damage).filter(|_| !has_end_mark(&bytes));
        Ok(())
    }

    /// What is wrong with the root's chain, if anything is.
    pub fn root_damage(&self) -> Option<&str> {
        self.nodes.get(NodeId::ROOT).ok()?.damage.as_deref()
    }

    /// `None` for an empty file and for the fixed root.
    fn first_cluster(&mut self, id: NodeId) -> Result<Option<Cluster>> {
        let (entry, geometry) = (self.nodes.stored(id)?, self.disk.geometry);
        let size = entry.size.get();
        match (geometry.root, entry.first_cluster(geometry.fat_type)) {
            (Root::Chain(first), _) if id == NodeId::ROOT => Ok(Some(first)),
            _ if id == NodeId::ROOT || (size == 0 && !entry.is_directory()) => Ok(None),
            (_, Some(first)) => Ok(Some(first)),
            _ if entry.is_directory() => {
                Err(self.damaged(id, "it is a directory at cluster 0, which means the root"))
            }
            _ => Err(self.damaged(id, format!("it has {size} bytes but cluster 0"))),
        }
    }

    fn judge_file(&mut self, id: NodeId, Walk { extents, end }: &Walk, size: u32) -> Result<()> {
        let needed = self.disk.geometry.clusters_for(size);
        match end {
            ChainEnd::Limit(_) => Ok(()),
            ChainEnd::Proper | ChainEnd::OutOfRange(_) if extents.len() == needed => Ok(()),
            ChainEnd::Proper => {
                let (count, last) = (extents.len(), extents.last().map_or(0, |cluster| cluster.0));
                let problem = format!(
                    "its {size} bytes need {needed} clusters, \
                     but its chain ends after {count}, at cluster {last}"
                );
                Err(self.damaged(id, problem))
            }
            _ => Err(self.broken_chain(id, *end)),
        }
    }

    fn judge_directory(&mut self, id: NodeId, walk: &Walk) -> Result<()> {
        match walk.end {
            ChainEnd::Proper => Ok(()),
            ChainEnd::Limit(next) => {
                let problem = format!("it passes {MAX_READABLE_SLOTS} slots at cluster {next}");
                Err(self.damaged(id, problem))
            }
            end => Err(self.broken_chain(id, end)),
        }
    }

    fn broken_chain(&mut self, id: NodeId, end: ChainEnd) -> Error {
        let geometry = &self.disk.geometry;
        match end {
            // Some formatters make the FAT too small. The file is out of reach; the volume is sound.
            ChainEnd::OutOfRange(cluster)
                if (geometry.clusters().end..=geometry.declared_clusters + 1)
                    .contains(&cluster.0) =>
            {
                let message =
                    format!("the FAT is too small to have an entry for cluster {cluster}");
                Error::new(ErrorKind::Io, message)
            }
            _ => self.damaged(id, format!("its chain {end}")),
        }
    }
}
