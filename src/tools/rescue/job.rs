//! The order of a rescue. A failing device may die at any moment, so what is surest comes first:
//! the metadata, then the live files in the order of the disk, and only then the scan of all else.

use std::cell::Cell;
use std::path::Path;

use foldhash::HashSet;
use rangemap::RangeSet;

use super::catalog::{Catalog, Item, Origin, Place, Rating};
use super::disk::{Area, Disk, Scope};
use super::finds::{Claims, add_finds};
use super::folder::{Folder, Source};
use super::live::{Live, add_live_tree};
use super::reading::Reader;
use super::resume::{MAP_NAME, Resume};
use super::scan::{Occupancy, scan};
use super::selection::{Chosen, choose};
use super::walk::cause;
use crate::device::{Access, Mapfile};
use crate::driver::{NameMapping, NodeKind, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::FORMATS;
use crate::jobs::ItemId;
use crate::jobs::deleted::{Finds, Search, SearchRequest};

/// A partition table, or its backup, lies within this many bytes of an end of the disk.
const TABLE_BYTES: u64 = 32 << 10;

pub(crate) struct Request<'a> {
    pub image: &'a Path,
    pub options: VolumeOptions,
    pub patterns: &'a [String],
    pub to: Option<&'a Path>,
    pub mapfile: Option<Mapfile>,
    /// With this, the live files are wanted too, and each origin gets a folder of its own.
    pub is_rescue: bool,
    pub scans: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Scanning,
    /// The formats follow up what the scan has shown them, and tell of no progress.
    Searching,
    Saving,
}

pub(crate) trait Observer {
    /// Hears how many bytes of a stage are done, and how many there are. An error stops the job.
    fn progress(&self, stage: Stage, done: u64, total: u64) -> Result<()>;

    /// Hears of a failure after which the job goes on.
    fn failure(&self, error: Error);
}

/// What has come of a job.
pub(crate) struct Account {
    pub catalog: Catalog,
    /// In the order of their paths.
    pub chosen: Vec<ItemId>,
    /// The patterns that match nothing.
    pub unmatched: Vec<String>,
    /// How many files no pattern has chosen that have lost their names.
    pub nameless_files: u64,
    /// Whether a volume is of a format whose deleted files are not found.
    pub omits_deleted: bool,
    pub folder: Option<Folder>,
    /// How far to trust a deleted file whose clusters are free, in the words of its format.
    pub caveat: &'static str,
    /// Each earlier volume that has items: the top of those, and what it was.
    pub earlier: Vec<(ItemId, String)>,
    pub has_volume: bool,
    /// About how many bytes of content no entry leads to.
    pub unnamed_bytes: u64,
    pub unreadable_bytes: u64,
    /// How many devices, FIFOs and sockets were left out.
    pub special_files: u64,
    /// Why the device has stopped answering, if it has.
    pub death: Option<String>,
}

struct Job<'a> {
    request: &'a Request<'a>,
    observer: &'a dyn Observer,
    disk: &'a Disk,
    account: Account,
    resume: Resume,
    /// The items that have been saved or rated.
    done: HashSet<ItemId>,
    /// The bytes of the disk that are in the folder.
    saved: RangeSet<u64>,
}

pub(crate) fn run(mut request: Request<'_>, observer: &dyn Observer) -> Result<Account> {
    request.options.validate()?;
    request.options.access = Access::Read;
    let scope = match (request.is_rescue, request.scans) {
        (true, _) => Scope::EveryVolume,
        (false, true) => Scope::WholeDisk,
        (false, false) => Scope::OnlyVolume,
    };
    let disk = Disk::open(request.image, &request.options, scope, request.mapfile.as_ref())?;
    // A folder that cannot be used should not show only after an hour's scan.
    let folder = request.to.filter(|_| request.is_rescue).map(Folder::new).transpose()?;
    let resume = folder.as_ref().map(|it| Resume::load(&it.top, &disk)).unwrap_or_default();
    let account = Account {
        catalog: Catalog::new(),
        chosen: Vec::new(),
        unmatched: Vec::new(),
        nameless_files: 0,
        omits_deleted: false,
        folder,
        caveat: "",
        earlier: Vec::new(),
        has_volume: disk.areas.iter().any(|area| area.volume.is_some()),
        unnamed_bytes: 0,
        unreadable_bytes: 0,
        special_files: 0,
        death: None,
    };
    for (name, content) in &disk.passed_over {
        let message = format!("holds {content}, whose files cannot be read here");
        observer.failure(Error::new(ErrorKind::Unsupported, message).about(name));
    }
    let (done, saved) = Default::default();
    let mut job = Job { request: &request, observer, disk: &disk, account, resume, done, saved };
    let outcome = job.run();
    job.finish(outcome.is_err());
    outcome.map(|()| job.account)
}

