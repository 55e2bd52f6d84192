//! The live files of a volume: all that its driver lists, and all that a repair would bring back.
//!
//! A file is whole only if the driver reads it without a repair, the repair finds no fault with it,
//! and no other file has any of its bytes.

use std::ffi::OsString;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;

use super::catalog::{Catalog, Item, Rating};
use super::content::{Content, Part, View};
use super::disk::Present;
use super::walk::{Listing, OWN_PARTS, walk};
use crate::device::{Access, FailingDevice, Overlay, Window};
use crate::driver::{Durability, NodeKind, VolumeOptions};
use crate::error::Result;
use crate::jobs::deleted::{ClusterState, NameState};
use crate::jobs::{CheckRequest, Finding, FindingKind, Findings, ItemId, Severity};

const NAMELESS: &str = "no entry leads to these clusters";

/// What the caller has to know besides the items.
#[derive(Default)]
pub(super) struct Live {
    /// The lost chains to which only a repair has given names.
    pub chains: Vec<ItemId>,
    pub cluster_size: u64,
    pub special_files: u64,
    /// Why the whole volume may show stale data.
    pub caveats: Vec<String>,
}

struct Repair {
    view: Rc<View>,
    findings: Findings,
    /// The bytes of the disk that are in use, and for which even the repair has found no name.
    leftovers: Vec<Range<u64>>,
}

/// Adds the live tree below `top`. An error means that the volume does not open at all.
pub(super) fn add_live_tree(
    catalog: &mut Catalog,
    top: ItemId,
    (volume, device): (&Present, &Arc<FailingDevice>),
    options: &VolumeOptions,
    repairs: bool,
) -> Result<Live> {
    let (zone, first) = (options.zone()?, catalog.next_id());
    let repair = repairs.then(|| repair(volume, device, options)).flatten();
    let plain = open(volume, volume.window(device, false), None, options);
    let heap = |it: &View| (it.driver.data_offset(), it.driver.properties().cluster_size);
    // A boot sector that misplaces the clusters shows each file with bytes that are not its own.
    let (view, plain) = match &repair {
        Some(it) => (it.view.clone(), plain.ok().filter(|plain| heap(plain) == heap(&it.view))),
        None => (plain?, None),
    };
    let mut listing = walk(&view, &zone);
    let mut live = Live {
        chains: Vec::new(),
        cluster_size: view.driver.properties().cluster_size.into(),
        special_files: listing.special_files,
        caveats: plain.as_ref().unwrap_or(&view).driver.caveats(),
    };
    doubt_cross_links(&mut listing.items);
    if let Some(Repair { findings, leftovers, .. }) = &repair {
        let plain = plain.map(|view| walk(&view, &zone)).unwrap_or_default();
        let mut merge = Merge::new(&mut listing.items, findings, volume.range.start);
        live.chains = merge.run(plain);
        live.chains.extend(add_leftovers(&mut listing.items, leftovers));
    }
    let is_damaged = repair.is_some_and(|it| it.findings.damages > 0)
        || volume.is_lost
        || listing.items.iter().any(|it| it.rating >= Rating::Guess);
    let id_of = |id: ItemId| if id == ItemId::ROOT { top } else { ItemId(first.0 + id.0 - 1) };
    let mut items = listing.items.into_iter();
    if let Some(Item { rating, note: Some(note), .. }) = items.next().filter(|_| repairs) {
        catalog[top].doubt(rating, note);
        catalog[top].is_listed = true;
    }
    for mut item in items {
        if !live.caveats.is_empty() && item.kind == NodeKind::File {
            item.doubt(Rating::Guess, "its volume may show stale data");
        }
        (item.parent, item.hard_link) = (id_of(item.parent), item.hard_link.map(id_of));
        (item.is_listed, item.is_near_damage) = (item.is_listed && repairs, is_damaged);
        catalog.push(Item { partition: volume.name.partition(), ..item });
    }
    live.chains.iter_mut().for_each(|id| *id = id_of(*id));
    Ok(live)
}

fn open(
    volume: &Present,
    window: Window,
    overlay: Option<Arc<Overlay>>,
    options: &VolumeOptions,
) -> Result<Rc<View>> {
    // With this, a driver gives each of two cross-linked files its whole chain.
    let options = VolumeOptions { access: Access::Read, as_repaired: true, ..options.clone() };
    let driver = volume.format.open(window, &options, Durability::Barrier)?;
    Ok(Rc::new(View { driver, range: volume.range.clone(), overlay }))
}

/// The volume as far as a repair gets with it, if that has anything to say. It is not verified,
/// since all content is read from the disk beneath.
fn repair(
    volume: &Present,
    device: &Arc<FailingDevice>,
    options: &VolumeOptions,
) -> Option<Repair> {
    let (window, overlay) = volume.window(device, true).overlaid();
    let mut writing = VolumeOptions { access: Access::Write, ..options.clone() };
    // A second run knows the files that the first has saved by their times.
    writing.clock(|| SystemTime::UNIX_EPOCH);
    let request = CheckRequest { has_crashed: volume.has_crashed, ..CheckRequest::default() };
    let findings = match volume.format.writable()?.repair(&window, &writing, &request) {
        Ok(report) if report.found.faults() == 0 => return None,
        Ok(report) => report.found,
        Err(error) => {
            log::info!("the repair stops early: {error}");
            let mut findings = Findings::default();
            findings.damages = 1;
            findings
        }
    };
    let has_lost_chains = findings.listed.iter().any(|it| it.kind() == FindingKind::LostChain);
    let leftovers = if has_lost_chains { lost_bytes(volume, &window, options) } else { Vec::new() };
    Some(Repair { view: open(volume, window, Some(overlay), options).ok()?, findings, leftovers })
}

