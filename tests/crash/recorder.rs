//! A device in memory that logs its writes and flushes, and the states that a log can leave.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use userfat::BlockDevice;

pub const SECTOR: usize = 512;

/// A sector's offset, and all that it holds after a write.
pub type Sector = (usize, Arc<[u8; SECTOR]>);

#[derive(Clone)]
pub enum Event {
    Write(Vec<Sector>),
    Flush,
}

impl Event {
    pub fn sectors(&self) -> &[Sector] {
        match self {
            Self::Write(sectors) => sectors,
            Self::Flush => &[],
        }
    }
}

/// An image. One buffer serves for all of a log's states, so a state costs only what it changes.
#[derive(Clone)]
pub struct Medium(pub Arc<Vec<u8>>);

impl Medium {
    /// Writes `sectors`, and returns what undoes that.
    pub fn apply<'a>(&mut self, sectors: impl IntoIterator<Item = &'a Sector>) -> Vec<Sector> {
        let bytes = Arc::make_mut(&mut self.0);
        let swap = |(offset, new): &Sector| {
            let place = bytes[*offset..].first_chunk_mut().unwrap();
            (*offset, Arc::new(std::mem::replace(place, **new)))
        };
        let mut undo: Vec<_> = sectors.into_iter().map(swap).collect();
        undo.reverse();
        undo
    }

    /// Shows `look` the image as it would be with `sectors` written.
    pub fn with<'a, T>(
        &mut self,
        sectors: impl IntoIterator<Item = &'a Sector>,
        look: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let undo = self.apply(sectors);
        let seen = look(self);
        self.apply(&undo);
        seen
    }
}

/// A copy-on-write view of a [`Medium`].
pub struct Recorder {
    base: Medium,
    changes: Mutex<Changes>,
}

#[derive(Default)]
struct Changes {
    latest: BTreeMap<usize, Arc<[u8; SECTOR]>>,
    log: Vec<Event>,
}

impl Recorder {
    pub fn new(base: &Medium) -> Arc<Self> {
        Arc::new(Self { base: base.clone(), changes: Mutex::default() })
    }

    pub fn log(&self) -> Vec<Event> {
        self.changes.lock().unwrap().log.clone()
    }

    /// How many events there have been.
    pub fn position(&self) -> usize {
        self.changes.lock().unwrap().log.len()
    }

    /// A copy of the image as it is now.
    pub fn medium(&self) -> Medium {
        let mut bytes = vec![0; self.base.0.len()];
        self.read_exact_at(&mut bytes, 0).unwrap();
        Medium(Arc::new(bytes))
    }
}

impl BlockDevice for Recorder {
    fn size(&self) -> u64 {
        self.base.0.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (start, end) = (offset as usize, offset as usize + buffer.len());
        buffer.copy_from_slice(&self.base.0[start..end]);
        for (&at, sector) in self.changes.lock().unwrap().latest.range(start / SECTOR * SECTOR..end)
        {
            let (from, to) = (at.max(start), end.min(at + SECTOR));
            buffer[from - start..to - start].copy_from_slice(&sector[from - at..to - at]);
        }
        Ok(())
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let (start, end) = (offset as usize, offset as usize + data.len());
        let mut changes = self.changes.lock().unwrap();
        let write = |at: usize| {
            let original = self.base.0[at..].first_chunk().unwrap();
            let mut sector = *changes.latest.get(&at).map_or(original, |it| it);
            let (from, to) = (at.max(start), end.min(at + SECTOR));
            sector[from - at..to - at].copy_from_slice(&data[from - start..to - start]);
            (at, Arc::new(sector))
        };
        let sectors: Vec<_> = (start / SECTOR * SECTOR..end).step_by(SECTOR).map(write).collect();
        changes.latest.extend(sectors.iter().cloned());
        changes.log.push(Event::Write(sectors));
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.changes.lock().unwrap().log.push(Event::Flush);
        Ok(())
    }
}

/// A crash after the first `position` events of a log.
#[derive(Clone, Copy, Debug)]
pub struct Crash {
    pub position: usize,
    /// Whether writes since the last flush may be missing.
    pub is_power_cut: bool,
}

