//! What each part of a volume is used for, and the same in a few cells of equal size.
//!
//! Positions count in clusters from the start of the volume. What lies before the first cluster is
//! rounded up to whole ones, so that no cluster lies in two cells.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use super::inspect::{Subject, checker_of};
use crate::error::Result;
use crate::jobs::allocation::{Allocation, Owner, append_run};
use crate::jobs::inspection::Inspection;
use crate::jobs::{ItemId, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// The format's own structures, such as the boot sector and the FATs.
    System,
    Contiguous,
    Fragmented,
    Directory,
    Free,
    Bad,
    /// Marked as in use, but part of no file.
    Lost,
}

impl Class {
    pub const ALL: [Self; 7] = [
        Self::System,
        Self::Contiguous,
        Self::Fragmented,
        Self::Directory,
        Self::Free,
        Self::Bad,
        Self::Lost,
    ];

    fn of(item: &Owner) -> Self {
        match item.is_fragmented() {
            _ if item.is_directory => Self::Directory,
            true => Self::Fragmented,
            false => Self::Contiguous,
        }
    }
}

struct Segment {
    positions: Range<u64>,
    class: Class,
    owner: Option<ItemId>,
}

/// One square of the picture.
#[derive(Debug)]
pub(crate) struct Cell {
    /// This is empty for a cell before the first cluster.
    pub clusters: Range<u64>,
    /// The cell is bad if any cluster is, free if all are, and otherwise what most of the rest are.
    pub class: Class,
    /// The part that is not free, from 0 to 1.
    pub fill: f64,
    /// The files and directories in it, those with the most of it first.
    pub owners: Vec<ItemId>,
    /// Whether it has a part of the file that is pointed out.
    pub is_marked: bool,
    /// How many of its clusters each class has.
    shares: [u64; Class::ALL.len()],
}

/// The file or directory that is pointed out.
pub(crate) struct Marked {
    pub path: String,
    /// The bytes of the volume that it has, in the order of its content.
    pub runs: Vec<Range<u64>>,
}

impl Marked {
    /// `start` is the byte of the image where the volume starts.
    fn new(found: Inspection, start: u64) -> Self {
        let placed = found.runs.iter().filter_map(|run| Some((run.place?.offset, run.length)));
        let mut runs = Vec::new();
        for (offset, length) in placed.chain(found.fixed_root.map(|it| (it.offset, it.length))) {
            append_run(&mut runs, offset - start..(offset - start).saturating_add(length));
        }
        Self { path: found.path, runs }
    }
}

pub(crate) struct Map {
    pub volume: Allocation,
    /// The byte of the image where the volume starts.
    pub start: u64,
    /// The tool that can tell more of any damage.
    pub checker: String,
    pub file: Option<Marked>,
    /// These are in order, and leave no gaps.
    segments: Vec<Segment>,
    /// The position of the first cluster.
    data_start: u64,
}

impl Map {
    /// Maps the volume of `subject`, and points out its path if it `has_path`.
    pub fn of(subject: &Subject<'_>, has_path: bool) -> Result<Self> {
        let (volume, start, checker, found) = subject.with_volume(|format, window, options| {
            let (start, checker) = (window.range().start, checker_of(format, &window));
            let inspector =
                has_path.then(|| format.inspector(window.clone(), options)).transpose()?;
            match inspector.map(|it| subject.find(format, &*it)).transpose() {
                Ok(found) => {
                    let (mut volume, mapping) =
                        (format.allocation(window, options)?, subject.mapping_on(format));
                    volume.owners.iter_mut().for_each(|it| it.name = mapping.swap(&it.name).into());
                    Ok(Ok((volume, start, checker, found)))
                }
                Err(error) => Ok(Err(error)),
            }
        })?;
        let data_start = volume.data_offset.div_ceil(volume.cluster_size);
        let (segments, file) =
            (segments(&volume, data_start), found.map(|it| Marked::new(it, start)));
        Ok(Self { segments, volume, start, checker, data_start, file })
    }

    /// The clusters that hold some bytes of the volume. There are none before the first cluster.
    pub fn clusters_of(&self, bytes: &Range<u64>) -> Range<u64> {
        self.clusters_at(self.positions_of(bytes))
    }

    /// The bytes of the volume, in stretches of one class.
    pub fn regions(&self) -> impl Iterator<Item = (Class, Range<u64>)> {
        let byte_at = |position: u64| match position.checked_sub(self.data_start) {
            Some(clusters) => self.volume.data_offset + clusters * self.volume.cluster_size,
            None => 0,
        };
        self.segments.chunk_by(|one, next| one.class == next.class).map(move |alike| {
            let (first, last) = (&alike[0], &alike[alike.len() - 1]);
            (first.class, byte_at(first.positions.start)..byte_at(last.positions.end))
        })
    }

    pub fn bytes_of(&self, class: Class) -> u64 {
        self.regions()
            .filter(|(it, _)| *it == class)
            .map(|(_, bytes)| bytes.end - bytes.start)
            .sum()
    }

    pub fn damaged_chains(&self) -> u64 {
        self.volume.owners.iter().filter(|item| item.is_damaged).count() as u64
    }

