//! Which of a deleted file's clusters are in use again, and reading the others.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::device::Storage;
use crate::driver::Piece;
use crate::error::Result;
use crate::formats::ntfs::content::Content;
use crate::formats::ntfs::disk::Disk;
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::stream::{Stream, Value};
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, DeletedContent};

/// A multiple of every unit of compression.
const BYTES_PER_STEP: u64 = 1 << 20;

/// What is left of a deleted file's content.
pub(super) struct Remains {
    /// Its runs that are in use again have become holes.
    stream: Stream,
    pub state: ClusterState,
}

impl Remains {
    /// `free` has the free runs of the volume, in order.
    pub fn of(stream: &Stream, disk: &Disk, free: &[Range<u64>]) -> Self {
        if let Value::Resident(value) = &stream.value {
            let state = if value.is_empty() { ClusterState::None } else { ClusterState::Resident };
            return Self { stream: stream.clone(), state };
        }
        let (cluster_size, mut lost) = (disk.geometry.cluster_size, Vec::new());
        let needed = stream.initialized_size.div_ceil(cluster_size);
        for run in stream.runs() {
            let Some(clusters) = run.clusters() else { continue };
            let vcn_of = |lcn: u64| run.vcn + (lcn - clusters.start);
            lost.extend(gaps(free, clusters.clone()).map(|gap| vcn_of(gap.start)..vcn_of(gap.end)));
        }
        // The runs in an extension record are gone when that record is used again.
        lost.push(stream.runs().last().map_or(0, |run| run.end_vcn())..needed);
        lost.retain(|vcns| vcns.start < needed.min(vcns.end));
        // A compressed unit is of no use without each of its clusters.
        let unit = if stream.is_compressed() { 1 << stream.compression_unit.min(16) } else { 1 };
        let whole_units =
            |it: &Range<u64>| it.start - it.start % unit..it.end.next_multiple_of(unit);
        let stream = stream.with_holes(lost.iter().map(whole_units), &disk.geometry);
        let is_any_left = stream.runs().iter().any(|run| run.lcn.is_some() && run.vcn < needed);
        let state = match (lost.is_empty(), is_any_left) {
            _ if stream.size == 0 => ClusterState::None,
            (true, _) => ClusterState::Free,
            (false, true) => ClusterState::PartlyReused,
            (false, false) => ClusterState::Reused,
        };
        Self { stream, state }
    }

    pub fn clusters(&self) -> impl Iterator<Item = Range<u64>> {
        self.stream.runs().iter().filter_map(|run| run.clusters())
    }
}

/// The parts of `range` that lie in none of the sorted `runs`.
fn gaps(runs: &[Range<u64>], range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let Range { mut start, end } = range;
    let after = &runs[runs.partition_point(|run| run.end <= start)..];
    let inside = after.iter().take_while(move |run| run.start < end).cloned();
    inside.chain(std::iter::once(end..end)).filter_map(move |run| {
        let gap = start..run.start;
        start = run.end;
        (!gap.is_empty()).then_some(gap)
    })
}

/// Marks the files that lead to the same free clusters. One was written over the other.
pub(super) fn mark_shared(files: &mut HashMap<ItemId, Remains>) {
    let claims = files.iter().flat_map(|(&id, file)| file.clusters().map(move |run| (run, id)));
    let mut claims = Vec::from_iter(claims);
    claims.sort_by_key(|(run, _)| run.start);
    let mut reach = 0;
    for (index, (run, id)) in claims.iter().enumerate() {
        let is_shared = run.start < reach
            || claims.get(index + 1).is_some_and(|(next, _)| next.start < run.end);
        if let Some(file) =
            files.get_mut(id).filter(|it| is_shared && it.state == ClusterState::Free)
        {
            file.state = ClusterState::Shared;
        }
        reach = reach.max(run.end);
    }
}

pub(super) struct Recoverable {
    pub mft: Mft,
    pub files: HashMap<ItemId, Remains>,
}

impl DeletedContent for Recoverable {
    fn storage(&self) -> &Storage {
        &self.mft.disk.storage
    }

    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_> {
        let Some(Remains { stream, .. }) = self.files.get(&file) else {
            return Box::new(std::iter::empty());
        };
        let content = match Content::new(&self.mft.disk, stream) {
            Ok(content) => content,
            Err(error) => return Box::new(std::iter::once(Err(error))),
        };
        let mut data = 0..0;
        let steps = std::iter::from_fn(move || {
            if data.is_empty() {
                let hole_start = data.end;
                data = content.next_data(hole_start)?;
                return Some(vec![Ok(Piece::Zeros(data.start - hole_start))]);
            }
            let step = data.start..data.end.min(data.start + BYTES_PER_STEP);
            data.start = step.end;
            Some(match content.pieces(step, &|_, decompress| decompress().map(Arc::new)) {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error)],
            })
        });
        Box::new(steps.flatten())
    }
}