fn cannot_undelete() -> Error {
    let message = "deleted files of this format cannot be found here; use `photorec`";
    Error::new(ErrorKind::InvalidInput, message)
}

impl Job<'_> {
    fn run(&mut self) -> Result<()> {
        let mut trees = Vec::from_iter(self.disk.areas.iter().map(|area| self.read_tree(area)));
        let mut early = choose(&self.account.catalog, self.request.patterns).items;
        let has_failed = |item: &Item| item.spans().any(|span| self.resume.failed.overlaps(&span));
        early.retain(|id| {
            !trees.iter().any(|(_, claims)| claims.waiting.contains(id))
                && !has_failed(&self.account.catalog[*id])
        });
        self.take(early)?;
        for (area, (live, claims)) in self.disk.areas.iter().zip(&mut trees) {
            if !self.disk.device.is_dead() {
                self.search(area, live, claims)?;
            }
        }
        let Chosen { items: chosen, unmatched, nameless } =
            choose(&self.account.catalog, self.request.patterns);
        let catalog = &self.account.catalog;
        let tops = HashSet::from_iter(
            chosen
                .iter()
                .filter(|&&id| catalog[id].origin == Origin::Earlier)
                .map(|&id| catalog.top(id)),
        );
        self.account.earlier.retain(|(top, _)| tops.contains(top));
        self.account.unmatched = unmatched.into_iter().map(String::from).collect();
        self.account.nameless_files = nameless;
        if !self.request.is_rescue {
            if chosen.is_empty() && self.account.omits_deleted {
                return Err(cannot_undelete());
            } else if !self.account.unmatched.is_empty() {
                return Ok(());
            }
            let to = self.request.to.filter(|_| !chosen.is_empty());
            self.account.folder = to.map(Folder::new).transpose()?;
        }
        self.account.chosen = chosen.clone();
        self.take(chosen)
    }

    /// Adds the live files of an area. A scan needs them even where they are not wanted.
    fn read_tree(&mut self, area: &Area) -> (Live, Claims) {
        let Some(volume) = area.volume.as_ref().filter(|_| self.request.scans) else {
            return Default::default();
        };
        let Request { options, is_rescue, .. } = self.request;
        let top = self.place(area).top(&mut self.account.catalog, Origin::Live, 0);
        let (catalog, source) = (&mut self.account.catalog, (volume, &self.disk.device));
        let first = catalog.next_id();
        let live =
            add_live_tree(catalog, top, source, options, *is_rescue).unwrap_or_else(|error| {
                catalog[top].doubt(Rating::Lost, cause(&error));
                catalog[top].is_listed = *is_rescue;
                Live::default()
            });
        for caveat in live.caveats.iter().filter(|_| *is_rescue) {
            self.observer.failure(Error::new(ErrorKind::Damaged, caveat).about(&volume.name));
        }
        self.account.special_files += live.special_files;
        let claims = Claims::of_live(catalog, first, &live.chains);
        (live, claims)
    }

    fn place(&self, area: &Area) -> Place {
        let name = area.volume.as_ref().map_or(&self.disk.name, |volume| &volume.name);
        let has_folder = self.disk.areas.len() > 1;
        Place { is_flat: !self.request.is_rescue, selector: name.selector, has_folder }
    }

    /// Adds what the formats find in an area.
    fn search(&mut self, area: &Area, live: &Live, claims: &mut Claims) -> Result<()> {
        let (device, Request { options, scans, .. }) = (&self.disk.device, self.request);
        let present = area.volume.as_ref();
        // A search is given the true end, since it reads what it can no more than a driver does.
        let volume =
            present.map(|it| it.window(device, false).part(0..device.size() - it.range.start));
        let name = present.map_or(&self.disk.name, |it| &it.name);
        let window = device.view(area.range.clone(), false).named(name.clone());
        let is_present = |name| present.is_some_and(|it| it.format.name() == name);
        let mut formats =
            Vec::from_iter(FORMATS.iter().filter(|it| *scans || is_present(it.name())));
        formats.sort_by_key(|format| !is_present(format.name()));
        let (mut searches, mut mappings, mut found) = (Vec::new(), Vec::new(), Vec::new());
        for format in formats {
            let volume = volume.as_ref().filter(|_| is_present(format.name()));
            let request = SearchRequest { area: &window, volume, options, scans: *scans };
            match format.search_files(request) {
                Ok(None) if !scans => return Err(cannot_undelete()),
                Ok(search) => {
                    let is_mapped = options.maps_posix && format.writable().is_some();
                    mappings.extend(search.as_ref().map(|_| NameMapping::new(is_mapped)));
                    searches.extend(search);
                }
                Err(error) => self.go_on_after(error)?,
            }
        }
        self.account.omits_deleted |= searches.iter().any(|it| !it.finds_deleted());
        let occupancy = scans.then(|| self.scan(area, claims, &mut searches)).transpose()?;
        self.observer.progress(Stage::Searching, 0, 0)?;
        for (search, mapping) in searches.into_iter().zip(mappings) {
            match search.finish() {
                Ok(mut finds) => {
                    let items = finds.iter_mut().flat_map(|it| &mut it.files.items);
                    items.for_each(|it| it.name = mapping.swap(&it.name).into());
                    found.extend(finds);
                }
                Err(error) => self.go_on_after(error)?,
            }
        }
        self.add(area, found, claims);
        if let Some(occupancy) = occupancy {
            claims.settle(&mut self.account.catalog, &live.chains, live.cluster_size);
            self.account.unnamed_bytes += occupancy.bytes_outside(&claims.named);
        }
        Ok(())
    }

    /// Without a scan there is only one search, and nothing to go on with.
    fn go_on_after(&self, error: Error) -> Result<()> {
        if !self.request.scans {
            return Err(error);
        }
        self.observer.failure(
            error.about("cannot search for lost and deleted files").about(&self.disk.name),
        );
        Ok(())
    }

    fn scan(
        &self,
        area: &Area,
        claims: &mut Claims,
        searches: &mut [Box<dyn Search + '_>],
    ) -> Result<Occupancy> {
        let (device, options) = (&self.disk.device, &self.request.options);
        let size = device.size();
        let tables = [0..TABLE_BYTES, size.saturating_sub(TABLE_BYTES)..size];
        claims.named.extend(tables.into_iter().filter(|it| !it.is_empty()));
        claims.in_use =
            area.volume.iter().flat_map(|it| it.bytes_in_use(device, options)).collect();
        claims.named.extend(claims.in_use.iter().cloned());
        let skipped = claims.certain.iter().chain(self.resume.bad.iter()).cloned().collect();
        let progress = |done, total| self.observer.progress(Stage::Scanning, done, total);
        scan(device, area.range.clone(), &skipped, searches, progress)
    }

    fn add(&mut self, area: &Area, found: Vec<Finds>, claims: &mut Claims) {
        let (place, Request { is_rescue, scans, .. }) = (self.place(area), self.request);
        let (catalog, mut earlier_volumes) = (&mut self.account.catalog, 0);
        for mut finds in found {
            let first = catalog.next_id();
            if *is_rescue {
                claims.unlist_recycled(catalog, finds.recycled.values());
            } else {
                // To `undelete`, a file in the recycle bin is not deleted.
                let mut is_recycled = Vec::new();
                for (index, item) in finds.files.items.iter_mut().enumerate() {
                    let is_inherited = is_recycled.get(item.parent.0) == Some(&true);
                    is_recycled.push(is_inherited || finds.recycled.contains_key(&ItemId(index)));
                    item.condition = item.condition.filter(|_| !is_recycled[index]);
                }
            }
            if self.account.caveat.is_empty() {
                self.account.caveat = finds.files.caveat;
            }
            if let Some(why) = finds.incomplete.take() {
                self.observer.failure(Error::new(ErrorKind::Damaged, why).about(&self.disk.name));
            }
            let description = finds.earlier.clone();
            add_finds(catalog, finds, place.partition(), |catalog, origin| {
                (*scans || origin == Origin::Deleted)
                    .then(|| place.top(catalog, origin, earlier_volumes))
            });
            if *scans {
                claims.add_volume(catalog, first);
            }
            let listed = catalog.ids_from(first).find(|&id| catalog[id].is_listed);
            if let Some((description, id)) = description.zip(listed) {
                self.account.earlier.push((catalog.top(id), description));
                earlier_volumes += 1;
            }
        }
    }

    /// Saves the items, or without a folder only rates them. The directories come first, then the
    /// files in the order of the disk, and last those that have failed an earlier run.
    fn take(&mut self, mut ids: Vec<ItemId>) -> Result<()> {
        let Account { catalog, folder, .. } = &mut self.account;
        ids.retain(|&id| catalog[id].rating < Rating::Lost && self.done.insert(id));
        ids.sort_by_cached_key(|&id| {
            let item = &catalog[id];
            let has_failed = item.spans().any(|span| self.resume.failed.overlaps(&span));
            (!item.is_directory(), item.hard_link.is_some(), has_failed, item.first_byte())
        });
        let (device, done) = (&self.disk.device, Cell::new(0_u64));
        let sizes = ids.iter().map(|&id| catalog[id].size);
        let (total, mut reader) = (sizes.fold(0, u64::saturating_add), Reader::new(device));
        let progress = |bytes| {
            done.set(done.get().saturating_add(bytes));
            self.observer.progress(Stage::Saving, done.get(), total)
        };
        for id in ids {
            let Some(folder) = folder else {
                if catalog[id].kind == NodeKind::File {
                    reader.glance(&catalog[id]).rate(&mut catalog[id], device.is_dead());
                }
                continue;
            };
            progress(0)?;
            let source = Source {
                reader: &mut reader,
                finished: &self.resume.finished,
                progress: &progress,
            };
            match (folder.save(catalog, id, source), catalog[id].hard_link) {
                (Ok(Some(evidence)), _) => {
                    evidence.rate(&mut catalog[id], device.is_dead());
                    if catalog[id].rating == Rating::Lost && evidence.is_new {
                        folder.discard(catalog, id);
                    } else {
                        self.saved.extend(evidence.spans);
                    }
                }
                (Ok(None), Some(first)) => {
                    let (rating, note) = (catalog[first].rating, catalog[first].note.clone());
                    catalog[id].doubt(rating, note.unwrap_or_default());
                }
                (Ok(None), None) => {}
                (Err(error), _) => progress(0).map(|()| self.observer.failure(error))?,
            }
        }
        Ok(())
    }

    /// Puts all on the medium, and leaves a map if there is reason to run again.
    fn finish(&mut self, is_stopped: bool) {
        let (health, account) = (self.disk.device.health(), &mut self.account);
        let in_areas = self.disk.areas.iter().flat_map(|area| {
            let bad = health.bad.overlapping(&area.range);
            bad.map(|it| it.end.min(area.range.end) - it.start.max(area.range.start))
        });
        account.unreadable_bytes = in_areas.sum();
        account.death = health.death.as_ref().map(|(_, cause)| cause.clone());
        let Some(folder) = &mut account.folder else { return };
        if let Err(error) = folder.finish(&account.catalog) {
            return self.observer.failure(error);
        }
        let is_unfinished = is_stopped || health.death.is_some() || !health.bad.is_empty();
        let stored = match is_unfinished && self.request.is_rescue {
            true => {
                let disk = (&health, self.disk.device.size());
                self.resume.store(&folder.top, self.saved.iter().cloned(), disk)
            }
            false => self.resume.forget(&folder.top),
        };
        if let Err(cause) = stored {
            self.observer.failure(Error::io(format_args!("cannot write {MAP_NAME}"), cause));
        }
    }
}