fn lost_bytes(volume: &Present, window: &Window, options: &VolumeOptions) -> Vec<Range<u64>> {
    let Ok(it) = volume.format.allocation(window.clone(), options) else { return Vec::new() };
    let owned = it.owners.iter().flat_map(|owner| &owner.runs);
    let known = owned.chain(&it.system).chain(&it.free).chain(&it.bad);
    let known = RangeSet::from_iter(known.filter(|run| !run.is_empty()).cloned());
    let heap = volume.range.start + it.data_offset;
    let at = |cluster: u64| heap + (cluster - it.clusters.start) * it.cluster_size;
    known.gaps(&it.clusters).map(|run| at(run.start)..at(run.end)).collect()
}

/// The host has room for the names that a repair could not give. Returns the new files.
fn add_leftovers(items: &mut Vec<Item>, leftovers: &[Range<u64>]) -> Vec<ItemId> {
    let directory = ItemId(items.len());
    let name = (!leftovers.is_empty()).then_some("FOUND.000");
    items.extend(name.map(|name| Item::new(ItemId::ROOT, name, NodeKind::Directory)));
    let add = |(number, span): (usize, &Range<u64>)| {
        let mut item = Item {
            size: span.end - span.start,
            is_listed: true,
            content: Content::Parts([Part::Stored(span.clone())].into()),
            ..Item::new(directory, format!("FILE{number:04}.CHK"), NodeKind::File)
        };
        item.condition.name = NameState::Lost;
        item.doubt(Rating::Guess, NAMELESS);
        items.push(item);
        ItemId(items.len() - 1)
    };
    leftovers.iter().enumerate().map(add).collect()
}

/// Nobody can tell whose data the bytes hold that two files have.
fn doubt_cross_links(items: &mut [Item]) {
    let files = items.iter().enumerate().filter(|(_, it)| it.hard_link.is_none());
    let mut spans = Vec::new();
    for (id, file) in files {
        let most = if let Content::Parts(parts) = &file.content { parts.len() } else { OWN_PARTS };
        spans.extend(file.spans().take(most).map(|span| (span, id)));
    }
    spans.sort_unstable_by_key(|(span, _)| span.start);
    let mut farthest = (0, 0);
    for (span, id) in spans {
        if span.start < farthest.0 {
            for item in [id, farthest.1] {
                items[item].condition.clusters = ClusterState::Shared;
                items[item].doubt(Rating::Guess, "it is cross-linked with another file");
            }
        }
        farthest = farthest.max((span.end, id));
    }
}

/// Rates the `items` of a repaired volume by what they were before.
struct Merge<'a> {
    items: &'a mut Vec<Item>,
    by_name: HashMap<(ItemId, OsString), ItemId>,
    findings: &'a Findings,
    /// By its first byte on the disk, the size of each file whose chain is cut or guessed.
    patched: HashMap<u64, u64>,
    /// The items that the driver lists without the repair.
    listed: HashSet<ItemId>,
}

impl<'a> Merge<'a> {
    fn new(items: &'a mut Vec<Item>, findings: &'a Findings, start: u64) -> Self {
        let names = items.iter().enumerate().skip(1);
        let by_name = names.map(|(id, it)| ((it.parent, it.name.clone()), ItemId(id))).collect();
        let patched = findings.patched_files.iter().map(|&(at, size)| (start + at, size)).collect();
        Self { items, by_name, findings, patched, listed: HashSet::default() }
    }

