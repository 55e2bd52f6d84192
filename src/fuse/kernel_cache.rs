//! Notices to the kernel's caches. Every change comes through the kernel, so it may cache for as long
//! as it likes; `spellings` and `writes` have the two things that it cannot know.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use fuser::{INodeNo, Notifier};

use crate::vfs::NodeId;

pub(super) const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);

type Job = Box<dyn FnOnce(&Notifier) + Send>;

#[derive(Default)]
pub(super) struct KernelCache {
    notifier: OnceLock<Notifier>,
    /// For notices that wait on locks which the current request's caller may hold.
    background: OnceLock<Sender<Job>>,
}

impl KernelCache {
    pub fn connect(&self, notifier: Notifier) -> io::Result<()> {
        let (sender, jobs) = channel::<Job>();
        self.notifier.set(notifier.clone()).ok();
        self.background.set(sender).ok();
        let work = move || jobs.into_iter().for_each(|job| job(&notifier));
        std::thread::Builder::new().name("userfat-notify".to_owned()).spawn(work).map(drop)
    }

    pub fn forget_attributes(&self, node: NodeId) {
        if let Some(notifier) = self.notifier.get() {
            notifier.inval_inode(INodeNo(node.0), -1, 0).ok();
        }
    }

    /// Puts a file's first bytes into the page cache. Nobody may be reading or writing them.
    pub fn store(&self, node: NodeId, data: &[u8]) {
        if let Some(notifier) = self.notifier.get() {
            notifier.store(INodeNo(node.0), 0, data).ok();
        }
    }

    /// Writes and drops cached pages, and then runs `done`.
    pub fn forget_pages(
        &self,
        node: NodeId,
        bytes: Range<u64>,
        done: impl FnOnce() + Send + 'static,
    ) {
        self.in_background(move |notifier| {
            let (offset, length) = (bytes.start as i64, (bytes.end - bytes.start) as i64);
            notifier.inval_inode(INodeNo(node.0), offset, length).ok();
            done();
        });
    }

    pub fn in_background(&self, job: impl FnOnce(&Notifier) + Send + 'static) {
        if let Some(background) = self.background.get() {
            background.send(Box::new(job)).ok();
        }
    }
}
