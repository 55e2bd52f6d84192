//! A device whose writes stay in memory, in their order, until they are replayed on the one beneath.
//!
//! Zeros are kept as a range and a copy as a reference, so the memory follows the metadata that
//! changes. A reference always leads to the device beneath, which does not change meanwhile.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use rangemap::{RangeMap, RangeSet};

use super::block_device::BlockDevice;
use super::mutex::acquire;

pub(super) const COPIED_AT_ONCE: u64 = 1 << 20;

/// Where the bytes of a range come from. The number is the place of its first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Beneath(u64),
    Memory(u64),
    Zeros,
}

impl Origin {
    fn plus(self, distance: u64) -> Self {
        match self {
            Self::Beneath(start) => Self::Beneath(start.wrapping_add(distance)),
            Self::Memory(start) => Self::Memory(start.wrapping_add(distance)),
            Self::Zeros => Self::Zeros,
        }
    }
}

#[derive(Clone)]
pub(super) enum Step {
    Write { to: Range<u64>, in_memory: usize },
    Zeros(Range<u64>),
    Copy { from: Range<u64>, to: u64 },
    Flush,
}

pub(crate) struct Overlay {
    beneath: Arc<dyn BlockDevice>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    steps: Vec<Step>,
    memory: Vec<u8>,
    /// Each origin is that which byte 0 would have, so it stays right when its range is split.
    changes: RangeMap<u64, Origin>,
}

impl State {
    fn origins(&self, span: Range<u64>) -> Vec<(Range<u64>, Origin)> {
        let (mut parts, mut next) = (Vec::new(), span.start);
        for (changed, origin) in self.changes.overlapping(&span).filter(|_| !span.is_empty()) {
            let part = changed.start.max(span.start)..changed.end.min(span.end);
            parts.extend((next < part.start).then_some((next..part.start, Origin::Beneath(next))));
            next = part.end;
            parts.push((part.clone(), origin.plus(part.start)));
        }
        parts.extend((next < span.end).then_some((next..span.end, Origin::Beneath(next))));
        parts
    }

    fn change(&mut self, span: Range<u64>, origin: Origin) {
        if !span.is_empty() {
            self.changes.insert(span.clone(), origin.plus(span.start.wrapping_neg()));
        }
    }
}

impl Overlay {
    pub(super) fn new(beneath: Arc<dyn BlockDevice>) -> Self {
        Self { beneath, state: Mutex::default() }
    }

    /// The bytes that have been written to.
    pub fn changed(&self) -> RangeSet<u64> {
        self.state().changes.iter().map(|(span, _)| span.clone()).collect()
    }

    /// The parts of `span` in order, each with where its bytes come from.
    pub fn origins(&self, span: Range<u64>) -> Vec<(Range<u64>, Origin)> {
        self.state().origins(span)
    }

    /// Reads what the copies refer to, so that a bad sector there does not stop a replay halfway.
    pub fn read_sources(&self) -> io::Result<()> {
        let (state, mut buffer) = (self.state(), vec![0; COPIED_AT_ONCE as usize]);
        for (span, origin) in state.changes.iter() {
            for start in span.clone().step_by(buffer.len()) {
                let Origin::Beneath(source) = origin.plus(start) else { break };
                let length = (span.end - start).min(COPIED_AT_ONCE) as usize;
                self.beneath.read_exact_at(&mut buffer[..length], source)?;
            }
        }
        Ok(())
    }

    pub(super) fn copy(&self, from: Range<u64>, to: u64) {
        let mut state = self.state();
        for (part, origin) in state.origins(from.clone()) {
            state.change(to + (part.start - from.start)..to + (part.end - from.start), origin);
        }
        state.steps.push(Step::Copy { from, to });
    }

    /// Shows `visit` each step in order, and the memory that the writes are in.
    pub(super) fn for_each_step(
        &self,
        mut visit: impl FnMut(Step, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let state = self.state();
        state.steps.iter().try_for_each(|step| visit(step.clone(), &state.memory))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        acquire(&self.state)
    }
}

impl BlockDevice for Overlay {
    fn size(&self) -> u64 {
        self.beneath.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        for (span, origin) in self.origins(offset..offset + buffer.len() as u64) {
            let part = &mut buffer[(span.start - offset) as usize..(span.end - offset) as usize];
            match origin {
                Origin::Beneath(start) => self.beneath.read_exact_at(part, start)?,
                Origin::Memory(start) => {
                    part.copy_from_slice(&self.state().memory[start as usize..][..part.len()]);
                }
                Origin::Zeros => part.fill(0),
            }
        }
        Ok(())
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let mut state = self.state();
        let (to, in_memory) = (offset..offset + data.len() as u64, state.memory.len());
        state.memory.extend_from_slice(data);
        state.change(to.clone(), Origin::Memory(in_memory as u64));
        state.steps.push(Step::Write { to, in_memory });
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.state().steps.push(Step::Flush);
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.beneath.sector_size()
    }

    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        let mut state = self.state();
        state.change(offset..offset + length, Origin::Zeros);
        state.steps.push(Step::Zeros(offset..offset + length));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::Window;

    struct Memory(Mutex<Vec<u8>>);

    impl BlockDevice for Memory {
        fn size(&self) -> u64 {
            acquire(&self.0).len() as u64
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
            buffer.copy_from_slice(&acquire(&self.0)[offset as usize..][..buffer.len()]);
            Ok(())
        }

        fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
            acquire(&self.0)[offset as usize..][..data.len()].copy_from_slice(data);
            Ok(())
        }

        fn flush(&self) -> io::Result<()> {
            Ok(())
        }
    }

    fn bytes_of(window: &Window) -> Vec<u8> {
        let mut bytes = vec![0; window.size() as usize];
        window.read_exact_at(&mut bytes, 0).unwrap();
        bytes
    }

    #[test]
    fn it_reads_like_an_array_and_changes_nothing_until_it_is_replayed() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let first = Vec::from_iter((0..300).map(|_| random.u8(..)));
            let device = Window::new(Arc::new(Memory(first.clone().into())), 0..300);
            let (window, overlay) = device.overlaid();
            let mut model = first.clone();
            for _ in 0..20 {
                let (from, to, length) =
                    (random.usize(..260), random.usize(..260), random.usize(..40));
                match random.u8(..3) {
                    0 => {
                        random.fill(&mut model[to..to + length]);
                        window.write_all_at(&model[to..to + length], to as u64).unwrap();
                    }
                    1 => {
                        model[to..to + length].fill(0);
                        window.write_zeros_at(length as u64, to as u64).unwrap();
                    }
                    _ => {
                        let copied = window.copy(from as u64..(from + length) as u64, to as u64);
                        assert_eq!(copied.is_ok(), from.abs_diff(to) >= length);
                        copied.iter().for_each(|()| model.copy_within(from..from + length, to));
                    }
                }
                assert_eq!(bytes_of(&window), model);
            }
            assert_eq!(bytes_of(&device), first);
            device.replay(&overlay, |_| Ok(())).unwrap();
            assert_eq!(bytes_of(&device), model);
        }
    }

    #[test]
    fn copies_and_zeros_take_no_memory() {
        let device = Window::new(Arc::new(Memory(vec![7; 3000].into())), 0..3000);
        let (window, overlay) = device.overlaid();
        window.copy(0..1000, 1000).unwrap();
        window.write_zeros_at(1000, 0).unwrap();
        assert!(overlay.state().memory.is_empty());
        assert_eq!(overlay.origins(1000..2000), [(1000..2000, Origin::Beneath(0))]);
    }
}
