//! Emptying a volume that exists. Its boot sectors, label and bad-cluster marks stay.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::capacity::Capacity;
use super::empty::{fsinfo, write_fats, write_root};
use super::parameters::Requested;
use crate::cluster::new_volume::check_unchanged;
use crate::cluster::{Cluster, Extents, FatEntry, Run};
use crate::device::{Access, BlockDevice, Window};
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::table::{self, TableReader};
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Root;
use crate::formats::fat::layout::records::{Kind, MAX_SLOTS, Records};
use crate::jobs::formatting::{flush, invalid, write_at};

/// What is kept of a volume.
pub(super) struct OldVolume {
    pub disk: Disk,
    pub label: Option<ShortEntry>,
    bad: Vec<Cluster>,
}

impl OldVolume {
    pub fn read(window: Window) -> Result<Self> {
        let disk = Disk::open(window, Access::Write, 1 << 20)?;
        let (geometry, mut bad) = (disk.geometry, Vec::new());
        table::scan(&disk, geometry.live_fats().start, |run, entry| {
            bad.extend(Some(run.first).filter(|_| entry == FatEntry::Bad));
        })?;
        let root = match geometry.root {
            Root::Fixed { .. } => Extents::default(),
            Root::Chain(first) if !geometry.has_cluster(first) || bad.contains(&first) => {
                let problem = format!("its root is at cluster {first}, which cannot be used");
                return Err(invalid(format!("{problem}; format it without --quick")));
            }
            Root::Chain(first) => {
                let limit = MAX_SLOTS / geometry.slots_per_cluster();
                TableReader::new(&disk).walk(first, limit)?.extents
            }
        };
        let slots = disk.read_directory(&root)?;
        let label = Records::new(&slots).find(|it| it.kind == Kind::Label).map(|it| it.entry);
        Ok(Self { disk, label, bad })
    }

    /// Refuses a request that the volume does not meet already.
    pub fn check(&self, requested: &Requested, serial: Option<u32>) -> Result<()> {
        let (geometry, bpb) = (&self.disk.geometry, &self.disk.boot.bpb);
        check_unchanged(&[
            (
                "bits a FAT entry",
                requested.fat_type.map(|it| it.bits() as u32),
                geometry.fat_type.bits() as u32,
            ),
            ("bytes a sector", requested.sector_size, geometry.sector_size),
            ("bytes a cluster", requested.cluster_size, geometry.cluster_size),
            ("FATs", requested.fat_count, geometry.fat_count.into()),
            ("root entries", requested.root_entries, bpb.root_entries.get().into()),
            ("reserved sectors", requested.reserved_sectors, bpb.reserved_sectors.get().into()),
            ("as its serial", serial, self.disk.serial().unwrap_or(0)),
        ])
    }

    pub fn capacity(&self) -> Capacity {
        let geometry = &self.disk.geometry;
        let present = geometry.clusters_within(self.disk.device().size());
        let bad = self.bad.partition_point(|cluster| cluster.0 < present.end);
        Capacity {
            fat_type: geometry.fat_type,
            cluster_size: geometry.cluster_size,
            clusters: (present.len() - bad) as u32,
            root_entries: self.disk.directory_capacity(&Extents::default()),
        }
    }

    /// The bytes of the clusters that stay in use, in order.
    pub fn kept(&self) -> Vec<Range<u64>> {
        let (geometry, mut kept) = (&self.disk.geometry, self.bad.clone());
        if let Root::Chain(root) = geometry.root {
            kept.push(root);
        }
        kept.sort_unstable();
        kept.into_iter().map(|cluster| geometry.run_bytes(Run::single(cluster))).collect()
    }

    /// The root is emptied first, so an interruption leaves only lost clusters on a dirty volume.
    pub fn empty(&self) -> Result<()> {
        let (device, geometry) = (self.disk.device(), &self.disk.geometry);
        self.disk.write_dirty_flag(true)?;
        write_root(device, geometry, self.label)?;
        flush(device)?;
        write_fats(device, geometry, &self.bad)?;
        if let Some((_, offset)) = self.disk.fsinfo()? {
            write_at(device, fsinfo(geometry, self.bad.len() as u32).as_bytes(), offset)?;
        }
        flush(device)?;
        self.disk.write_dirty_flag(false)
    }
}
