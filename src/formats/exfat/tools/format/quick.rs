//! Emptying a volume that exists. Its boot regions, label, up-case table and bad clusters stay.

use std::fmt::Display;

use super::capacity::{clusters_needed, shortage};
use super::empty::EmptyVolume;
use crate::cluster::new_volume::check_unchanged;
use crate::cluster::{Cluster, FatEntry, Run};
use crate::device::{Access, Window};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::{Disk, RootEntries, TableReader};
use crate::formats::exfat::layout::boot::Region;
use crate::formats::exfat::layout::entry::LabelEntry;
use crate::jobs::formatting::{FormatRequest, Tree, flush, invalid};

pub(super) struct OldVolume {
    disk: Disk,
    /// What is going to be left of it.
    pub kept: EmptyVolume,
}

impl OldVolume {
    pub fn read(window: Window) -> Result<Self> {
        let disk = Disk::open(window, Access::Write, 1 << 20)?;
        if disk.region != Region::Main {
            return Err(cannot_keep("its main boot region is damaged"));
        } else if disk.geometry.is_texfat() {
            return Err(cannot_keep("it is TexFAT, with two FATs"));
        }
        let kept = read_kept(&disk).map_err(|error| match error.kind() {
            ErrorKind::Damaged => cannot_keep(error),
            _ => error,
        })?;
        let mut clusters: Vec<_> = kept.fat_entries().map(|(cluster, _)| cluster).collect();
        clusters.sort_unstable();
        match clusters.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => {
                Err(cannot_keep(format_args!("its tables use cluster {} twice", pair[0])))
            }
            None => Ok(Self { disk, kept }),
        }
    }

    /// Refuses a request that the volume does not meet already, and a tree that it cannot hold.
    pub fn check(
        &self,
        request: &FormatRequest,
        serial: Option<u32>,
        tree: Option<&Tree>,
    ) -> Result<()> {
        let geometry = &self.disk.geometry;
        check_unchanged(&[
            ("bytes a sector", request.sector_size, geometry.sector_size),
            ("bytes a cluster", request.cluster_size, geometry.cluster_size),
            ("as its serial", serial, self.disk.serial()),
        ])?;
        let usable = self.disk.usable_clusters();
        let bad = self.kept.bad_clusters.partition_point(|cluster| cluster.0 < usable.end);
        let available = (usable.len() - bad) as u32;
        let needed = clusters_needed(geometry, self.kept.upcase_entry.data_length.get(), tree);
        match tree.filter(|_| needed > available.into()) {
            Some(tree) => Err(shortage(tree, geometry, (needed, available), None)),
            None => Ok(()),
        }
    }

    /// The root is emptied first, so an interruption leaves only lost clusters on a dirty volume.
    pub fn empty(&self) -> Result<()> {
        let device = self.disk.device();
        self.disk.write_dirty_flag(true, None)?;
        flush(device)?;
        self.kept.write_root(device)?;
        flush(device)?;
        self.kept.write_allocation(device)?;
        flush(device)?;
        self.disk.write_dirty_flag(false, Some(self.kept.percent_in_use()))
    }
}

fn read_kept(disk: &Disk) -> Result<EmptyVolume> {
    let RootEntries { bitmap, upcase, label } = disk.root_entries()?;
    let (Some((_, mut bitmap_entry)), Some((_, upcase_entry))) = (bitmap, upcase) else {
        return Err(cannot_keep("its root lacks the allocation bitmap or the up-case table"));
    };
    let bitmap = disk.bitmap_clusters(&bitmap_entry)?;
    // Any clusters that the bitmap has beyond its need become free, so its length must not claim them.
    let length = bitmap_entry.data_length.get().min(disk.geometry.bytes_in(bitmap.len()));
    bitmap_entry.data_length.set(length);
    disk.read_upcase(&upcase_entry)?;
    Ok(EmptyVolume {
        geometry: disk.geometry,
        label: label.unwrap_or(LabelEntry::new(&[])),
        bitmap_entry,
        bitmap,
        upcase_entry,
        upcase: disk.all_clusters_of(upcase_entry.allocation())?,
        bad_clusters: bad_clusters(disk)?,
    })
}

/// A bad cluster is in use by the bitmap, and marked in the FAT. A free cluster's entry is stale.
fn bad_clusters(disk: &Disk) -> Result<Vec<Cluster>> {
    let (mut table, mut bad, mut outcome) = (TableReader::new(disk), Vec::new(), Ok(()));
    let mut search = |run: Run| {
        run.clusters().try_for_each(|cluster| {
            bad.extend((table.entry(cluster)? == FatEntry::Bad).then_some(cluster));
            Ok(())
        })
    };
    disk.scan_bitmap(|run, in_use| {
        if in_use && outcome.is_ok() {
            outcome = search(run);
        }
    })?;
    outcome.map(|()| bad)
}

fn cannot_keep(problem: impl Display) -> Error {
    invalid(format!("{problem}; format it without --quick"))
}
