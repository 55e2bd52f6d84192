//! A power cut in the mode that hands over. It may spoil what is new or removed since the last sync,
//! and has to spare all else: as it is, after a repair, and after further writes.

use std::collections::BTreeSet;
use std::path::Path;

use userfat::{Durability, Volume};

use crate::history::{Id, Model, ROOT, Window};
use crate::reading::{Content, Entry, Leftover, Reading};
use crate::recorder::{Event, Medium, Recorder};
use crate::trial::{Findings, Trial, options};
use crate::{reader, recovery, repair};

/// What the tests' own reader makes of a state, through each FAT.
pub fn judge_state(state: &Medium, window: &Window<'_>) -> Result<Vec<Reading>, String> {
    let readings = reader::read_what_is_sound(&state.0)?;
    readings.iter().try_for_each(|reading| window.judge_spared(&reading.root))?;
    Ok(readings)
}

pub fn judge(
    state: &mut Medium,
    window: &Window<'_>,
    findings: &mut Findings,
) -> Result<(), String> {
    let leftovers = judge_state(state, window)?.remove(0).leftovers;
    let is_spoiled = leftovers.contains(&Leftover::Spoiled);
    let looks_clean = !leftovers.contains(&Leftover::DirtyFlag);
    findings.count("a spoiled file on a volume marked clean", (is_spoiled && looks_clean).into());

    let opened = options(Durability::HandOver).open_device(Recorder::new(state));
    let volume = opened.map_err(|error| format!("the library cannot open it: {error}"))?;
    let is_writable = !volume.is_read_only();
    // Of two entries with one name, the library shows the second under another.
    let is_excused =
        |it| leftovers.contains(&it) && window.0.iter().any(|call| call.excuses.contains(&it));
    if !is_excused(Leftover::TornLink) && !is_excused(Leftover::DuplicateName) {
        let listed = list(&volume, Path::new("/"));
        window.judge_spared(&listed).map_err(|problem| format!("for the library, {problem}"))?;
    }
    drop(volume);
    if is_writable
        && !leftovers.is_empty()
        && findings.count("writable leftovers", 1).is_multiple_of(8)
    {
        write_on(state, findings).map_err(|problem| format!("after further writes, {problem}"))?;
    }
    let root = repair::repaired_by_guessing(state, recovery::confirmation(findings))?;
    window.judge_spared(&root).map_err(|problem| format!("after a repair, {problem}"))
}

/// All that the library can read of a directory.
fn list(volume: &Volume, directory: &Path) -> Vec<Entry> {
    let entry = |listed: userfat::DirEntry| {
        let (name, path) = (listed.file_name().to_owned(), directory.join(listed.file_name()));
        let content = match volume.metadata(&path).ok()?.is_dir() {
            true => Content::Directory(list(volume, &path)),
            false => Content::File(volume.read(&path).ok()?),
        };
        let (slots, chain) = Default::default();
        Some(Entry { name, slots, chain, no_fat_chain: false, has_unwritten_bytes: false, content })
    };
    volume
        .read_dir(directory)
        .into_iter()
        .flatten()
        .map_while(Result::ok)
        .filter_map(entry)
        .collect()
}

/// Runs another workload on a crashed volume that the library agrees to write, with no repair.
fn write_on(state: &Medium, findings: &mut Findings) -> Result<(), String> {
    let seed = findings.count("further writes", 1) as u64;
    let open = |recorder| options(Durability::HandOver).open_device(recorder).ok();
    let mut outcome = Ok(());
    let trial = Trial::record_on(state.clone(), Durability::HandOver, seed, open, |_, workload| {
        outcome = workload.run_unsynced(30).and_then(|()| workload.sync());
    });
    outcome.map_err(|error| format!("a call fails: {error}"))?;
    let (mut end, now) = (trial.start, Window(&trial.calls[trial.calls.len() - 1..]));
    end.apply(trial.log.iter().flat_map(Event::sectors));
    now.judge_tree(&reader::read_what_is_sound(&end.0)?[0].root)?;
    now.judge_spared(&repair::repaired_by_guessing(&mut end, |_| ())?)
}

impl Window<'_> {
    /// What was synced and has had a name ever since must be whole under one of its names. A name
    /// that was synced and never given up must lead to the whole of something that had it.
    pub fn judge_spared(&self, root: &[Entry]) -> Result<(), String> {
        let mut whole = BTreeSet::new();
        self.find_whole(ROOT, root, &mut whole);
        let is_whole = |id: Id| whole.iter().any(|&(_, _, it)| it == id);
        let stays = |id: Id| self.models().all(|model| model.names.values().any(|it| it.1 == id));
        for (key, (name, id)) in &self.0[0].model.names {
            if stays(*id) && !is_whole(*id) {
                return Err(format!("what was {name:?} is whole under no name"));
            }
            let is_kept = self.models().all(|model| model.names.contains_key(key));
            if is_kept && !whole.iter().any(|(parent, it, _)| (*parent, it) == (key.0, &key.1)) {
                return Err(format!("the name {name:?} leads to nothing whole"));
            }
        }
        Ok(())
    }

    /// Notes all that `entries` can be if they are those of directory `parent`.
    fn find_whole(&self, parent: Id, entries: &[Entry], whole: &mut BTreeSet<(Id, String, Id)>) {
        for entry in entries {
            let key = (parent, entry.name.to_ascii_lowercase());
            let bearer = |model: &Model| model.names.get(&key).map(|it| it.1);
            for id in BTreeSet::from_iter(self.models().filter_map(bearer)) {
                let sizes = Vec::from_iter(self.models().filter_map(|it| it.files.get(&id)));
                match &entry.content {
                    Content::Directory(entries) if sizes.is_empty() => {
                        self.find_whole(id, entries, whole);
                    }
                    Content::File(bytes)
                        if sizes.iter().any(|it| it.len() == bytes.len())
                            && self.file::<()>(id, bytes).is_ok() => {}
                    _ => continue,
                }
                whole.insert((parent, key.1.clone(), id));
            }
        }
    }
}
