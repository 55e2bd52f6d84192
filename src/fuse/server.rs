//! What the answers to requests share. They are in `names`, `attributes`, `files`, `writes` and
//! `ioctl`.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::kernel_cache::KernelCache;
use super::options::MountOptions;
use super::prefill::Prefill;
use super::processes::Processes;
use super::spellings::Suspects;
use super::writes::UnsettledWrites;
use crate::vfs::{Filesystem, Volume};

pub(super) struct Server {
    volume: Volume,
    pub options: MountOptions,
    pub kernel: Arc<KernelCache>,
    pub processes: Processes,
    pub prefill: Prefill,
    pub suspects: Arc<Suspects>,
    pub unsettled: UnsettledWrites,
    /// How many nodes the kernel has forgotten.
    pub forgotten: AtomicU64,
}

/// The thread that made a request, and its user.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub uid: Option<u32>,
    pub thread: u32,
}

impl Caller {
    pub fn is_root(self) -> bool {
        self.uid == Some(0)
    }
}

impl From<&fuser::Request> for Caller {
    fn from(request: &fuser::Request) -> Self {
        Self { uid: request.uid(), thread: request.pid() }
    }
}

impl Server {
    pub fn new(volume: Volume, options: MountOptions, kernel: Arc<KernelCache>) -> Self {
        Self {
            volume,
            options,
            kernel,
            processes: Processes::new(),
            prefill: Prefill::default(),
            suspects: Arc::default(),
            unsettled: Arc::default(),
            forgotten: AtomicU64::new(0),
        }
    }

    pub fn fs(&self) -> &Filesystem {
        self.volume.filesystem()
    }
}
