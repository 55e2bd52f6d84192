//! A device that fails: the caller hears of it, and the volume is as good as after a kill.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use userfat::{BlockDevice, Durability, ErrorKind};

use crate::history::Window;
use crate::reading::Leftover;
use crate::recorder::{Crash, Event, Recorder, SECTOR};
use crate::shape::Format;
use crate::trial::{Findings, Trial, options};
use crate::{MODES, recovery};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Read,
    Write,
    Flush,
}

/// Fails the `nth` call of one kind, and works again afterwards.
struct Faulty {
    recorder: Arc<Recorder>,
    failing: Operation,
    nth: usize,
    calls: Arc<AtomicUsize>,
}

impl Faulty {
    fn attempt(&self, operation: Operation) -> io::Result<()> {
        if operation == self.failing && self.calls.fetch_add(1, SeqCst) == self.nth {
            return Err(io::Error::other("injected fault"));
        }
        Ok(())
    }
}

impl BlockDevice for Faulty {
    fn size(&self) -> u64 {
        self.recorder.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.attempt(Operation::Read).and_then(|()| self.recorder.read_exact_at(buffer, offset))
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let outcome = self.attempt(Operation::Write);
        // The first half of a failing write's sectors still arrives.
        let part = data.len() / 2 / SECTOR * SECTOR;
        self.recorder.write_all_at(if outcome.is_ok() { data } else { &data[..part] }, offset)?;
        outcome
    }

    fn flush(&self) -> io::Result<()> {
        self.attempt(Operation::Flush).and_then(|()| self.recorder.flush())
    }
}

/// Runs a workload into its fault, and returns false if it ends before that.
fn survives(format: Format, durability: Durability, failing: Operation, nth: usize) -> bool {
    let case = format!("{format}, {durability:?}, {failing:?} {nth}");
    let calls = Arc::new(AtomicUsize::new(0));
    let open = |recorder| {
        let device = Faulty { recorder, failing, nth, calls: calls.clone() };
        // With no cache, commits have to read.
        let opened = options(durability).cache_size(0).open_device(device);
        opened.inspect_err(|it| assert!(it.to_string().contains("injected"), "{case}: {it}")).ok()
    };
    let (mut has_failed, mut has_stopped) = (true, false);
    let seed = if let Format::Fat(bits) = format { bits as u64 + 1 } else { durability as u64 };
    let trial = Trial::record(format, durability, seed, open, |volume, workload| {
        // Opening does without a sector that it only probes, such as a failing card's last.
        if calls.load(SeqCst) > nth {
            return;
        }
        let outcome = workload.run(40).and_then(|()| workload.sync());
        (has_failed, has_stopped) = (calls.load(SeqCst) > nth, volume.is_read_only());
        let told = outcome.err().map(|error| error.to_string()).unwrap_or_default();
        // A read of many sectors is tried again one by one, and then this device works.
        let is_got_over = failing == Operation::Read && told.is_empty();
        assert!(told.contains("injected fault") == has_failed || is_got_over, "{case}: {told}");
        assert!(has_stopped || !has_failed || failing == Operation::Read, "{case}");
        // A fault in the check before the first change leaves the volume as it was.
        if told.contains("the check failed") {
            assert!(std::mem::take(&mut has_stopped), "{case}");
        }
        if has_stopped {
            let refusal = volume.create_dir("late").unwrap_err().kind();
            assert!(matches!(refusal, ErrorKind::ReadOnlyFilesystem | ErrorKind::Io), "{case}");
            assert!(volume.sync_all().is_err(), "{case}");
        }
    });
    if has_failed {
        judge_end(&trial, has_stopped).unwrap_or_else(|problem| panic!("{case}: {problem}"));
    }
    has_failed
}

/// Judges the volume with all that was written, and with only what was flushed.
fn judge_end(trial: &Trial, has_stopped: bool) -> Result<(), String> {
    let flushed = trial.log.iter().rposition(|event| matches!(event, Event::Flush)).unwrap_or(0);
    let (mut medium, position) = (trial.start.clone(), trial.log.len());
    medium.apply(trial.log[..flushed].iter().flat_map(Event::sectors));
    trial.judge_state(&medium, Crash { position, is_power_cut: true })?;
    medium.apply(trial.log[flushed..].iter().flat_map(Event::sectors));
    // One past the log, so that a call that failed before its first write counts as begun.
    let crash = Crash { position: position + 1, is_power_cut: false };
    let readings = trial.judge_state(&medium, crash)?;
    if has_stopped && !readings[0].leftovers.contains(&Leftover::DirtyFlag) {
        return Err("the dirty flag is not set".to_owned());
    }
    let window = Window::of(&trial.calls, crash);
    recovery::judge(&mut medium, &readings, &window, &mut Findings::default())
}

fn fail_each(failing: Operation) {
    let mut total = 0;
    let formats = Format::FATS.into_iter().chain([Format::Exfat]);
    for (format, durability) in formats.flat_map(|format| MODES.map(|it| (format, it))) {
        let count = (0..).take_while(|&nth| survives(format, durability, failing, nth)).count();
        assert!(count > 0, "{format}, {durability:?}: no {failing:?}");
        total += count;
    }
    println!("{failing:?}: {total} faults");
}

#[test]
fn every_failed_read_is_reported_or_repeated_and_harmless() {
    fail_each(Operation::Read);
}

#[test]
fn every_failed_write_is_reported_and_harmless() {
    fail_each(Operation::Write);
}

#[test]
fn every_failed_flush_is_reported_and_harmless() {
    fail_each(Operation::Flush);
}
