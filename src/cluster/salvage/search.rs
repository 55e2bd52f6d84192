//! The whole search: the deleted entries of the present volume first, and then, layout by layout,
//! the stretches of slots that the scan has found and no directory has taken.

use std::collections::HashSet;
use std::ops::Range;

use super::area::Area;
use super::dialect::{Dialect, Evidence, Present, Root};
use super::directories::Volume;
use super::items::Item;
use super::layouts::{Election, Jury};
use super::traces::Traces;
use crate::cluster::extents::Extents;
use crate::cluster::heap::Heap;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::device::{Access, Storage, Window, counted, human_size};
use crate::driver::Piece;
use crate::error::Result;
use crate::jobs::ItemId;
use crate::jobs::deleted::{
    ClusterState, DeletedContent, DeletedFiles, Finds, Search, SearchRequest,
};

/// A card has had only so many formats, but one may hold any number of deleted disk images.
const MOST_ELECTIONS: usize = 12;

/// Starts a search. `present` describes the volume of the request, if that could be opened.
pub(crate) fn start<'a, D: Dialect + 'a>(
    request: SearchRequest<'a>,
    dialect: D,
    mut present: Option<Present>,
) -> Box<dyn Search + 'a> {
    if let (Some(present), Some(volume)) = (&mut present, request.volume) {
        let shift = volume.range().start - request.area.range().start;
        present.heap.data_offset += shift;
        present.tables.iter_mut().for_each(|table| table.offset += shift);
        if let Root::Fixed(span) = &mut present.root {
            *span = span.start + shift..span.end + shift;
        }
    }
    let (window, scans, earlier) = (request.area, request.scans, dialect.without_boot_sector());
    Box::new(Salvage { window, scans, dialect, earlier, present, traces: Traces::default() })
}

struct Salvage<'a, D> {
    window: &'a Window,
    scans: bool,
    dialect: D,
    earlier: D,
    present: Option<Present>,
    traces: Traces,
}

/// A layout, with the election that it has won first.
struct Layout<'a, D> {
    volume: Volume<'a, D>,
    election: Option<Election>,
}

impl<D: Dialect> Search for Salvage<'_, D> {
    fn look(&mut self, offset: u64, bytes: &[u8]) {
        self.traces.look(&self.earlier, offset, bytes);
    }

    fn finish(self: Box<Self>) -> Result<Vec<Finds>> {
        let (area, traces) = (&Area::new(self.window, self.scans), &self.traces);
        let present = self.present.as_ref().map(|it| it.heap);
        let mut layouts = Vec::new();
        if let Some(present) = self.present {
            let mut volume = Volume::present(self.dialect, area, (traces, self.scans), present)?;
            volume.read_directories(if self.scans { Evidence::Weak } else { Evidence::None })?;
            layouts.push(Layout { volume, election: None });
        }
        let jury = Jury { dialect: &self.earlier, area, traces, present };
        let is_complete = adopt_stretches(&jury, &mut layouts)?;
        layouts.iter_mut().try_for_each(|it| it.volume.join_loose_ends())?;
        let report = |layout: Layout<'_, D>| {
            let is_present = present == Some(layout.volume.heap);
            layout.report(is_present)
        };
        let mut finds = Vec::from_iter(layouts.into_iter().map(report));
        if let Some(last) = finds.last_mut()
            && (!is_complete || traces.has_overflowed || area.room_left.get() == 0)
        {
            last.incomplete = Some(format!(
                "there are more {} directories than one search can hold, so some are left out",
                D::NAME
            ));
        }
        Ok(finds)
    }
}

