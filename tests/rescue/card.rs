//! A failing card: a FUSE filesystem that is one file, and that notes each read.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fuser::{
    BackgroundSession, Config, Errno, FileAttr, FileHandle, Filesystem, FopenFlags, INodeNo,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyOpen, Request,
};

use crate::support::Image;

#[derive(Default)]
pub struct State {
    /// A read that has any of these bytes fails.
    pub bad: Range<u64>,
    /// From the first read that has this byte on, all fail.
    pub fatal: Option<u64>,
    pub is_dead: bool,
    pub reads: Vec<Range<u64>>,
}

/// Shows an image as the file `card` in its folder, until it is dropped.
pub struct Card {
    pub state: Arc<Mutex<State>>,
    _session: BackgroundSession,
}

impl Card {
    pub fn new(image: &Image, state: State) -> Self {
        image.sh("touch card");
        let attributes = FileAttr::try_from(&image.path().metadata().unwrap()).unwrap();
        let state = Arc::new(Mutex::new(state));
        let server = Server { bytes: image.bytes(), attributes, state: state.clone() };
        let session = fuser::spawn_mount(server, image.folder().join("card"), &Config::default());
        Self { state, _session: session.unwrap() }
    }

    /// Returns the reads so far, and brings the card back to life.
    pub fn plug_in_again(&self) -> Vec<Range<u64>> {
        let mut state = self.state.lock().unwrap();
        state.is_dead = false;
        std::mem::take(&mut state.reads)
    }
}

struct Server {
    bytes: Vec<u8>,
    attributes: FileAttr,
    state: Arc<Mutex<State>>,
}

impl Filesystem for Server {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&Duration::from_secs(3600), &FileAttr { ino, ..self.attributes });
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
        let mut state = self.state.lock().unwrap();
        let [start, end] =
            [offset, offset + u64::from(size)].map(|it| it.min(self.attributes.size));
        state.reads.push(start..end);
        state.is_dead |= state.fatal.is_some_and(|it| (start..end).contains(&it));
        match state.is_dead || (start < state.bad.end && state.bad.start < end) {
            true => reply.error(Errno::EIO),
            false => reply.data(&self.bytes[start as usize..end as usize]),
        }
    }
}
