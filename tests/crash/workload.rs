//! Seeded random calls on a volume. Few names and little room make them collide.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use userfat::{Durability, Error, ErrorKind, File, FileTimes, Volume};

use crate::exfat_reader::is_split;
use crate::foreign::has_vendor_entries;
use crate::history::{Call, Id, Key, Model, ROOT, Window};
use crate::reader;
use crate::reading::{Content, Leftover, flatten};
use crate::recorder::Recorder;
use crate::shape::{Format, Shape};
use crate::support::{random_bytes, wait_until};

/// They take from one slot to more than a sector, and some compete for an alias.
const NAMES: [(&str, usize); 11] = [
    ("a", 1),
    ("b.txt", 1),
    ("C", 1),
    ("d.bin", 1),
    ("Mixed.Txt", 1),
    ("long name one", 1),
    ("long name two", 2),
    ("long name three", 3),
    ("long name four", 5),
    ("the longest name", 13),
    ("too long for one exFAT sector", 8),
];

pub fn random_name(format: Format, random: &mut fastrand::Rng) -> String {
    // On FAT, the last but one already takes more than a sector.
    let names = &NAMES[..NAMES.len() - usize::from(format != Format::Exfat)];
    let (stem, repeats) = random.choice(names).unwrap();
    stem.repeat(*repeats)
}

/// How often the rare things happened.
pub type Tally = BTreeMap<&'static str, usize>;

pub struct Workload<'a> {
    volume: &'a Volume,
    recorder: &'a Arc<Recorder>,
    durability: Durability,
    shape: Shape,
    has_vendor_entries: bool,
    random: fastrand::Rng,
    open: Vec<(Id, Rc<File>)>,
    model: Model,
    pub calls: Vec<Call>,
    pub tally: Tally,
}

/// The end of a workload: any error but that of a full volume.
type Step<T = ()> = Result<T, Error>;

#[derive(Clone, Copy, PartialEq)]
enum Promise {
    /// The call is on an open file, whose `close` is still to come.
    ByClose,
    HandOver,
    Synced,
}

impl<'a> Workload<'a> {
    pub fn new(
        volume: &'a Volume,
        recorder: &'a Arc<Recorder>,
        (shape, durability): (Shape, Durability),
        found: Call,
        seed: u64,
    ) -> Self {
        let (random, model) = (fastrand::Rng::with_seed(seed), found.model.clone());
        let (open, calls, tally) = (Vec::new(), vec![found], Tally::new());
        let has_vendor_entries = has_vendor_entries(&recorder.medium().0);
        Self {
            volume,
            recorder,
            durability,
            shape,
            has_vendor_entries,
            random,
            open,
            model,
            calls,
            tally,
        }
    }

    /// Makes about `count` calls, and closes its files.
    pub fn run(&mut self, count: usize) -> Step {
        let count = self.calls.len() + count;
        while self.calls.len() < count {
            match self.random.u32(..100) {
                0..34 => self.edit()?,
                34..42 => self.edit_open_file()?,
                42..48 => self.close()?,
                48..55 => self.create_dir()?,
                55..66 => self.remove()?,
                66..81 => self.rename()?,
                81..83 => self.redate()?,
                83..86 => self.respell()?,
                86..91 => self.exchange()?,
                91..96 => self.sync()?,
                _ if self.shape.format == Format::Exfat => self.aim_at_split_set()?,
                _ => self.aim_at_straddler()?,
            }
        }
        (0..self.open.len()).try_for_each(|_| self.close())
    }

    /// The same for the calls on names that share their flushes, with little else in between.
    pub fn run_on_names(&mut self, count: usize) -> Step {
        let count = self.calls.len() + count;
        while self.calls.len() < count {
            match self.random.u32(..100) {
                0..14 => self.edit()?,
                14..32 => self.create_dir()?,
                32..40 => self.remove()?,
                40..55 => self.rename()?,
                55..72 => self.move_directory()?,
                72..89 => self.make_again()?,
                89..90 => self.redate()?,
                _ => self.sync()?,
            }
        }
        (0..self.open.len()).try_for_each(|_| self.close())
    }

