//! Which of a file's clusters are still its own, and reading those.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use rangemap::RangeSet;

use crate::device::Storage;
use crate::driver::Piece;
use crate::error::{Result, damaged};
use crate::formats::ntfs::content::Content;
use crate::formats::ntfs::disk::Disk;
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::stream::{Stream, Value};
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, DeletedContent};

const BYTES_PER_STEP: u64 = 1 << 20;

/// What is known of the volume's clusters.
#[derive(Default)]
pub(super) struct Space {
    /// Those that neither the bitmap nor a live record has in use.
    pub free: RangeSet<u64>,
    /// Those of a live record that the bitmap has as free, or that another has too.
    pub disputed: RangeSet<u64>,
    /// Without the bitmap, the clusters of a record that cannot be read look free.
    pub has_bitmap: bool,
}

/// What is left of a file's content.
pub(super) struct Remains {
    /// Its runs that are in use again, or not known, have become holes.
    stream: Stream,
    pub state: ClusterState,
    /// Why a live file is not whole.
    flaw: Option<String>,
}

impl Remains {
    pub fn of_live(stream: &Stream, disk: &Disk, space: &Space) -> Self {
        let mut clusters = stream.runs().iter().filter_map(|run| run.clusters());
        let flaw = stream.check(&disk.geometry).err().map(|flaw| flaw.to_string());
        let state = match stream.value {
            _ if stream.size == 0 => ClusterState::None,
            Value::Resident(_) => ClusterState::Resident,
            // One run of a wrong length shifts all after it.
            _ if flaw.is_some() => ClusterState::Guessed,
            _ if clusters.any(|it| space.disputed.overlaps(&it)) => ClusterState::Guessed,
            _ => ClusterState::Allocated,
        };
        Self { stream: stream.with_holes(std::iter::empty(), &disk.geometry), state, flaw }
    }

    pub fn of_deleted(stream: &Stream, disk: &Disk, space: &Space) -> Self {
        if let Value::Resident(value) = &stream.value {
            let state = if value.is_empty() { ClusterState::None } else { ClusterState::Resident };
            return Self { stream: stream.clone(), state, flaw: None };
        }
        let (cluster_size, mut lost) = (disk.geometry.cluster_size, Vec::new());
        let needed = stream.initialized_size.div_ceil(cluster_size);
        for run in stream.runs() {
            let Some(clusters) = run.clusters() else { continue };
            let vcn_of = |lcn: u64| run.vcn + (lcn - clusters.start);
            lost.extend(space.free.gaps(&clusters).map(|gap| vcn_of(gap.start)..vcn_of(gap.end)));
        }
        // The runs in an extension record are gone when that record is used again.
        lost.push(stream.runs().last().map_or(0, |run| run.end_vcn())..needed);
        lost.retain(|vcns| vcns.start < needed.min(vcns.end));
        // A compressed unit is of no use without each of its clusters.
        let unit = if stream.is_compressed() { 1 << stream.compression_unit.min(16) } else { 1 };
        let whole_units =
            |it: &Range<u64>| it.start - it.start % unit..it.end.next_multiple_of(unit);
        let is_sure = space.has_bitmap && stream.check(&disk.geometry).is_ok();
        let stream = stream.with_holes(lost.iter().map(whole_units), &disk.geometry);
        let is_any_left = stream.runs().iter().any(|run| run.lcn.is_some() && run.vcn < needed);
        let state = match (lost.is_empty(), is_any_left) {
            _ if stream.size == 0 => ClusterState::None,
            (true, _) if !is_sure => ClusterState::Guessed,
            (true, _) => ClusterState::Free,
            (false, true) => ClusterState::PartlyReused,
            (false, false) => ClusterState::Reused,
        };
        Self { stream, state, flaw: None }
    }

    pub fn clusters(&self) -> impl Iterator<Item = Range<u64>> {
        self.stream.runs().iter().filter_map(|run| run.clusters())
    }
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
        let Some(Remains { stream, flaw, .. }) = self.files.get(&file) else {
            return Box::new(std::iter::empty());
        };
        let content = match Content::new(&self.mft.disk, stream) {
            Ok(content) => content,
            Err(error) => return Box::new(std::iter::once(Err(error))),
        };
        // A compressed unit that is damaged costs only itself.
        let (mut data, bytes_per_step) = (0..0, content.unit_size.unwrap_or(BYTES_PER_STEP));
        let steps = std::iter::from_fn(move || {
            if data.is_empty() {
                let hole_start = data.end;
                data = content.next_data(hole_start)?;
                return Some(vec![Ok(Piece::Zeros(data.start - hole_start))]);
            }
            let step = data.start..data.end.min(data.start + bytes_per_step);
            data.start = step.end;
            Some(match content.pieces(step.clone(), &|_, decompress| decompress().map(Arc::new)) {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error), Ok(Piece::Zeros(step.end - step.start))],
            })
        });
        Box::new(steps.flatten().chain(flaw.iter().map(|flaw| Err(damaged(flaw)))))
    }
}
