//! The stages that lead to a size, and the sizes that can be reached.
//!
//! New tables have to fit into the old volume, so a large growth goes in stages, each of which makes
//! room for the next. They are as small as can be, since the tables of each are skipped by the next.

use super::layout::Rules;
use super::stage::{Obstacle, Outline, Stage};

/// Each stage changes the tables by a large factor, so this is far more than any route needs.
const MAX_STAGES: usize = 16;

pub(super) type Route = Vec<Stage>;

pub(super) struct Planner {
    pub outline: Outline,
    pub rules: Rules,
    /// Each size that is tried is a multiple of this.
    pub unit: u64,
}

impl Planner {
    pub fn route(&self, size: u64) -> Result<Route, Obstacle> {
        let layout = self.outline.layout;
        if size <= layout.size {
            return self.shrinking(size);
        }
        let plain = self.growing(&self.outline, size);
        // The room of the second FAT lets a full volume double with no free cluster. The next new
        // tables bring that FAT back.
        let single = Stage { layout: layout.with_one_fat(), shift: 0, head: None };
        if !matches!(plain, Err(Obstacle::NoRoom | Obstacle::TablesTooFar))
            || layout.fat_count == 1
            || single.layout.fat_size > self.rules.max_fat_size
        {
            return plain;
        }
        let rest = self.growing(&self.outline.after(&single), size)?;
        Ok([vec![single], rest].concat())
    }

    /// The least size that can be reached.
    pub fn least(&self) -> u64 {
        let now = self.outline.layout.size;
        self.lowest(0, now, |size| self.route(size).is_ok())
    }

    /// The largest size up to `limit` that can be reached.
    pub fn most(&self, limit: u64) -> u64 {
        let now = self.outline.layout.size;
        let size =
            self.highest(now, limit, |it| self.route(it).err().is_none_or(Obstacle::asks_for_more));
        if self.route(size).is_ok() { size } else { self.most_in_place(&self.outline, size) }
    }

    /// The least size from `size` up to `limit` that is not too small, or else `limit`.
    pub fn least_from(&self, size: u64, limit: u64) -> u64 {
        self.lowest(size, limit, |it| !self.route(it).is_err_and(Obstacle::asks_for_more))
    }

    /// The largest size up to `limit` that needs no new FAT.
    pub fn most_in_place(&self, outline: &Outline, limit: u64) -> u64 {
        let fits = |size| {
            outline.layout.in_place(size).is_some()
                && outline.stage(&self.rules, size, false).err() != Some(Obstacle::AboveType)
        };
        let size = self.highest(outline.layout.size, limit, fits);
        if outline.stage(&self.rules, size, false).is_ok() { size } else { outline.layout.size }
    }

    /// A smaller volume needs smaller tables, and so may have room to shrink further.
    fn shrinking(&self, size: u64) -> Result<Route, Obstacle> {
        let (mut outline, mut route) = (self.outline.clone(), Route::new());
        while size < outline.layout.size {
            let (now, stage) = (outline.layout.size, |it| outline.stage(&self.rules, it, true));
            let stage = stage(size).or_else(|obstacle| {
                let least = self.lowest(size, now, |it| stage(it).is_ok());
                let next = if least < now {
                    stage(least).ok()
                } else {
                    outline.with_smaller_tables(&self.rules)
                };
                next.filter(|_| route.len() < MAX_STAGES).ok_or(obstacle)
            })?;
            outline = outline.after(&stage);
            route.push(stage);
        }
        Ok(route)
    }

    fn growing(&self, start: &Outline, size: u64) -> Result<Route, Obstacle> {
        let (mut outline, mut sizes) = (start.clone(), Vec::new());
        while let Err(obstacle) = outline.stage(&self.rules, size, true) {
            let helps = obstacle == Obstacle::NoRoom && sizes.len() < MAX_STAGES;
            let stage =
                helps.then(|| self.largest_stage(&outline, size)).flatten().ok_or(obstacle)?;
            outline = outline.after(&stage);
            sizes.push(stage.layout.size);
        }
        for index in (0..sizes.len()).rev() {
            let with = |other| [&sizes[..index], &[other], &sizes[index + 1..]].concat();
            let works = |other| self.through(start, &with(other), size).is_ok();
            sizes[index] =
                if works(0) { 0 } else { self.lowest(start.layout.size, sizes[index], works) };
        }
        let route = self.through(start, &sizes, size)?;
        let is_in_reach = route.iter().all(|it| it.layout.fat_offset <= self.rules.max_fat_offset);
        is_in_reach.then_some(route).ok_or(Obstacle::TablesTooFar)
    }

    /// The stage up to `limit` that gains most, if any gains a cluster.
    fn largest_stage(&self, outline: &Outline, limit: u64) -> Option<Stage> {
        let stage = |size| outline.stage(&self.rules, size, false);
        let has_room = |size| stage(size).err().is_none_or(Obstacle::asks_for_more);
        let sizes = [
            self.highest(outline.layout.size, limit, has_room),
            self.most_in_place(outline, limit),
        ];
        let clusters = |stage: &Stage| stage.layout.heap.cluster_count;
        let best = sizes.into_iter().filter_map(|size| stage(size).ok()).max_by_key(clusters)?;
        (clusters(&best) > outline.layout.heap.cluster_count).then_some(best)
    }

    /// The route by way of those `sizes` that are a gain.
    fn through(&self, start: &Outline, sizes: &[u64], last: u64) -> Result<Route, Obstacle> {
        let (mut outline, mut route) = (start.clone(), Route::new());
        for &size in sizes {
            if size > outline.layout.size {
                let stage = outline.stage(&self.rules, size, false)?;
                outline = outline.after(&stage);
                route.push(stage);
            }
        }
        route.push(outline.stage(&self.rules, last, true)?);
        Ok(route)
    }

    /// The highest size up to `high` that passes `test`, or else `low`.
    fn highest(&self, low: u64, high: u64, test: impl Fn(u64) -> bool) -> u64 {
        let top = high / self.unit * self.unit;
        if top > low && test(top) { top } else { self.bisect(low, top.max(low), test).0 }
    }

    /// The lowest size above `low` that passes `test`, or else `high`.
    fn lowest(&self, low: u64, high: u64, test: impl Fn(u64) -> bool) -> u64 {
        self.bisect(low, high, |size| !test(size)).1
    }

    /// Narrows two sizes down to neighbours, of which only the first `is_low`.
    fn bisect(&self, mut low: u64, mut high: u64, is_low: impl Fn(u64) -> bool) -> (u64, u64) {
        loop {
            let middle = (low.midpoint(high) / self.unit).max(low / self.unit + 1) * self.unit;
            if middle >= high {
                return (low, high);
            }
            *(if is_low(middle) { &mut low } else { &mut high }) = middle;
        }
    }
}
