//! Who has which clusters, from one pass over the MFT. Each record names its own directory, so no
//! index is read.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashMap;

use super::survey::for_each_record;
use crate::error::Result;
use crate::formats::ntfs::bitmap::Bitmap;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::attribute::AttributeType;
use crate::formats::ntfs::layout::geometry::Geometry;
use crate::formats::ntfs::layout::name;
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::recognize::NAME;
use crate::jobs::ItemId;
use crate::jobs::allocation::{Allocation, Nouns, Owner, TakenClusters, append_run};

/// What the map needs of a file.
struct Summary {
    number: RecordNumber,
    owner: Owner,
    /// The clusters of its attributes that are neither content nor index.
    metadata: Vec<Range<u64>>,
}

pub(crate) fn allocation(mft: &Mft) -> Result<Allocation> {
    let geometry = &mft.disk.geometry;
    let unused = Bitmap::open(mft)?.free_runs()?;
    let (mut root, mut by_directory) = (None, HashMap::<_, Vec<_>>::default());
    for_each_record(mft, |record| {
        let Ok(file) = mft.file_of(&record) else { return };
        let summary = summarize(&file, geometry);
        // Records 12 to 15 have no name.
        match file.first_name().map_or(RecordNumber::ROOT, |name| name.parent.number()) {
            _ if file.number == RecordNumber::ROOT => root = Some(summary),
            parent => by_directory.entry(parent).or_default().push(summary),
        }
    });
    let mut volume = Allocation {
        format: NAME.to_owned(),
        nouns: Nouns { cluster: "cluster", chain: "run list" },
        volume_size: geometry.volume_size,
        cluster_size: geometry.cluster_size,
        clusters: 0..geometry.cluster_count,
        data_offset: 0,
        system_area: "NTFS's own files",
        owners: Vec::new(),
        system: Vec::new(),
        free: Vec::new(),
        bad: Vec::new(),
    };
    let root = root.unwrap_or_else(|| Summary {
        number: RecordNumber::ROOT,
        owner: Owner {
            parent: ItemId::ROOT,
            name: String::new(),
            is_directory: true,
            runs: Vec::new(),
            is_damaged: true,
        },
        metadata: Vec::new(),
    });
    // A file with no parent in the list is one of NTFS's own, as is all that lies in `$Extend`.
    let (mut claims, mut waiting) =
        (TakenClusters::default(), VecDeque::from([(root, Some(ItemId::ROOT))]));
    while let Some((Summary { number, mut owner, metadata }, parent)) = waiting.pop_front() {
        let wanted = owner.cluster_count();
        owner.runs = owner.runs.into_iter().flat_map(|run| claims.claim(run)).collect();
        owner.is_damaged |=
            owner.cluster_count() < wanted || owner.runs.iter().any(|run| overlaps(&unused, run));
        volume.system.extend(metadata.into_iter().flat_map(|run| claims.claim(run)));
        let parent = parent.filter(|_| !number.is_system() || number == RecordNumber::ROOT);
        let id = parent.map(|_| ItemId(volume.owners.len()));
        let children = by_directory.remove(&number).filter(|_| owner.is_directory);
        waiting.extend(children.into_iter().flatten().map(|child| (child, id)));
        match parent {
            Some(parent) => volume.owners.push(Owner { parent, ..owner }),
            None if number == RecordNumber::BAD_CLUSTERS => volume.bad = owner.runs,
            None => volume.system.extend(owner.runs),
        }
    }
    volume.free = unused.into_iter().flat_map(|run| claims.claim(run)).collect();
    Ok(volume)
}

fn summarize(file: &File, geometry: &Geometry) -> Summary {
    let (mut runs, mut metadata) = (Vec::new(), Vec::new());
    for stream in &file.streams {
        let is_own = matches!(stream.kind, AttributeType::DATA | AttributeType::INDEX_ALLOCATION);
        let list = if is_own { &mut runs } else { &mut metadata };
        stream.runs().iter().filter_map(|run| run.clusters()).for_each(|run| append_run(list, run));
    }
    let is_root = file.number == RecordNumber::ROOT;
    let owner = Owner {
        parent: ItemId::ROOT,
        name: file
            .first_name()
            .filter(|_| !is_root)
            .map_or(String::new(), |it| name::to_text(&it.name)),
        is_directory: file.is_directory || is_root,
        runs,
        is_damaged: file.streams.iter().any(|stream| stream.check(geometry).is_err()),
    };
    Summary { number: file.number, owner, metadata }
}

/// The `runs` are in order.
fn overlaps(runs: &[Range<u64>], run: &Range<u64>) -> bool {
    runs.get(runs.partition_point(|it| it.end <= run.start)).is_some_and(|it| it.start < run.end)
}
