//! A whole run: check the volume, choose the size and its stages, rehearse them, and do them.

use super::format::ResizeFormat;
use super::layout::Layout;
use super::route::{Planner, Route};
use super::stage::{Obstacle, Outline};
use super::staging::carry_out;
use crate::cluster::mover::{ClusterMap, Kind, Mover, has_changed};
use crate::device::{BlockDevice, Window, exact_size, human_size};
use crate::driver::{VolumeOptions, fold};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::defrag::Progress;
use crate::jobs::resize::{Extent, Goal, Report, Request, refusal};
use crate::jobs::{ItemId, Tree};

/// Windows gives the system attribute to these, and to what is in them. No boot loader looks for them.
const OF_WINDOWS: [&str; 5] =
    ["System Volume Information", "$RECYCLE.BIN", "RECYCLED", "desktop.ini", "Thumbs.db"];

/// Resizes a volume. With read-only `options` it only reports what it would do.
pub(crate) fn resize<F: ResizeFormat>(
    window: &Window,
    options: &VolumeOptions,
    Request { goal, room, repair_command, progress }: Request<'_>,
) -> Result<Report> {
    let mut mover = Mover::<F>::open(window, options, repair_command)?;
    let (layout, rules) = F::layout_and_rules(&mover.disk)?;
    let outline = Outline::of(layout, &mover.map, |id| is_found_by_place(&mover.map, id));
    let unit = u64::from(layout.sector_size.max(window.sector_size()));
    let room = (if mover.writes() { room.min(window.size()) } else { room }) / unit * unit;
    let choice = Choice {
        mover: &mover,
        planner: Planner { outline, rules, unit },
        room: room.max(layout.size),
    };
    let (route, mut report) = choice.choose(goal)?;
    if mover.writes() {
        let outcome = travel(&mut mover, (window, options), &route, &mut report, progress);
        // A stop or a failed read comes between commits, and leaves nothing to repair.
        let finished = mover.finish();
        outcome.or_else(|error| if report.interrupted { Ok(()) } else { Err(error) })?;
        finished?;
    }
    Ok(report)
}

/// Whether a boot loader may know a file by its sectors. DOS and SYSLINUX mark theirs as system files.
fn is_found_by_place(map: &ClusterMap, id: ItemId) -> bool {
    let (item, is_named) = (map.item(id), |id, name: &str| fold(&map.item(id).name) == fold(name));
    // Windows marks the logs of its boot manager too, and UEFI reads files only by name.
    let is_of_windows = |it| {
        OF_WINDOWS.iter().any(|name| is_named(it, name))
            || (is_named(it, "Microsoft") && is_named(map.item(it).parent, "EFI"))
    };
    let is_marked = item.is_system && !map.items().ancestry(id).any(is_of_windows);
    item.kind == Kind::File && (is_marked || item.is_grub)
}

fn extent(layout: &Layout, map: &ClusterMap) -> Extent {
    let (clusters, free_bytes) =
        (layout.heap.cluster_count.into(), map.heap.bytes_in(map.free.count()));
    Extent { size_bytes: layout.size, clusters, free_bytes }
}

