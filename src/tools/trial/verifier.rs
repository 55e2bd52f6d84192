//! What a repair must not do. The verifier shares no judgment with it, and compares no content: the
//! overlay knows where each byte of a file was before, and that is compared with the files then.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::ops::Range;

use rangemap::RangeSet;

use super::listing::{Inventory, InventoryItem};
use crate::device::{BlockDevice, Origin, Overlay, SECTOR_SIZE, Window};
use crate::jobs::{CheckReport, FindingKind, Severity};

/// Bytes in a row, by where the first was before the repair, and their number.
type Extent = (u64, u64);

/// These stand for the place of bytes that were nowhere: a file's unstored zeros, and what the
/// repair has written.
const UNSTORED: u64 = u64::MAX;
const WRITTEN: u64 = u64::MAX - 1;

pub(super) struct Verifier<'a> {
    pub report: &'a CheckReport,
    pub overlay: &'a Overlay,
    pub beneath: &'a Window,
    pub before: &'a Inventory,
    pub after: &'a Inventory,
}

impl Verifier<'_> {
    /// What the repair would do wrong, as the end of a sentence that starts with "a repair".
    pub fn objection(&self) -> Option<String> {
        if self.before.is_tangled || self.after.is_tangled {
            return Some("cannot be verified, as too many files share their clusters".into());
        }
        let changed = self.overlay.changed();
        let contents = self.contents_after(&changed);
        // The other FAT gives these files another chain, so what they read now is not theirs.
        let relinked = self.paths_with(FindingKind::FatCopiesDiffer);
        let counts = |file: &InventoryItem| {
            relinked.is_empty() || !relinked.contains(&*self.before.path(file))
        };
        (self.new_damage())
            .or_else(|| self.lost_file(&contents, &counts))
            .or_else(|| self.overwritten_file(&changed, &contents, &counts))
    }

    fn paths_with(&self, kind: FindingKind) -> HashSet<&str> {
        self.report
            .findings()
            .iter()
            .filter(|it| it.kind() == kind)
            .filter_map(|it| it.path())
            .collect()
    }

    /// Where the half-renamed files start. A path will not do, as their directory may have two names.
    fn starts_of_half_renamed(&self) -> HashSet<u64> {
        let (heap, cluster_size) = self.before.heap.unwrap_or_default();
        let renames =
            self.report.findings().iter().filter(|it| it.kind() == FindingKind::HalfDoneRename);
        let indexes = renames.filter_map(|it| it.clusters().first()?.start.checked_sub(2));
        indexes.map(|index| heap + index * u64::from(cluster_size)).collect()
    }

    /// The report's last reading is a fresh check of the overlay.
    fn new_damage(&self) -> Option<String> {
        let known: HashSet<_> = self.report.findings().iter().map(|it| it.kind()).collect();
        let mut damage = self.report.remaining().filter(|it| it.severity() == Severity::Damage);
        let new = damage.find(|it| !known.contains(&it.kind()) && self.report.unlisted() == 0)?;
        Some(format!("would do new damage ({new})"))
    }

    /// Each file that could be read must be all of a file afterwards, or the start of one.
    fn lost_file(
        &self,
        contents: &Contents,
        counts: &dyn Fn(&InventoryItem) -> bool,
    ) -> Option<String> {
        let sorted = LazyCell::new(|| {
            let mut all = Vec::from_iter((0..contents.files.len()).map(|it| (contents.of(it), it)));
            all.sort_unstable();
            all
        });
        // Of all that start with some extents, one is the first that does not sort before them.
        let search = |wanted: &[Extent]| {
            let &(found, index) = sorted.get(sorted.partition_point(|it| it.0 < wanted))?;
            starts_with(found, wanted).then_some(index)
        };
        let renamed = self.starts_of_half_renamed();
        let (mut wanted, mut next) = (Vec::new(), 0);
        for file in self.before.files().filter(|it| it.is_readable) {
            wanted.clear();
            for span in self.before.spans(file) {
                push(&mut wanted, 0, (span.start, span.end - span.start));
            }
            let stored = wanted.len();
            push(&mut wanted, 0, (UNSTORED, file.zeros));
            if wanted.is_empty() {
                continue;
            }
            // Most files keep their order.
            let is_next = next < contents.files.len() && starts_with(contents.of(next), &wanted);
            // A half-renamed file may have been written further, where its old entry shows zeros.
            let filled = || {
                let is_long = |&it: &usize| length(contents.of(it)) >= length(&wanted);
                search(&wanted[..stored]).filter(is_long)
            };
            if let Some(index) = is_next.then_some(next).or_else(|| search(&wanted)).or_else(filled)
            {
                next = index + 1;
                continue;
            }
            // A half-renamed file may also have been cut, which its new entry shows.
            let is_cut = renamed.contains(&wanted[0].0) && search(&[(wanted[0].0, 1)]).is_some();
            if counts(file) && !is_cut {
                let path = self.before.path(file);
                return Some(format!("would lose or change {path}, which can be read now"));
            }
        }
        None
    }

    /// No write may fall on a file's content, unless that has a copy, or is a directory's too.
    fn overwritten_file(
        &self,
        changed: &RangeSet<u64>,
        contents: &Contents,
        counts: &dyn Fn(&InventoryItem) -> bool,
    ) -> Option<String> {
        let mut harmful = changed.clone();
        let broken = self.before.items.iter().filter(|it| it.is_directory);
        let directories = broken.flat_map(|it| self.before.spans(it));
        for span in self.before.metadata.iter().chain(directories).filter(|it| !it.is_empty()) {
            harmful.remove(span.clone());
        }
        // The copy that a file gets is no write on it.
        let mut written = harmful.clone();
        for span in changed.iter() {
            let parts = self.overlay.origins(span.clone()).into_iter();
            parts
                .filter(|it| matches!(it.1, Origin::Beneath(_)))
                .for_each(|it| written.remove(it.0));
        }
        for &(start, length) in contents.extents.iter().filter(|it| it.0 < WRITTEN) {
            if harmful.overlaps(&(start..start + length)) {
                harmful.remove(start..start + length);
            }
        }
        // A broken entry can lead to all the free space, and what is blank there is no content.
        let mut loses_bytes = |span: &Range<u64>| {
            let hits = Vec::from_iter(harmful.overlapping(span).cloned());
            hits.into_iter().any(|hit| {
                let hit = hit.start.max(span.start)..hit.end.min(span.end);
                harmful.remove(hit.clone());
                !self.was_blank(hit)
            })
        };
        let before = self
            .before
            .files()
            .filter(|it| counts(it))
            .find(|it| self.before.spans(it).iter().any(&mut loses_bytes));
        let is_written =
            |file: &&InventoryItem| self.after.spans(file).iter().any(|it| written.overlaps(it));
        let path = match before {
            Some(file) => self.before.path(file),
            None => self.after.path(self.after.files().find(is_written)?),
        };
        Some(format!("would write over the content of {path}"))
    }

    /// Whether each sector held all zeros or all ones.
    fn was_blank(&self, span: Range<u64>) -> bool {
        let mut buffer = [0; 128 * SECTOR_SIZE];
        span.clone().step_by(buffer.len()).all(|start| {
            let length = (span.end - start).min(buffer.len() as u64) as usize;
            let is_blank =
                |sector: &[u8]| [0, 0xFF].iter().any(|fill| sector.iter().all(|it| it == fill));
            self.beneath.read_exact_at(&mut buffer[..length], start).is_ok()
                && buffer[..length].chunks(SECTOR_SIZE).all(is_blank)
        })
    }

    fn contents_after(&self, changed: &RangeSet<u64>) -> Contents {
        let mut contents = Contents::default();
        for file in self.after.files().filter(|it| it.is_readable) {
            let (extents, first) =
                (&mut contents.extents, contents.files.last().map_or(0, |it| it.end));
            for span in self.after.spans(file) {
                if !changed.overlaps(span) {
                    push(extents, first, (span.start, span.end - span.start));
                    continue;
                }
                for (part, origin) in self.overlay.origins(span.clone()) {
                    let start = if let Origin::Beneath(start) = origin { start } else { WRITTEN };
                    push(extents, first, (start, part.end - part.start));
                }
            }
            push(extents, first, (UNSTORED, file.zeros));
            contents.files.extend(Some(first..extents.len()).filter(|it| !it.is_empty()));
        }
        contents
    }
}

/// The files that can be read after the repair, and are not empty.
#[derive(Default)]
struct Contents {
    extents: Vec<Extent>,
    files: Vec<Range<usize>>,
}

impl Contents {
    fn of(&self, file: usize) -> &[Extent] {
        &self.extents[self.files[file].clone()]
    }
}

/// Adds to the file whose extents start at `first`. The same bytes always give the same extents.
fn push(extents: &mut Vec<Extent>, first: usize, (start, length): Extent) {
    match extents[first..].last_mut() {
        Some(last) if last.0.checked_add(last.1) == Some(start) => last.1 += length,
        _ => extents.extend((length > 0).then_some((start, length))),
    }
}

fn length(extents: &[Extent]) -> u64 {
    extents.iter().map(|it| it.1).sum()
}

fn starts_with(file: &[Extent], start: &[Extent]) -> bool {
    let Some((last, whole)) = start.split_last() else { return true };
    file.starts_with(whole)
        && file.get(whole.len()).is_some_and(|it| it.0 == last.0 && it.1 >= last.1)
}