    /// The fragmented files and directories, those in the most runs first.
    pub fn worst(&self, count: usize) -> Vec<(ItemId, &Owner)> {
        let mut worst: Vec<_> =
            self.volume.owners.with_ids().filter(|(_, it)| it.is_fragmented()).collect();
        worst.sort_by_key(|(_, item)| Reverse((item.runs.len(), item.cluster_count())));
        worst.truncate(count);
        worst
    }

    /// The fewest clusters a cell with which the volume takes at most `cells`.
    pub fn scale_for(&self, cells: usize) -> u64 {
        self.end().div_ceil(cells as u64)
    }

    /// The volume in cells of `scale` clusters.
    pub fn cells(&self, scale: u64) -> Vec<Cell> {
        let cell_at = |start: u64| self.cell(start..self.end().min(start + scale));
        let mut cells: Vec<_> = (0..self.end()).step_by(scale as usize).map(cell_at).collect();
        // A class that is outnumbered everywhere still gets the cell where it has the most.
        for class in [Class::System, Class::Fragmented, Class::Directory, Class::Lost] {
            if cells.iter().all(|cell| cell.class != class) {
                let share = |cell: &&mut Cell| cell.shares[class as usize];
                let ordinary = cells.iter_mut().filter(|cell| cell.class == Class::Contiguous);
                if let Some(cell) = ordinary.filter(|cell| share(cell) > 0).max_by_key(share) {
                    cell.class = class;
                }
            }
        }
        for run in self.file.iter().flat_map(|file| &file.runs) {
            let Range { start, end } = self.positions_of(run);
            let touched = cells.iter_mut().take(end.div_ceil(scale) as usize);
            touched.skip((start / scale) as usize).for_each(|cell| cell.is_marked = true);
        }
        cells
    }

    fn positions_of(&self, bytes: &Range<u64>) -> Range<u64> {
        let Allocation { data_offset, cluster_size, .. } = self.volume;
        let position = |byte: u64| match byte.checked_sub(data_offset) {
            Some(within) => self.data_start + within / cluster_size,
            None => byte / cluster_size,
        };
        position(bytes.start)..position(bytes.end.saturating_sub(1)) + 1
    }

    fn end(&self) -> u64 {
        self.data_start + self.volume.cluster_count()
    }

    fn clusters_at(&self, positions: Range<u64>) -> Range<u64> {
        let number = |at: u64| self.volume.clusters.start + at.saturating_sub(self.data_start);
        number(positions.start)..number(positions.end)
    }

    fn cell(&self, positions: Range<u64>) -> Cell {
        let before = self.segments.partition_point(|it| it.positions.end <= positions.start);
        let mut by_class = [0; Class::ALL.len()];
        let mut by_owner = HashMap::<ItemId, u64>::new();
        for it in self.segments[before..].iter().take_while(|it| it.positions.start < positions.end)
        {
            let share =
                it.positions.end.min(positions.end) - it.positions.start.max(positions.start);
            by_class[it.class as usize] += share;
            if let Some(owner) = it.owner {
                *by_owner.entry(owner).or_default() += share;
            }
        }
        let share = |class: Class| by_class[class as usize];
        let in_use = Class::ALL.into_iter().filter(|&it| it != Class::Free && share(it) > 0);
        let mut owners: Vec<_> = by_owner.keys().copied().collect();
        owners.sort_unstable_by_key(|id| (Reverse(by_owner[id]), *id));
        Cell {
            class: in_use.max_by_key(|&it| (it == Class::Bad, share(it))).unwrap_or(Class::Free),
            fill: 1.0 - share(Class::Free) as f64 / (positions.end - positions.start) as f64,
            clusters: self.clusters_at(positions),
            owners,
            is_marked: false,
            shares: by_class,
        }
    }
}

/// Sorts the runs of a volume, and fills the gaps between them with lost clusters.
fn segments(volume: &Allocation, data_start: u64) -> Vec<Segment> {
    let position = |cluster| data_start + (cluster - volume.clusters.start);
    let segment = |run: &Range<u64>, class, owner| Segment {
        positions: position(run.start)..position(run.end),
        class,
        owner,
    };
    let mut segments =
        vec![Segment { positions: 0..data_start, class: Class::System, owner: None }];
    segments.retain(|system_area| !system_area.positions.is_empty());
    for (id, item) in volume.owners.with_ids() {
        segments.extend(item.runs.iter().map(|run| segment(run, Class::of(item), Some(id))));
    }
    for (runs, class) in
        [(&volume.system, Class::System), (&volume.free, Class::Free), (&volume.bad, Class::Bad)]
    {
        segments.extend(runs.iter().map(|run| segment(run, class, None)));
    }
    segments.sort_unstable_by_key(|segment| segment.positions.start);

    let ends = [0].into_iter().chain(segments.iter().map(|it| it.positions.end));
    let starts = segments.iter().map(|it| it.positions.start);
    let gaps = ends.zip(starts.chain([position(volume.clusters.end)])).filter(|it| it.0 < it.1);
    let lost = |(start, end)| Segment { positions: start..end, class: Class::Lost, owner: None };
    let lost: Vec<_> = gaps.map(lost).collect();
    segments.extend(lost);
    segments.sort_unstable_by_key(|segment| segment.positions.start);
    segments
}
