//! What a workload did, call by call, and so what a crash may leave of it.
//!
//! A crash has a *window*: the models from the last one that was acknowledged to that of the call
//! under way. What holds throughout the window must be on the volume, and nothing may be there that
//! held at no time in it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::reading::{Content, Entry, Leftover, Reading};
use crate::recorder::Crash;

/// A file or directory, under whatever name.
pub type Id = usize;
pub const ROOT: Id = 0;

/// A directory, and a name in it in lower case.
pub type Key = (Id, String);

#[derive(Clone, Default)]
pub struct Model {
    /// Each name's spelling and what it leads to.
    pub names: BTreeMap<Key, (String, Id)>,
    /// Each file's bytes, including unlinked ones. What is not here is a directory.
    pub files: BTreeMap<Id, Rc<Vec<u8>>>,
}

impl Model {
    /// What a volume holds before any call.
    pub fn of(root: &[Entry]) -> Self {
        let mut model = Self::default();
        model.add(ROOT, root);
        model
    }

    fn add(&mut self, parent: Id, entries: &[Entry]) {
        for entry in entries {
            // A workload numbers what it makes by its calls, so these count down from the top.
            let id = Id::MAX - self.names.len();
            self.names.insert((parent, entry.name.to_lowercase()), (entry.name.clone(), id));
            match &entry.content {
                Content::File(bytes) => drop(self.files.insert(id, Rc::new(bytes.clone()))),
                Content::Directory(entries) => self.add(id, entries),
            }
        }
    }
}

#[derive(Clone, Default)]
pub struct Call {
    pub description: String,
    /// The length of the log before and after.
    pub start: usize,
    pub end: usize,
    pub model: Model,
    /// What the call's return promised of everything so far.
    pub survives_kill: bool,
    pub survives_power_cut: bool,
    pub hands_over: bool,
    /// What it may leave beyond the usual, where the format offers no better way.
    pub excuses: Vec<Leftover>,
}

pub struct Window<'a>(pub &'a [Call]);

impl<'a> Window<'a> {
    /// The first of `calls` stands for the volume as it was found.
    pub fn of(calls: &'a [Call], crash: Crash) -> Self {
        let is_promised = |call: &Call| {
            let survives =
                if crash.is_power_cut { call.survives_power_cut } else { call.survives_kill };
            survives && call.end <= crash.position
        };
        let first = calls.iter().rposition(is_promised).unwrap_or(0);
        let last = calls.iter().rposition(|call| call.start < crash.position).unwrap_or(0);
        Self(&calls[first..=last.max(first)])
    }

    pub fn judge(&self, reading: &Reading) -> Result<(), String> {
        let leftovers = &reading.leftovers;
        for leftover in leftovers {
            let is_excused = self.0[1..].iter().any(|call| call.excuses.contains(leftover));
            if *leftover > Leftover::Twins && !is_excused {
                return Err(format!("{leftover:?} is not an allowed leftover here"));
            }
        }
        if !leftovers.is_empty() && !leftovers.contains(&Leftover::DirtyFlag) {
            return Err(format!("the volume is marked clean, but has {leftovers:?}"));
        }
        self.judge_tree(&reading.root)
    }

    pub fn judge_tree(&self, root: &[Entry]) -> Result<(), String> {
        let sightings = self.directory(ROOT, root)?;
        let seen: BTreeSet<_> = sightings.iter().map(|(_, id)| *id).collect();
        let has = |model: &Model, id| model.names.values().any(|(_, it)| *it == id);
        for (name, id) in self.0[0].model.names.values() {
            if !seen.contains(id) && self.models().all(|model| has(model, *id)) {
                return Err(format!("what was {name:?} is under no name"));
            }
        }
        // Entries on one chain must be able to be one file.
        let mut chains = BTreeMap::<usize, BTreeMap<&[usize], BTreeSet<Id>>>::new();
        for (entry, id) in sightings.iter().filter(|(entry, _)| !entry.chain.is_empty()) {
            chains.entry(entry.chain[0]).or_default().entry(&entry.slots).or_default().insert(*id);
        }
        for (first, entries) in chains {
            if entries.into_values().reduce(|one, other| &one & &other).unwrap().is_empty() {
                return Err(format!("unrelated files share cluster {first}"));
            }
        }
        Ok(())
    }

    pub fn models(&self) -> impl Iterator<Item = &'a Model> {
        self.0.iter().map(|call| &call.model)
    }

    /// If `entries` can be those of directory `id`: all that each entry from here down can be.
    fn directory<'e>(&self, id: Id, entries: &'e [Entry]) -> Result<Vec<(&'e Entry, Id)>, String> {
        for key in self.0[0].model.names.keys().filter(|key| key.0 == id) {
            let is_there = entries.iter().any(|entry| entry.name.eq_ignore_ascii_case(&key.1));
            if !is_there && self.models().all(|model| model.names.contains_key(key)) {
                return Err(format!("the name {:?} is missing", key.1));
            }
        }
        let mut sightings = Vec::new();
        for entry in entries {
            let found = self.entry(id, entry);
            sightings.extend(found.map_err(|problem| format!("{}: {problem}", entry.name))?);
        }
        Ok(sightings)
    }

    fn entry<'e>(&self, parent: Id, entry: &'e Entry) -> Result<Vec<(&'e Entry, Id)>, String> {
        let key = (parent, entry.name.to_ascii_lowercase());
        // Whatever had this name, with the size it had then: none for a directory.
        let bearer = |model: &Model| {
            let (_, id) = model.names.get(&key).filter(|(name, _)| *name == entry.name)?;
            Some((*id, model.files.get(id).map(|bytes| bytes.len())))
        };
        let (mut sightings, mut problem) = (Vec::new(), None);
        for (id, size) in self.models().filter_map(bearer).collect::<BTreeSet<_>>() {
            let below = match &entry.content {
                Content::Directory(entries) if size.is_none() => self.directory(id, entries),
                Content::File(bytes) if size == Some(bytes.len()) => self.file(id, bytes),
                _ => continue,
            };
            match below {
                Ok(below) => sightings.extend(below.into_iter().chain([(entry, id)])),
                Err(found) => problem = Some(found),
            }
        }
        let unknown = || "nothing of this name, kind and size should be here".to_owned();
        if sightings.is_empty() { Err(problem.unwrap_or_else(unknown)) } else { Ok(sightings) }
    }

    /// Overwriting is done in place, so each byte may be from any of the file's own versions.
    pub fn file<T>(&self, id: Id, bytes: &[u8]) -> Result<Vec<T>, String> {
        let mut versions: Vec<_> = self.models().filter_map(|model| model.files.get(&id)).collect();
        versions.dedup_by(|one, other| Rc::ptr_eq(one, other));
        for (start, part) in (0..).step_by(512).zip(bytes.chunks(512)) {
            if versions.iter().any(|it| it.get(start..start + part.len()) == Some(part)) {
                continue;
            }
            let is_own = |&at: &usize| versions.iter().any(|it| it.get(at) == Some(&bytes[at]));
            if let Some(at) = (start..start + part.len()).find(|at| !is_own(at)) {
                return Err(format!("byte {at} is not the file's own"));
            }
        }
        Ok(Vec::new())
    }
}