    /// The same with no sync. Most calls make and remove, since those go without a flush.
    pub fn run_unsynced(&mut self, count: usize) -> Step {
        let count = self.calls.len() + count;
        while self.calls.len() < count {
            match self.random.u32(..100) {
                0..25 => self.edit()?,
                25..45 => self.write_new_file()?,
                45..50 => self.edit_open_file()?,
                50..60 => self.create_dir()?,
                60..76 => self.remove()?,
                76..86 => self.rename()?,
                86..89 => self.move_directory()?,
                89..95 => self.make_again()?,
                95..97 => self.redate()?,
                97..98 => self.respell()?,
                _ => self.exchange()?,
            }
        }
        (0..self.open.len()).try_for_each(|_| self.close())
    }

    /// Makes one chosen call, such as `["mv", "a/b", "c"]`. It must be possible.
    pub fn make(&mut self, call: &[&str]) {
        let (named, before) = (self.named(call[1]), self.model.clone());
        let found = before.names.get(&named.0).map(|(_, id)| (named.0.clone(), *id));
        let made = match call[0] {
            "mkdir" => self.create_dir_as(named),
            "rm" => self.remove_this(found.unwrap()),
            "mv" => self.rename_this(found.unwrap(), self.named(call[2])),
            "redate" => return self.redate_this(&named.2).unwrap(),
            "new" | "append" => self.open_file(named.0, named.1, &named.2).and_then(|_| {
                let index = self.open.len() - 1;
                self.write(index, self.model.files[&self.open[index].0].len(), 100)?;
                self.close()
            }),
            other => panic!("there is no call {other:?}"),
        };
        made.unwrap();
        let has_changed = self.model.names != before.names || self.model.files != before.files;
        assert!(has_changed, "{call:?} did nothing");
    }

    pub fn sync(&mut self) -> Step {
        let file = self.open.last().map(|(_, file)| file.clone());
        let sync = |volume: &Volume| file.map_or_else(|| volume.sync_all(), |it| it.sync_all());
        self.call("sync".to_owned(), Promise::Synced, |_| (), sync).map(drop)
    }

    /// Waits, with no call, until the device has all that was done and is marked clean.
    pub fn idle(&mut self) {
        let now = [self.calls.last().unwrap().clone()];
        wait_until("the timer has committed", || {
            let reading = reader::read(&self.recorder.medium().0).unwrap().remove(0);
            reading.leftovers.is_empty() && Window(&now).judge(&reading).is_ok()
        });
    }

    /// Makes a call that should change the model by `effect`. Returns `None` if there was no room,
    /// or a vendor's entry forbids an exchange.
    fn call<T>(
        &mut self,
        description: String,
        promise: Promise,
        effect: impl FnOnce(&mut Model),
        call: impl FnOnce(&Volume) -> Result<T, Error>,
    ) -> Step<Option<T>> {
        let (start, was_full) = (self.recorder.position(), self.has_no_room_to_move()?);
        let outcome = match call(self.volume) {
            Err(error) if error.kind() == ErrorKind::StorageFull => Ok(None),
            Err(error) if self.has_vendor_entries && error.to_string().contains("vendor") => {
                Ok(None)
            }
            // After a failure of the device, the call may or may not have happened.
            outcome => {
                effect(&mut self.model);
                outcome.map(Some)
            }
        };
        let is_done = matches!(outcome, Ok(Some(_)));
        let is_synced = promise == Promise::Synced || self.durability == Durability::Sync;
        let is_written = promise != Promise::ByClose && self.durability != Durability::Barrier;
        self.calls.push(Call {
            description,
            start,
            end: self.recorder.position(),
            model: self.model.clone(),
            survives_kill: is_done && (is_synced || is_written),
            survives_power_cut: is_done && is_synced,
            hands_over: is_done && is_written && self.open.is_empty(),
            excuses: Vec::new(),
        });
        if was_full || (outcome.is_ok() && self.has_no_room_to_move()?) {
            self.excuse(Leftover::TornSet);
        }
        outcome
    }

