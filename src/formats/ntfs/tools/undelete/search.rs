//! Going through the MFT, and through free space. A format writes a new, small MFT, and leaves the
//! rest of the old one. Each record made since Windows XP has its own number in it, so those still
//! make a tree.

use std::collections::{BTreeMap, HashSet};

use foldhash::HashMap;
use jiff::tz::TimeZone;
use rangemap::RangeSet;

use super::clusters::{Recoverable, Space, mark_shared};
use super::records::{Found, Key, Origin, Records, is_worth_finding};
use super::recycle_bin;
use super::tree::{Sources, Tree};
use super::walk::Walk;
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::formats::ntfs::bitmap::Bitmap;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::record::{Record, RecordHeader};
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::tools::survey::for_each_record;
use crate::formats::ntfs::volume::Volume;
use crate::jobs::deleted::{DeletedFiles, Finds, Search, SearchRequest};

const CAVEAT: &str =
    "its record lists them, and none is in use; a later file may have come and gone";

pub(crate) struct NtfsSearch {
    volume: Volume,
    /// The byte of the area where the volume starts.
    start: u64,
    zone: TimeZone,
    space: Space,
    deleted: Records,
    /// Only a search that scans looks at live files.
    walk: Option<Walk>,
    unreachable: BTreeMap<Key, Found>,
}

impl NtfsSearch {
    /// Reads all of the MFT. It needs neither the root nor any other directory.
    pub fn start(request: SearchRequest) -> Result<Option<Self>> {
        let Some(window) = request.volume else { return Ok(None) };
        let volume = Volume::open(window.clone(), request.options.cache_size)?;
        let (free, has_bitmap) = match Bitmap::open(&volume.mft).and_then(|it| it.free_runs()) {
            Ok(free) => (RangeSet::from_iter(free), true),
            Err(error) if !request.scans => return Err(error),
            Err(error) => {
                log::warn!("{error}; all that no file has counts as free");
                (std::iter::once(0..volume.disk().geometry.cluster_count).collect(), false)
            }
        };
        let walk = request.scans.then(|| {
            let mut walk = Walk::default();
            // NTFS's own files are not lost with the root.
            [RecordNumber::EXTEND, RecordNumber::ROOT].iter().for_each(|&it| walk.add(&volume, it));
            walk
        });
        let mut search = Self {
            volume,
            start: window.range().start.saturating_sub(request.area.range().start),
            zone: request.options.zone()?,
            space: Space { free, has_bitmap, ..Space::default() },
            deleted: Records::default(),
            walk,
            unreachable: BTreeMap::new(),
        };
        search.read_mft();
        Ok(Some(search))
    }

    fn read_mft(&mut self) {
        let (mft, space, mut used) = (&self.volume.mft, &mut self.space, RangeSet::new());
        let geometry = &mft.disk.geometry;
        for_each_record(mft, |record| {
            if !record.is_in_use() {
                return self.deleted.add(mft.offset_of(record.number, 0).unwrap_or(0), record);
            }
            let Some(walk) = self.walk.as_ref().filter(|_| record.base().is_none()) else { return };
            // A file that has lost an extension record may still have its first runs.
            let file = mft.file_of(&record).or_else(|_| File::join(&record, &[], geometry));
            let Ok(file) = file else { return };
            for clusters in
                file.streams.iter().flat_map(|it| it.runs()).filter_map(|it| it.clusters())
            {
                if used.overlaps(&clusters) || space.has_bitmap && space.free.overlaps(&clusters) {
                    space.disputed.insert(clusters.clone());
                }
                used.insert(clusters.clone());
                space.free.remove(clusters);
            }
            let opens = file.data().is_none_or(|data| data.check(geometry).is_ok());
            if !(walk.has_reached(file.number) && opens) && is_worth_finding(&file) {
                self.unreachable.extend([Found::live(mft, file, Origin::Unreachable)]);
            }
        });
    }

    /// The live files in the recycle bins.
    fn recycle_bins(&self) -> Vec<File> {
        let mut walk = Walk::default();
        for name in recycle_bin::NAMES.iter().filter(|_| self.walk.is_some()) {
            let name = Vec::from_iter(name.encode_utf16());
            if let Ok(Some(bin)) = self.volume.find(RecordNumber::ROOT, &name) {
                walk.add(&self.volume, bin.file.number());
            }
        }
        walk.reached().filter_map(|number| self.volume.mft.file(number).ok()).collect()
    }