/// Goes through the stages. `report` is that of the rehearsal, and is made to say how far this got.
fn travel<F: ResizeFormat>(
    mover: &mut Mover<F>,
    (window, options): (&Window, &VolumeOptions),
    route: &Route,
    report: &mut Report,
    progress: Progress<'_>,
) -> Result<()> {
    let tables = route.iter().map(|it| it.layout.fat_size * u64::from(it.layout.fat_count));
    let (mut done, total) = (0, report.moved_bytes + tables.sum::<u64>());
    let (mut layout, rules) = F::layout_and_rules(&mover.disk)?;
    (report.after, report.moved_bytes, report.stages) = (report.before, 0, 0);
    for (index, stage) in route.iter().enumerate() {
        // A volume that has given up a FAT gets it back first.
        let may_stop = layout.fat_count == rules.fat_count;
        let mut tick = |bytes| {
            done += bytes;
            report.interrupted = progress(done.min(total), total).is_break() && may_stop;
            if report.interrupted { Err(Error::new(ErrorKind::Io, "interrupted")) } else { Ok(()) }
        };
        if index > 0 {
            mover.reopen(window, options)?;
        }
        let outcome = tick(0).and_then(|()| carry_out(mover, stage, &mut tick));
        report.moved_bytes = mover.moved_bytes;
        outcome?.then_some(()).ok_or_else(has_changed)?;
        report.stages += u32::from(stage.layout.size != layout.size);
        (layout, report.after) = (stage.layout, extent(&stage.layout, &mover.map));
    }
    Ok(())
}

struct Choice<'a, F: ResizeFormat> {
    mover: &'a Mover<F>,
    planner: Planner,
    room: u64,
}