    /// Moving an entry set may grow its directory by two clusters, and first the one above.
    fn has_no_room_to_move(&self) -> Step<bool> {
        let needed = 4 * self.shape.cluster_size as u64;
        Ok(self.shape.format == Format::Exfat && self.volume.space()?.free < needed)
    }

    fn excuse(&mut self, leftover: Leftover) {
        self.calls.last_mut().unwrap().excuses.push(leftover);
    }

    fn count(&mut self, what: &'static str, happened: bool) {
        *self.tally.entry(what).or_default() += usize::from(happened);
    }

    fn path(&self, (parent, name): &Key) -> String {
        let above = self.key_of(*parent).map(|key| self.path(&key)).unwrap_or_default();
        format!("{above}/{name}")
    }

    fn key_of(&self, id: Id) -> Option<Key> {
        self.model.names.iter().find(|(_, (_, it))| *it == id).map(|(key, _)| key.clone())
    }

    fn is_within(&self, directory: Id, id: Id) -> bool {
        directory == id || self.key_of(directory).is_some_and(|key| self.is_within(key.0, id))
    }

    fn is_file(&self, id: Id) -> bool {
        self.model.files.contains_key(&id)
    }

    fn has_children(&self, id: Id) -> bool {
        self.model.names.keys().any(|key| key.0 == id)
    }

    /// Often the one that the last call was about: calls that share a commit are the hard ones.
    fn existing(&mut self) -> Option<(Key, Id)> {
        let all = || self.model.names.iter().map(|(key, (_, id))| (key.clone(), *id));
        let earlier = &self.calls[self.calls.len().saturating_sub(2)].model;
        let is_new = |(key, _): &(Key, Id)| earlier.names.get(key) != self.model.names.get(key);
        let recent = all().find(is_new).filter(|_| self.random.bool());
        recent.or_else(|| self.random.choice(all()))
    }

    /// A name that may or may not exist: its key, its spelling and its path.
    fn any_name(&mut self) -> (Key, String, String) {
        let ids = self.model.names.values().map(|(_, id)| *id);
        let directories: Vec<_> = ids.filter(|id| !self.is_file(*id)).chain([ROOT; 2]).collect();
        let parent = self.random.choice(directories).unwrap();
        let name = random_name(self.shape.format, &mut self.random);
        ((parent, name.to_lowercase()), name.clone(), self.path(&(parent, name)))
    }

    /// The same for a path whose directory exists.
    fn named(&self, path: &str) -> (Key, String, String) {
        let (above, name) = path.rsplit_once('/').unwrap_or(("", path));
        let parent = if above.is_empty() { ROOT } else { self.model.names[&self.named(above).0].1 };
        ((parent, name.to_lowercase()), name.to_owned(), path.to_owned())
    }

    fn edit(&mut self) -> Step {
        let (key, name, path) = match self.existing().filter(|_| self.random.bool()) {
            Some((key, _)) => (key.clone(), String::new(), self.path(&key)),
            None => self.any_name(),
        };
        if self.open_file(key, name, &path)? {
            (0..self.random.u32(1..3)).try_for_each(|_| self.change(self.open.len() - 1))?;
            if self.open.len() > 2 || self.random.u32(..4) > 0 {
                self.close()?;
            }
        }
        Ok(())
    }

    fn write_new_file(&mut self) -> Step {
        let (key, name, path) = self.any_name();
        if !self.model.names.contains_key(&key) && self.open_file(key, name, &path)? {
            let length = self.random.usize(1..3 * self.shape.cluster_size);
            self.write(self.open.len() - 1, 0, length)?;
            self.close()?;
        }
        Ok(())
    }