    /// Adds the recycled files whose old paths are known to those `found`, and returns the paths.
    fn add_recycled(&self, found: &mut BTreeMap<Key, Found>) -> HashMap<Key, Vec<String>> {
        let in_bins = self.recycle_bins();
        let live = in_bins.iter().map(|file| (Key::of_live(file), file));
        let all = found.iter().map(|(&key, found)| (key, &found.file)).chain(live.clone());
        let old_paths = recycle_bin::old_paths(self.volume.disk(), all);
        let mut recycled = Walk::default();
        for (_, file) in live.filter(|(key, _)| old_paths.contains_key(key)) {
            recycled.add(&self.volume, file.number);
        }
        for file in in_bins.into_iter().filter(|file| recycled.has_reached(file.number)) {
            let (key, file) = Found::live(&self.volume.mft, file, Origin::Recycled);
            found.entry(key).or_insert(file);
        }
        old_paths
    }

    /// The record at this byte of the volume, of which the scan has shown at least the `start`.
    fn stray_record(&self, offset: u64, start: &[u8]) -> Option<Record> {
        let (disk, size) = (self.volume.disk(), self.volume.disk().geometry.record_size);
        let cluster_size = disk.geometry.cluster_size;
        if !offset.is_multiple_of(size.min(cluster_size))
            || !self.space.free.contains(&(offset / cluster_size))
        {
            return None;
        }
        let mut bytes = vec![0; size as usize];
        match start.get(..bytes.len()) {
            Some(whole) => bytes.copy_from_slice(whole),
            None => disk.storage.read(&mut bytes, offset).ok()?,
        }
        Record::parse_stray(&bytes)
    }
}

impl Search for NtfsSearch {
    fn look(&mut self, offset: u64, bytes: &[u8]) {
        for at in (0..bytes.len()).step_by(SECTOR_SIZE) {
            if bytes[at..].starts_with(&RecordHeader::MAGIC)
                && let Some(offset) = (offset + at as u64).checked_sub(self.start)
                && let Some(record) = self.stray_record(offset, &bytes[at..])
            {
                self.deleted.add(offset, record);
            }
        }
    }

    fn finish(mut self: Box<Self>) -> Result<Vec<Finds>> {
        let mut found = std::mem::take(&mut self.deleted).into_files(&self.volume.mft);
        found.append(&mut self.unreachable);
        let old_paths = self.add_recycled(&mut found);
        let Self { volume, zone, space, walk, .. } = *self;
        // A directory that is cut off still has the names of the ruined ones in it.
        let mut walk = walk.unwrap_or_default();
        for Found { file, .. } in found.values().filter(|it| it.origin == Origin::Unreachable) {
            walk.add(&volume, file.number);
        }
        let (mft, zone, space, found) = (&volume.mft, &zone, &space, &found);
        let sources =
            Sources { mft, zone, space, found, index_names: &walk.broken, old_paths: &old_paths };
        let Tree { mut items, mut remains, keys, left_out, .. } = Tree::of(&sources);
        let incomplete = (left_out > 0).then(|| {
            format!("links and special files that no directory leads to are left out: {left_out}")
        });
        mark_shared(&mut remains);
        for (id, remains) in &remains {
            items[id.0].condition.iter_mut().for_each(|it| it.clusters = remains.state);
        }
        let (mut unreachable, mut above, mut recycled) =
            (HashSet::new(), HashSet::new(), Vec::new());
        for (id, key) in keys.into_iter().rev() {
            let is_unreachable = match found.get(&key).map(|found| found.origin) {
                Some(Origin::Recycled) if old_paths.contains_key(&key) => {
                    recycled.push((id, volume.path(key.identity.0)));
                    false
                }
                Some(origin) => origin == Origin::Unreachable,
                // A directory without a record is taken for live if something in it is.
                None => items[id.0].condition.is_some() && above.contains(&id),
            };
            if is_unreachable {
                unreachable.insert(id);
                above.insert(items[id.0].parent);
            }
        }
        let content = Box::new(Recoverable { mft: volume.mft, files: remains });
        let files = DeletedFiles { items, content, caveat: CAVEAT };
        Ok(vec![Finds {
            unreachable,
            incomplete,
            recycled: recycled.into_iter().collect(),
            ..files.into()
        }])
    }
}