/// Visits the state after each prefix of the log.
pub fn kills<E>(
    start: &Medium,
    log: &[Event],
    mut visit: impl FnMut(&mut Medium, Crash) -> Result<(), E>,
) -> Result<(), E> {
    let mut medium = start.clone();
    for (index, event) in log.iter().enumerate().filter(|(_, it)| !it.sectors().is_empty()) {
        medium.apply(event.sectors());
        visit(&mut medium, Crash { position: index + 1, is_power_cut: false })?;
    }
    Ok(())
}

/// Visits each flush point, alone and with subsets of the sectors written after it: every subset
/// if they are few, and otherwise a random choice.
pub fn power_cuts<E>(
    start: &Medium,
    log: &[Event],
    random: &mut fastrand::Rng,
    mut visit: impl FnMut(&mut Medium, Crash) -> Result<(), E>,
) -> Result<(), E> {
    let (mut medium, mut position) = (start.clone(), 0);
    for unflushed in log.split(|event| matches!(event, Event::Flush)) {
        // The latest moment has the most sectors in flight, and the most promises made.
        position += unflushed.len();
        let crash = Crash { position, is_power_cut: true };
        let sectors: Vec<_> = unflushed.iter().flat_map(Event::sectors).collect();
        for subset in subsets(sectors.len(), random) {
            let chosen = subset.into_iter().map(|index| sectors[index]);
            medium.with(chosen, |state| visit(state, crash))?;
        }
        medium.apply(sectors);
        position += 1;
    }
    Ok(())
}

/// The same for a log with many calls between its flushes. The moments are chosen at random, since
/// a later call may give up what an earlier moment still has to spare.
pub fn power_cuts_at_any_moment<E>(
    start: &Medium,
    log: &[Event],
    random: &mut fastrand::Rng,
    mut visit: impl FnMut(&mut Medium, Crash) -> Result<(), E>,
) -> Result<(), E> {
    let (mut medium, mut flushed) = (start.clone(), 0);
    for unflushed in log.split(|event| matches!(event, Event::Flush)) {
        for round in 0..unflushed.len().min(4 + unflushed.len() / 2) {
            let count =
                if round == 0 { unflushed.len() } else { random.usize(1..=unflushed.len()) };
            let sectors: Vec<_> = unflushed[..count].iter().flat_map(Event::sectors).collect();
            // A sector that is written often stands for metadata, and is chosen as often.
            let odd_one = unflushed[random.usize(..count)].sectors().first().map(|it| it.0);
            let (kind, odds) = (random.u32(..6), random.f32());
            let arrives = |(offset, _): &&Sector| match kind {
                0 => Some(*offset) == odd_one,
                1 | 2 => Some(*offset) != odd_one,
                3 => fastrand::Rng::with_seed((*offset + round) as u64).f32() < odds,
                _ => random.f32() < odds,
            };
            let crash = Crash { position: flushed + count, is_power_cut: true };
            let chosen = Vec::from_iter(sectors.into_iter().filter(arrives));
            medium.with(chosen, |state| visit(state, crash))?;
        }
        medium.apply(unflushed.iter().flat_map(Event::sectors));
        flushed += unflushed.len() + 1;
    }
    Ok(())
}

/// Distinct subsets of `0..count`, starting with the empty one. The full one is left to the next
/// flush point.
fn subsets(count: usize, random: &mut fastrand::Rng) -> Vec<Vec<usize>> {
    let mut subsets = vec![Vec::new()];
    for round in 0..if count <= 3 { 1 << count } else { count.min(12) + 2 } {
        let odds = [0.15, 0.5, 0.85][round % 3];
        let is_in = |index: &usize| match count {
            ..=3 => round >> index & 1 == 1,
            _ => random.f32() < odds,
        };
        let subset: Vec<_> = (0..count).filter(is_in).collect();
        if subset.len() < count && !subsets.contains(&subset) {
            subsets.push(subset);
        }
    }
    subsets
}