    fn open_file(&mut self, key: Key, name: String, path: &str) -> Step<bool> {
        let existing = self.model.names.get(&key).map(|(_, id)| *id);
        let id = existing.unwrap_or(self.calls.len());
        if existing.is_some() && !self.is_file(id) {
            return Ok(false);
        }
        let effect = |model: &mut Model| {
            model.names.entry(key).or_insert((name, id));
            model.files.entry(id).or_default();
        };
        let open = |volume: &Volume| File::options().write(true).create(true).open(volume, path);
        let file = self.call(format!("open {path} as {id}"), Promise::ByClose, effect, open)?;
        Ok(file.map(|file| self.open.push((id, Rc::new(file)))).is_some())
    }

    fn edit_open_file(&mut self) -> Step {
        self.random.choice(0..self.open.len()).map_or(Ok(()), |index| self.change(index))
    }

    fn change(&mut self, index: usize) -> Step {
        let (size, cluster) =
            (self.model.files[&self.open[index].0].len(), self.shape.cluster_size);
        let (within, length) = (self.random.usize(..=size), self.random.usize(1..5 * cluster));
        let free = self.volume.space()?.free as usize;
        let done = match self.random.u32(..20) {
            0..8 => self.write(index, size, length),
            8 => self.write(index, size, cluster - size % cluster),
            9 => self.write(index, size, free.max(1)),
            10 => self.write(index, size + length / 2, length),
            11..14 => self.write(index, within, length),
            14..17 => self.set_len(index, within),
            17..19 => self.set_len(index, 0),
            _ => self.set_len(index, size + length),
        }?;
        self.count("a full volume", !done);
        Ok(())
    }

    fn write(&mut self, index: usize, offset: usize, length: usize) -> Step<bool> {
        let data = random_bytes(self.random.u64(..), length);
        let effect = |bytes: &mut Vec<u8>| {
            bytes.resize(bytes.len().max(offset + length), 0);
            bytes[offset..][..length].copy_from_slice(&data);
        };
        let description = format!("write {length} at {offset}");
        self.on_file(index, description, effect, |file| file.write_all_at(&data, offset as u64))
    }

    fn set_len(&mut self, index: usize, size: usize) -> Step<bool> {
        let (description, effect) =
            (format!("set_len {size}"), |it: &mut Vec<u8>| it.resize(size, 0));
        self.on_file(index, description, effect, |file| file.set_len(size as u64))
    }

    fn on_file(
        &mut self,
        index: usize,
        description: String,
        effect: impl FnOnce(&mut Vec<u8>),
        call: impl FnOnce(&File) -> Result<(), Error>,
    ) -> Step<bool> {
        let (id, file) = self.open[index].clone();
        let effect = |model: &mut Model| effect(Rc::make_mut(model.files.get_mut(&id).unwrap()));
        let free_before = self.volume.space()?.free;
        let done =
            self.call(format!("{id}: {description}"), Promise::ByClose, effect, |_| call(&file))?;
        if free_before.min(self.volume.space()?.free) <= self.shape.cluster_size as u64 {
            self.excuse(Leftover::TornLink);
        }
        Ok(done.is_some())
    }

    fn close(&mut self) -> Step {
        let Some((id, file)) = self.open.pop() else { return Ok(()) };
        let close = |_: &Volume| Rc::into_inner(file).unwrap().close();
        self.call(format!("{id}: close"), Promise::HandOver, |_| (), close).map(drop)
    }

    fn create_dir(&mut self) -> Step {
        let named = self.any_name();
        self.create_dir_as(named)
    }

    fn create_dir_as(&mut self, (key, name, path): (Key, String, String)) -> Step {
        let id = self.calls.len();
        if self.model.names.contains_key(&key) {
            return Ok(());
        }
        let effect = |model: &mut Model| drop(model.names.insert(key, (name, id)));
        self.call(format!("mkdir {path}"), Promise::HandOver, effect, |it| it.create_dir(&path))
            .map(drop)
    }

