//! Reading a node's chain and a directory's records, and finding what is wrong with them.

use super::disk::Disk;
use super::state::Fat;
use super::table::TableReader;
use crate::cluster::engine::{
    Chain, DirectoryIndex, Engine, Entry, EntryClusters, Place, SoundRecord,
};
use crate::cluster::{ChainEnd, Cluster, ClusterDisk, SLOT_SIZE, SLOTS_PER_SECTOR, Walk};
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortEntry};
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Record, Records};
use crate::formats::fat::layout::table::FatType;

/// What the entries in a directory's `slots` lead to.
pub(super) fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
    let named = Records::new(slots).filter(|record| record.kind == Kind::Named);
    named.filter_map(|record| clusters_of(&record.entry, &disk.geometry)).collect()
}

/// FAT has no checksum, so an entry is sound if its numbers fit the volume and each other. Text
/// fails by the upper half of its cluster number, even where that half is otherwise ignored.
pub(super) fn sound_records(disk: &Disk, slots: &[u8]) -> Vec<SoundRecord> {
    let geometry = &disk.geometry;
    let is_sound = |Record { kind, entry, .. }: &Record<'_>| {
        let is_empty = entry.size == 0 && !entry.is_directory();
        let first = entry.first_cluster(FatType::Fat32);
        *kind == Kind::Named
            && !is_junk(entry, geometry)
            && entry.name.text().first().is_some_and(|&it| it > b' ')
            && first.map_or(is_empty, |it| geometry.has_cluster(it))
    };
    let sound = Records::new(slots).filter(is_sound);
    sound
        .map(|it| SoundRecord { slots: it.slots(), clusters: clusters_of(&it.entry, geometry) })
        .collect()
}

/// Junk leads anywhere, so it counts as leading nowhere.
fn clusters_of(entry: &ShortEntry, geometry: &Geometry) -> Option<EntryClusters> {
    let is_directory = entry.is_directory();
    let count = match is_directory {
        true => MAX_READABLE_SLOTS / geometry.slots_per_cluster(),
        false => geometry.clusters_for(entry.size.get()),
    };
    let first = entry.first_cluster(geometry.fat_type);
    let first = first.filter(|_| count > 0 && !is_junk(entry, geometry))?;
    Some(EntryClusters { first, count, has_size: !is_directory, is_run: false, is_directory })
}

/// Whether no system could have written an entry.
fn is_junk(entry: &ShortEntry, geometry: &Geometry) -> bool {
    entry.attributes().0 & 0xC0 != 0
        || entry.name.text().iter().any(|&byte| (1..b' ').contains(&byte))
        || (!entry.is_directory() && u64::from(entry.size.get()) > geometry.volume_size)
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
        let mut table = TableReader::of_any_copy(&self.disk);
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
        let (mut end, mut ends_in_long_name) = (0, false);
        for record in Records::new(bytes) {
            end = record.slots().end;
            ends_in_long_name = record.kind == Kind::Orphans && record.bytes[0][0] != DELETED_MARK;
            index.has_deleted |= record.kind == Kind::Deleted;
            // Linux passes over these too. Erased flash memory reads as labels.
            let is_out_of_place = match record.kind {
                Kind::Label => record.entry.size != 0 || record.entry.is_directory(),
                Kind::Dot | Kind::DotDot => !record.entry.is_directory(),
                _ => false,
            };
            if is_out_of_place {
                index.suspicion.get_or_insert_with(|| format!("slot {} holds junk", record.slot.0));
            }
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
        // A crash can leave the first half of a record, but then no file was there yet.
        let is_cut = ends_in_long_name && end % (SLOTS_PER_SECTOR / 2) == 0;
        if (is_cut && !self.disk.may_have_crashed()) || (end == 0 && bytes.len() >= SLOT_SIZE) {
            index.suspicion.get_or_insert_with(|| format!("it breaks off at slot {end}"));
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

    /// Fails if the first FAT cannot be read where a node's links are. A commit that changes them
    /// has to read it, and a failure there would stop the whole volume.
    pub(super) fn check_links_are_readable(&self, id: NodeId) -> Result<()> {
        if self.disk.media_failure().is_none() {
            return Ok(());
        }
        let mut table = TableReader::new(&self.disk);
        let mut clusters = self.nodes.chain(id)?.extents.runs().flat_map(|run| run.clusters());
        clusters.try_for_each(|cluster| table.entry(cluster).map(drop))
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