/// Gives each stretch to a layout, and returns whether there was time for all.
fn adopt_stretches<'a, D: Dialect>(
    jury: &Jury<'a, D>,
    layouts: &mut Vec<Layout<'a, D>>,
) -> Result<bool> {
    let open_spans =
        || Vec::from_iter(jury.traces.stretches.iter().flat_map(|it| jury.area.unlisted(it)));
    let mut has_swept = false;
    for _ in 0..MOST_ELECTIONS {
        let mut spans = open_spans();
        let known = Vec::from_iter(layouts.iter().map(|it| it.volume.heap));
        let election = jury.elect(&spans, &known).filter(|_| jury.area.room_left.get() > 0);
        let Some(election) = election else { return Ok(true) };
        if !election.is_sure && !std::mem::replace(&mut has_swept, true) {
            // What has no ties of its own most likely belongs to a layout that others have shown.
            for layout in layouts.iter_mut().filter(|it| it.election.is_some()) {
                layout.sweep(jury, open_spans())?;
            }
            continue;
        }
        let (heap, is_sure) = (election.winner, election.is_sure);
        spans.retain(|span| {
            let lead = jury.lead(span.clone());
            let mut rivals = election.rivals.iter().filter_map(|it| jury.fit(it, &lead));
            jury.fit(&heap, &lead).is_some_and(|own| {
                !is_sure || (own.ties > 0 && rivals.all(|it| it.score <= own.score + 1))
            })
        });
        let index = known.iter().position(|it| *it == heap).unwrap_or_else(|| {
            let volume = Volume::earlier(jury.dialect.clone(), jury.area, jury.traces, heap);
            layouts.push(Layout { volume, election: None });
            layouts.len() - 1
        });
        layouts[index].election.get_or_insert(election);
        layouts[index].volume.adopt(&spans, !is_sure)?;
        if is_sure && spans.is_empty() {
            layouts[index].sweep(jury, open_spans())?;
        }
    }
    Ok(open_spans().into_iter().all(|span| !jury.lead(span).has_entries()))
}

impl<D: Dialect> Layout<'_, D> {
    /// Takes, as a guess, those of the `spans` against which nothing speaks.
    fn sweep(&mut self, jury: &Jury<'_, D>, mut spans: Vec<Range<u64>>) -> Result<()> {
        let fit = |span: &Range<u64>| jury.fit(&self.volume.heap, &jury.lead(span.clone()));
        spans.retain(|span| fit(span).is_some_and(|it| it.score >= -1));
        self.volume.adopt(&spans, true)
    }

    fn report(self, is_present: bool) -> Finds {
        let Self { mut volume, election } = self;
        let places = volume.place_files();
        volume.rate_files(&places);
        let election = election.filter(|_| !is_present);
        if election.as_ref().is_some_and(|it| !it.is_sure) {
            for item in volume.items.iter_mut().filter(|it| it.has_content()) {
                item.state = item.state.map(|_| ClusterState::Guessed);
            }
        }
        let ids = (0..volume.items.len()).map(ItemId);
        let unreachable =
            HashSet::from_iter(ids.filter(|it| volume.is_unreachable(&volume.items[it.0])));
        let Volume { area, heap, live, mut items, .. } = volume;
        let take = |item: &mut Item| (std::mem::take(&mut item.extents), item.entry.valid_length);
        let files = items.iter_mut().map(take).collect();
        let storage = Storage::new(area.window.clone(), Access::Read, 0);
        let files = DeletedFiles {
            items: items.into_iter().map(Item::into_found).collect(),
            content: Box::new(Content { storage, heap, taken: live.owned, files }),
            caveat: "right, unless a file that has left no trace was written over it",
        };
        let earlier = election.map(|Election { ties, is_sure, .. }| {
            format!(
                "{} with clusters of {} from byte {}, which {} by {} between entries and content",
                D::NAME,
                human_size(heap.cluster_size.into()),
                area.window.range().start + heap.data_offset,
                if is_sure { "is sure" } else { "is only a guess" },
                counted(ties as u64, "tie"),
            )
        });
        Finds { earlier, unreachable, ..Finds::from(files) }
    }
}

struct Content {
    storage: Storage,
    heap: Heap,
    /// The clusters of live files, which never stand in for content.
    taken: RangeSet,
    /// The clusters of each item, and how many of its bytes had been written.
    files: Vec<(Extents, u64)>,
}

impl DeletedContent for Content {
    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_> {
        let (extents, mut left) = (&self.files[file.0].0, self.files[file.0].1);
        let pieces = extents.runs().flat_map(|run| self.pieces_of(run.numbers()));
        Box::new(pieces.map_while(move |piece| {
            let length = piece.len().min(left);
            left -= length;
            (length > 0).then_some(Ok(match piece {
                Piece::Stored(span) => Piece::Stored(span.start..span.start + length),
                _ => Piece::Zeros(length),
            }))
        }))
    }
}

impl Content {
    /// The free parts of a run, with zeros for those that are in use again.
    fn pieces_of(&self, mut run: Range<u32>) -> impl Iterator<Item = Piece> {
        std::iter::from_fn(move || {
            let start = run.clone().next()?;
            let taken = self.taken.ranges_in(run.clone()).next().unwrap_or(run.end..run.end);
            run.start = if taken.start == start { taken.end } else { taken.start };
            Some(match taken.start == start {
                true => Piece::Zeros(self.heap.bytes_in(run.start - start)),
                false => Piece::Stored(self.heap.run_bytes(Run::from(start..run.start))),
            })
        })
    }
}