    fn remove(&mut self) -> Step {
        let removable = self.existing().filter(|(_, id)| !self.has_children(*id));
        removable.map_or(Ok(()), |found| self.remove_this(found))
    }

    fn remove_this(&mut self, (key, id): (Key, Id)) -> Step {
        let (path, is_file) = (self.path(&key), self.is_file(id));
        let remove =
            |it: &Volume| if is_file { it.remove_file(&path) } else { it.remove_dir(&path) };
        let effect = |model: &mut Model| drop(model.names.remove(&key));
        self.call(format!("remove {path}"), Promise::HandOver, effect, remove).map(drop)
    }

    fn rename(&mut self) -> Step {
        let Some((from, id)) = self.existing() else { return Ok(()) };
        let named = match self.existing().filter(|_| self.random.u32(..3) == 0) {
            Some((key, _)) => (key.clone(), String::new(), self.path(&key)),
            None => self.any_name(),
        };
        self.rename_this((from, id), named)
    }

    fn move_directory(&mut self) -> Step {
        let all = self.model.names.iter().map(|(key, (_, id))| (key.clone(), *id));
        let directories: Vec<_> = all.filter(|(_, id)| !self.is_file(*id)).collect();
        let (found, named) = (self.random.choice(directories), self.any_name());
        found.map_or(Ok(()), |found| self.rename_this(found, named))
    }

    /// Frees a name by a removal or a rename, and gives it to something else at once.
    fn make_again(&mut self) -> Step {
        let Some((key, id)) = self.existing() else { return Ok(()) };
        let name = self.model.names[&key].0.clone();
        let again = (key.clone(), name.clone(), self.path(&(key.0, name.clone())));
        if self.has_children(id) || self.random.bool() {
            let elsewhere = self.any_name();
            self.rename_this((key.clone(), id), elsewhere)?;
        } else {
            self.remove_this((key.clone(), id))?;
        }
        self.count("a name made again", !self.model.names.contains_key(&key));
        match (self.random.u32(..4), self.existing()) {
            (0, _) => self.create_dir_as(again),
            (1, Some(other)) => self.rename_this(other, again),
            _ if self.open_file(key, name, &again.2)? => {
                self.change(self.open.len() - 1)?;
                self.close()
            }
            _ => Ok(()),
        }
    }

    fn rename_this(
        &mut self,
        (from, id): (Key, Id),
        (to, name, new_path): (Key, String, String),
    ) -> Step {
        let target = self.model.names.get(&to).map(|(_, id)| *id);
        let is_in_the_way = |it| self.is_file(it) != self.is_file(id) || self.has_children(it);
        if from == to || self.is_within(to.0, id) || target.is_some_and(is_in_the_way) {
            return Ok(());
        }
        let effect = |model: &mut Model| {
            model.names.remove(&from);
            model.names.entry(to).or_insert((name, id)).1 = id;
        };
        let path = self.path(&from);
        let description = format!("rename {path} to {new_path}");
        let done =
            self.call(description, Promise::HandOver, effect, |it| it.rename(path, new_path))?;
        if self.has_vendor_entries && target.is_some() {
            self.excuse(Leftover::DuplicateName);
        }
        self.count("a replaced file", done.is_some() && target.is_some());
        self.count("a moved directory", done.is_some() && !self.is_file(id));
        Ok(())
    }

    fn redate(&mut self) -> Step {
        let path = self.existing().map(|(key, _)| self.path(&key));
        path.map_or(Ok(()), |path| self.redate_this(&path))
    }

    fn redate_this(&mut self, path: &str) -> Step {
        let time = UNIX_EPOCH + Duration::from_secs(self.random.u64(1 << 29..1 << 31));
        let redate = |it: &Volume| it.set_times(path, FileTimes::new().set_created(time));
        self.call(format!("redate {path}"), Promise::HandOver, |_| (), redate).map(drop)
    }

