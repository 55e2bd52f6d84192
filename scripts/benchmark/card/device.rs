//! A simulated SD card: a FUSE filesystem that is one file, for a loop device to sit on.
//!
//! The file and the loop device both use direct I/O, so each write and flush arrives here as the
//! block layer sent it. The card is of the speed classes V30 and A1, and no better. Reads are free.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use fuser::{
    Config, FileAttr, FileHandle, Filesystem, FopenFlags, INodeNo, LockOwner, OpenFlags, ReplyAttr,
    ReplyData, ReplyEmpty, ReplyOpen, ReplyWrite, Request, WriteFlags,
};

use crate::rig::Rig;

/// V30 promises to write 30 MB a second in sequence.
pub const BYTES_A_SECOND: f64 = 30e6;
/// A1 promises 500 random writes of 4 KiB a second. This is one of them, less its transfer.
const NON_SEQUENTIAL_SECONDS: f64 = 1.0 / 500.0 - 4096.0 / BYTES_A_SECOND;
/// No class has a figure for a flush. We take it to cost what a random write does.
const FLUSH_SECONDS: f64 = 1.0 / 500.0;
/// A write is answered this long before the card is done with it, so that the way through the loop
/// device and FUSE takes nothing from the bandwidth. What follows still waits for its turn.
const EARLY_ANSWER: Duration = Duration::from_millis(1);

/// What a card was asked to do.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub flushes: u64,
    /// Writes that did not begin where the one before ended.
    pub non_sequential: u64,
    pub bytes_written: u64,
    pub bytes_read: u64,
}

impl Counts {
    /// The counts of the rig's last card, from before its mount until after its unmount.
    pub fn of_last_card(rig: &Rig) -> Self {
        let numbers = rig.numbers("cat card.counts; rm card.counts");
        let [flushes, non_sequential, bytes_written, bytes_read] =
            [0, 1, 2, 3].map(|index| numbers[index] as u64);
        Self { flushes, non_sequential, bytes_written, bytes_read }
    }

    /// The whole model: how long all this keeps the card busy.
    pub fn busy_seconds(self) -> f64 {
        self.bytes_written as f64 / BYTES_A_SECOND
            + self.non_sequential as f64 * NON_SEQUENTIAL_SECONDS
            + self.flushes as f64 * FLUSH_SECONDS
    }
}

/// Shows `image` at `mountpoint`, a file, until nothing uses it any more. Then prints the counts.
pub fn serve(image: &str, mountpoint: &str, is_slow: bool) {
    let image = File::options().read(true).write(true).open(image).unwrap();
    let state =
        State { counts: Counts::default(), end_of_last_write: None, idle_at: Instant::now() };
    let card = Card { image, is_slow, state: Mutex::new(state) };
    fuser::mount(card, mountpoint, &Config::default()).unwrap();
}

struct Card {
    image: File,
    is_slow: bool,
    state: Mutex<State>,
}

struct State {
    counts: Counts,
    end_of_last_write: Option<u64>,
    idle_at: Instant,
}

impl Card {
    /// Runs a command, which counts itself, and waits until `early` before the card would be done.
    fn carry_out(&self, early: Duration, command: impl FnOnce(&mut State)) {
        let mut state = self.state.lock().unwrap();
        let (start, before) = (state.idle_at.max(Instant::now()), state.counts.busy_seconds());
        command(&mut state);
        if self.is_slow {
            let cost = Duration::from_secs_f64(state.counts.busy_seconds() - before);
            state.idle_at = start + cost;
            std::thread::sleep(state.idle_at.saturating_duration_since(Instant::now() + early));
        }
    }
}

impl Filesystem for Card {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let image = FileAttr::try_from(&self.image.metadata().unwrap()).unwrap();
        reply.attr(&Duration::from_secs(3600), &FileAttr { ino, ..image });
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut data = vec![0; size as usize];
        let length = self.image.read_at(&mut data, offset).unwrap();
        self.state.lock().unwrap().counts.bytes_read += length as u64;
        reply.data(&data[..length]);
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        self.carry_out(EARLY_ANSWER, |state| {
            self.image.write_all_at(data, offset).unwrap();
            let length = data.len() as u64;
            state.counts.bytes_written += length;
            state.counts.non_sequential += u64::from(state.end_of_last_write != Some(offset));
            state.end_of_last_write = Some(offset + length);
        });
        reply.written(data.len() as u32);
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        // Linux syncs the file when it attaches the loop device, which is before the first read.
        self.carry_out(Duration::ZERO, |state| {
            state.counts.flushes += u64::from(state.counts.bytes_read > 0);
        });
        reply.ok();
    }

    fn destroy(&self) {
        let Counts { flushes, non_sequential, bytes_written, bytes_read } =
            self.state.lock().unwrap().counts;
        println!("{flushes} {non_sequential} {bytes_written} {bytes_read}");
    }
}
