//! Repairing a crashed volume, and reading the outcome with the tests' own reader.

use userfat::{ErrorKind, Finding, FindingKind, VolumeOptions};

use super::reader;
use super::reading::{Content, Entry, Leftover};
use super::recorder::{Event, Medium, Recorder};

/// The tree after one repair, which must end clean, without what it saved from lost clusters.
/// `look` is shown the repaired image.
pub fn repaired(state: &mut Medium, look: impl FnOnce(&[u8])) -> Result<Vec<Entry>, String> {
    repair(state, false, look)
}

/// The same where a crash may have spoiled files, so that the repair has to guess at their clusters.
pub fn repaired_by_guessing(
    state: &mut Medium,
    look: impl FnOnce(&[u8]),
) -> Result<Vec<Entry>, String> {
    repair(state, true, look)
}

fn repair(
    state: &mut Medium,
    may_guess: bool,
    look: impl FnOnce(&[u8]),
) -> Result<Vec<Entry>, String> {
    let recorder = Recorder::new(state);
    let report = userfat::repair_device(recorder.clone(), VolumeOptions::new().time_zone("UTC"));
    let report = report.map_err(|error| format!("the repair fails: {error}"))?;
    let is_guess = |finding: &&Finding| finding.repair().is_some_and(|it| it.contains("guess"));
    if let Some(finding) = report.findings().iter().find(is_guess).filter(|_| !may_guess) {
        return Err(format!("the repair guesses at {finding}"));
    }
    let log = recorder.log();
    drop(recorder);
    state.with(log.iter().flat_map(Event::sectors), |state| {
        // Nothing proves a crash on a device that is marked clean. So what a full volume has no room
        // to name or to copy stays as it is.
        if may_guess
            && report.obstacle().is_some_and(|it| it.contains("room") || it.contains("free bytes"))
        {
            return Ok(reader::read_what_is_sound(&state.0)?.remove(0).root);
        }
        let read = reader::read(&state.0).map_err(|problem| format!("after a repair, {problem}"));
        let mut reading = read?.remove(0);
        // It is only a hint, so a volume that is marked clean is not written for it.
        reading.leftovers.retain(|&it| !may_guess || it != Leftover::StalePercentInUse);
        // Where no directory has room for a name, lost clusters stay as they are.
        let is_lost =
            |it: &Finding| matches!(it.kind(), FindingKind::LostChain | FindingKind::LostDirectory);
        let has_no_room =
            !report.is_clean() && report.remaining().all(is_lost) && is_full(&state.0);
        if has_no_room && reading.leftovers == [Leftover::LostClusters].into() {
            drop_salvage(&mut reading.root);
            return Ok(reading.root);
        } else if !report.is_clean() || !reading.leftovers.is_empty() {
            let remaining: Vec<_> = report.remaining().map(ToString::to_string).collect();
            return Err(format!("a repair leaves {:?}, {remaining:?}", reading.leftovers));
        }
        look(&state.0);
        drop_salvage(&mut reading.root);
        Ok(reading.root)
    })
}

/// Whether the library can make no directory in the root either.
fn is_full(image: &[u8]) -> bool {
    let copy = Recorder::new(&Medium(image.to_vec().into()));
    let made = VolumeOptions::new().open_device(copy).and_then(|it| it.create_dir("FOUND.999"));
    made.is_err_and(|error| error.kind() == ErrorKind::StorageFull)
}

fn drop_salvage(entries: &mut Vec<Entry>) {
    entries.retain(|entry| !entry.name.starts_with("FOUND.") && !entry.name.ends_with(".CHK"));
    for entry in entries {
        if let Content::Directory(entries) = &mut entry.content {
            drop_salvage(entries);
        }
    }
}