impl<F: ResizeFormat> Choice<'_, F> {
    fn choose(&self, goal: Goal) -> Result<(Route, Report)> {
        let (planner, now) = (&self.planner, self.planner.outline.layout.size);
        let size = match goal {
            Goal::Size(size) if size == now => now,
            Goal::Size(size) => size / planner.unit * planner.unit,
            Goal::Least => self.least(0)?,
            Goal::Most => self.most()?,
        };
        if size > self.room {
            let cause = format!("there is room for only {}", exact_size(self.room));
            return Err(refusal(ErrorKind::StorageFull, size, &cause, self.most_up_to(self.room)?));
        }
        let (route, mut report) = match self.rehearse(size)? {
            Ok(rehearsed) => rehearsed,
            Err(obstacle) => {
                let lacks_room = matches!(obstacle, Obstacle::TooSmall | Obstacle::NoRoom);
                let kind =
                    if lacks_room { ErrorKind::StorageFull } else { ErrorKind::InvalidInput };
                return Err(refusal(
                    kind,
                    size,
                    &self.explain(obstacle, size),
                    self.nearest(size)?,
                ));
            }
        };
        if goal == Goal::Most && size < self.room {
            report.limit = Some(match self.rehearse(self.room)? {
                Ok(_) => "larger tables would take more room than there is to gain".to_owned(),
                Err(obstacle) => self.explain(obstacle, self.room),
            });
        }
        Ok((route, report))
    }

    /// Goes through the stages to `size` on the map alone.
    fn rehearse(&self, size: u64) -> Result<std::result::Result<(Route, Report), Obstacle>> {
        let route = match self.planner.route(size) {
            Ok(route) => route,
            Err(obstacle) => return Ok(Err(obstacle)),
        };
        let (mut mover, mut layout, mut stages) =
            (self.mover.rehearsal(), self.planner.outline.layout, 0);
        let before = extent(&layout, &mover.map);
        for stage in &route {
            if !carry_out(&mut mover, stage, &mut |_| Ok(()))? {
                return Ok(Err(Obstacle::NoRoom));
            }
            stages += u32::from(stage.layout.size != layout.size);
            layout = stage.layout;
        }
        let (after, moved_bytes) = (extent(&layout, &mover.map), mover.moved_bytes);
        Ok(Ok((
            route,
            Report { before, after, moved_bytes, stages, limit: None, interrupted: false },
        )))
    }

    /// The first of `sizes` that passes a rehearsal, or else the size that the volume has.
    fn first_that_works(&self, sizes: impl IntoIterator<Item = u64>) -> Result<u64> {
        for size in sizes {
            if self.rehearse(size)?.is_ok() {
                return Ok(size);
            }
        }
        Ok(self.planner.outline.layout.size)
    }

    /// The least size from `size` on. The last few clusters may leave no room for a detour.
    fn least(&self, size: u64) -> Result<u64> {
        let (least, layout) = (self.planner.least().max(size), self.planner.outline.layout);
        let step = layout.heap.bytes_in(1).max(self.planner.unit);
        let sizes = (0..u32::BITS).map(|power| least + ((1 << power) - 1) * step);
        self.first_that_works(sizes.take_while(|&it| it < layout.size))
    }

    /// The size within the room that gives the most clusters.
    fn most(&self) -> Result<u64> {
        let Planner { outline, .. } = &self.planner;
        let clusters = |size| {
            Some(
                self.planner
                    .route(size)
                    .ok()?
                    .last()
                    .map_or(outline.layout, |it| it.layout)
                    .heap
                    .cluster_count,
            )
        };
        let (most, in_place) =
            (self.most_up_to(self.room)?, self.planner.most_in_place(outline, self.room));
        if clusters(in_place) > clusters(most) {
            self.first_that_works([in_place])
        } else {
            Ok(most)
        }
    }

    fn most_up_to(&self, limit: u64) -> Result<u64> {
        self.first_that_works([
            self.planner.most(limit),
            self.planner.most_in_place(&self.planner.outline, limit),
        ])
    }

    fn nearest(&self, size: u64) -> Result<u64> {
        if size < self.planner.outline.layout.size {
            return self.least(size);
        }
        let below = self.most_up_to(size)?;
        let above = self.planner.least_from(size, self.room.min(size.saturating_add(size - below)));
        self.first_that_works([above, below])
    }

    /// Why `size` cannot be reached, as a clause.
    fn explain(&self, obstacle: Obstacle, size: u64) -> String {
        let (map, rules, layout) =
            (&self.mover.map, &self.planner.rules, &self.planner.outline.layout);
        let (name, free) = (&rules.name, human_size(map.heap.bytes_in(map.free.count())));
        let (cluster, grows) = (exact_size(map.heap.cluster_size.into()), size > layout.size);
        let pinned = |id, place| {
            let way_out = if map.item(id).is_grub {
                ""
            } else {
                " (if none does, clear its system attribute)"
            };
            let path = map.path(id);
            format!("{path} lies {place}, and a boot loader may find it by its sectors{way_out}")
        };
        match obstacle {
            Obstacle::TooSmall if grows => format!(
                "it needs larger tables, for which it gains too little and has only {free} free"
            ),
            Obstacle::TooSmall => {
                let used = human_size(
                    map.heap.bytes_in(map.heap.cluster_count - map.free.count() - map.bad.count()),
                );
                format!("that is too small for its {used} of content and its tables")
            }
            Obstacle::BelowType if size < *rules.sizes.start() => {
                format!("{name} needs at least {}", exact_size(*rules.sizes.start()))
            }
            Obstacle::BelowType => format!(
                "{name} needs at least {} clusters, and their size of {cluster} stays",
                rules.clusters.start()
            ),
            Obstacle::AboveType if size > *rules.sizes.end() => {
                format!("its boot sector can describe at most {}", exact_size(*rules.sizes.end()))
            }
            Obstacle::AboveType => format!(
                "{name} has at most {} clusters, and their size of {cluster} stays",
                rules.clusters.end()
            ),
            Obstacle::PinnedInFront(id) | Obstacle::PinnedInTail(id) | Obstacle::Sealed(id)
                if map.item(id).is_sealed =>
            {
                format!(
                    "{} has an entry of an unknown type, which forbids changing it",
                    map.path(id)
                )
            }
            Obstacle::PinnedInFront(id) | Obstacle::Sealed(id) => {
                pinned(id, "where the larger tables would")
            }
            Obstacle::PinnedInTail(id) => pinned(id, "beyond that size"),
            Obstacle::NoRoom => {
                format!("with {free} free, there is too little room to move what is in the way")
            }
            Obstacle::TablesTooFar => format!(
                "the larger tables would have to start beyond the first {}, which {name} does not allow",
                human_size(rules.max_fat_offset)
            ),
        }
    }
}