    fn respell(&mut self) -> Step {
        let Some((key, id)) = self.existing() else { return Ok(()) };
        let is_lower = self.model.names[&key].0 == key.1;
        let name = if is_lower { key.1.to_uppercase() } else { key.1.clone() };
        let (path, new_path) = (self.path(&key), self.path(&(key.0, name.clone())));
        let effect = |model: &mut Model| drop(model.names.insert(key, (name, id)));
        let description = format!("respell {new_path}");
        let done =
            self.call(description, Promise::HandOver, effect, |it| it.rename(path, new_path));
        self.excuse(Leftover::DuplicateName);
        done.map(drop)
    }

    fn exchange(&mut self) -> Step {
        let Some(((first, one), (second, other))) = self.existing().zip(self.existing()) else {
            return Ok(());
        };
        if self.is_within(one, other) || self.is_within(other, one) {
            return Ok(());
        }
        let (path, other_path) = (self.path(&first), self.path(&second));
        let effect = |model: &mut Model| {
            model.names.get_mut(&first).unwrap().1 = other;
            model.names.get_mut(&second).unwrap().1 = one;
        };
        let description = format!("exchange {path} and {other_path}");
        let done =
            self.call(description, Promise::HandOver, effect, |it| it.exchange(path, other_path));
        self.excuse(Leftover::DuplicateName);
        done.map(|done| self.count("an exchange", done.is_some()))
    }

    /// Finds a set whose File entry ends a sector, and changes it with no room to move it to.
    fn aim_at_split_set(&mut self) -> Step {
        self.sync()?;
        let readings = reader::read(&self.recorder.medium().0).unwrap();
        let mut targets = flatten(&readings[0].root);
        targets.retain(|(_, entry)| is_split(&entry.slots));
        let Some((path, _)) = self.random.choice(targets) else { return Ok(()) };
        let (key, name, filler) = self.any_name();
        if !self.open_file(key, name, &filler)? {
            return Ok(());
        }
        let index = self.open.len() - 1;
        let size = self.model.files[&self.open[index].0].len();
        self.write(index, size, (self.volume.space()?.free as usize).max(1))?;
        let key = self.model.names.keys().find(|it| self.path(it) == path.to_lowercase());
        if self.open_file(key.unwrap().clone(), String::new(), &path)? {
            self.change(index + 1)?;
            self.close()?;
        }
        self.rename()?;
        self.exchange()?;
        self.set_len(index, size)?;
        self.close()
    }

    /// Finds a file on a straddling FAT12 entry, and appends there or cuts it there.
    fn aim_at_straddler(&mut self) -> Step {
        if self.shape.bits != 12 {
            return Ok(());
        }
        self.sync()?;
        let readings = reader::read(&self.recorder.medium().0).unwrap();
        let mut targets = flatten(&readings[0].root);
        self.random.shuffle(&mut targets);
        let target = targets.into_iter().find_map(|(path, entry)| {
            let Content::File(bytes) = &entry.content else { return None };
            let index = entry.chain.iter().position(|&it| self.shape.straddles(it))?;
            let key = self.model.names.keys().find(|it| self.path(it) == path.to_lowercase())?;
            Some((key.clone(), path, bytes.len(), (index + 1) * self.shape.cluster_size))
        });
        let Some((key, path, size, boundary)) = target else { return Ok(()) };
        self.open_file(key, String::new(), &path)?;
        let index = self.open.len() - 1;
        if size > boundary {
            let size = boundary - self.random.usize(..2) * 100;
            let done = self.set_len(index, size)?;
            self.count("a cut at a straddling entry", done);
            self.change(index)?;
        } else {
            let done = self.write(index, size, 700)?;
            self.count("an append at a straddling entry", done);
        }
        self.close()
    }
}