    /// Returns the nameless chains.
    fn run(&mut self, plain: Listing) -> Vec<ItemId> {
        let repaired = self.items.len();
        let starts = HashSet::from_iter(self.items.iter().filter_map(Item::first_byte));
        self.restore_sizes();
        // What each of the plain items has become, and the directories among them that have failed.
        let (mut ids, mut flaws) = (Vec::<ItemId>::new(), Vec::new());
        for (index, mut item) in plain.items.into_iter().enumerate() {
            item.parent = ids.get(item.parent.0).copied().unwrap_or(ItemId::ROOT);
            let twin = self.by_name.get(&(item.parent, item.name.clone())).copied();
            let twin = twin.filter(|id| self.items[id.0].kind == item.kind);
            let twin = twin.or((index == 0).then_some(ItemId::ROOT));
            ids.push(twin.unwrap_or(ItemId(self.items.len())));
            match twin {
                Some(id) if item.is_directory() => {
                    self.listed.insert(id);
                    let is_unreadable = plain.unreadable.contains(&ItemId(index));
                    flaws.extend(item.note.map(|note| (id, note, is_unreadable)));
                }
                Some(id) if self.listed.insert(id) => self.reconcile(id, item),
                // The repair has given it another name.
                _ if item.first_byte().is_some_and(|it| starts.contains(&it)) => {}
                _ => self.keep(item),
            }
        }
        let chains = self.rate_recovered(repaired);
        let mut has_lost_entries = HashSet::default();
        for finding in &self.findings.listed {
            let Some(id) = finding.path().and_then(|path| self.find(path)) else { continue };
            let item = &mut self.items[id.0];
            if !item.is_directory() {
                item.doubt(rating_after(finding), finding.description());
            } else if matches!(finding.kind(), FindingKind::BadDirectory | FindingKind::BadEntrySet)
            {
                has_lost_entries.insert(id);
            }
        }
        // A directory is whole again only if the repair has left no sign of a file without an entry.
        let has_orphans = self.items.iter().any(|it| it.condition.name == NameState::Lost);
        for (id, note, is_unreadable) in flaws {
            if is_unreadable || has_orphans || has_lost_entries.contains(&id) {
                self.items[id.0].doubt(Rating::Partial, note);
            }
        }
        chains
    }

    /// A file that a repair has cut is partial, and not a smaller one that is whole.
    fn restore_sizes(&mut self) {
        for item in self.items.iter_mut() {
            match item.first_byte().and_then(|start| self.patched.get(&start)) {
                Some(&size) if size > item.size => cut_from(item, size),
                Some(_) => {
                    item.condition.clusters = ClusterState::Fragmented;
                    item.doubt(Rating::Guess, "its chain is gone");
                }
                None => {}
            }
        }
    }

    /// Compares a file with what it was `before` the repair, and keeps all that either has.
    fn reconcile(&mut self, id: ItemId, before: Item) {
        let item = &mut self.items[id.0];
        let known = |it: &Item| it.parts().filter(is_known).map(|it| it.len()).sum::<u64>();
        if before.size > item.size {
            cut_from(item, before.size);
        }
        if known(&before) > known(item) {
            item.doubt(Rating::Guess, "a repair would keep less of it");
            (item.size, item.content) = (before.size, before.content);
            item.rating = before.rating.max(Rating::Guess);
        } else if before.rating > Rating::Whole {
            item.doubt(Rating::Likely, "only a repair makes it readable");
        } else if !before.parts().eq(item.parts()) {
            item.doubt(Rating::Guess, "the volume gives two chains for it");
            self.keep(before);
        }
    }

    /// Keeps what a repair would not.
    fn keep(&mut self, mut item: Item) {
        if !item.is_directory() {
            item.doubt(Rating::Guess, "a repair would not keep it so");
        }
        self.items.push(Item { hard_link: None, ..item });
    }

    /// Rates what only the repair has brought back, and returns the nameless chains among that.
    fn rate_recovered(&mut self, repaired: usize) -> Vec<ItemId> {
        let mut chains = Vec::new();
        for id in (1..repaired).map(ItemId).filter(|id| !self.listed.contains(id)) {
            let item = &mut self.items[id.0];
            if is_made_up(item) {
                item.condition.name = NameState::Lost;
            }
            if item.is_directory() {
                item.is_listed = !item.name.as_encoded_bytes().starts_with(b"FOUND.");
                continue;
            } else if is_made_up(item) {
                item.doubt(Rating::Guess, NAMELESS);
                chains.push(id);
            }
            item.doubt(Rating::Likely, "only a repair leads to it");
        }
        chains
    }

    fn find(&self, path: &str) -> Option<ItemId> {
        let mut names = path.split('/').filter(|name| !name.is_empty());
        names.try_fold(ItemId::ROOT, |at, name| self.by_name.get(&(at, name.into())).copied())
    }
}

fn is_known(part: &Part) -> bool {
    !matches!(part, Part::Missing(_))
}

fn cut_from(item: &mut Item, size: u64) {
    let rating = if item.size == 0 { Rating::Lost } else { Rating::Partial };
    item.doubt(rating, format!("its chain breaks off after {} bytes", item.size));
    item.size = size;
}

/// Whether it has a name such as `FILE0000.CHK`.
fn is_made_up(item: &Item) -> bool {
    let stem = if item.is_directory() { "DIR" } else { "FILE" };
    let number = item.name.to_str().and_then(|it| it.strip_prefix(stem)?.strip_suffix(".CHK"));
    number.is_some_and(|it| it.len() == 4 && it.bytes().all(|it| it.is_ascii_digit()))
}

/// The best that a file can be of which a check says this.
fn rating_after(finding: &Finding) -> Rating {
    use FindingKind as Kind;
    match finding.kind() {
        Kind::IllegalName | Kind::DuplicateName | Kind::MismatchedLongName => Rating::Whole,
        _ if finding.severity() == Severity::Note => Rating::Whole,
        Kind::FatCopiesDiffer | Kind::MarkedFree | Kind::HalfDoneRename => Rating::Likely,
        Kind::BadEntrySet if finding.severity() == Severity::Leftover => Rating::Likely,
        _ => Rating::Guess,
    }
}
