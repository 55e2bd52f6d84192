//! The kernel caches each spelling of a name apart, and does not know that they are one.
//!
//! Only the listed spelling gets a lifetime, so there is just one to take back when a file is
//! removed or renamed through another. That cannot be done before the reply, since the caller has
//! the directory locked. For that moment the file is *suspect*: a call on it may have come through
//! the stale name, and gets ESTALE once, which makes the kernel look its path up again.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use fuser::INodeNo;

use super::errno::{Answer, Errno};
use super::kernel_cache::FOREVER;
use super::server::{Caller, Server};
use crate::device::acquire;
use crate::vfs::{Child, NodeId};

/// How long after the name has gone a call that found it may still arrive, and the longest that a
/// call waits for it to go.
const SUSPECT_FOR: Duration = Duration::from_secs(1);

/// How long the kernel may keep a name.
pub(super) fn lifetime(asked: &str, listed: &str) -> Duration {
    if asked == listed { FOREVER } else { Duration::ZERO }
}

#[derive(Default)]
pub(super) struct Suspects {
    nodes: Mutex<HashMap<NodeId, Suspect>>,
    name_has_gone: Condvar,
}

#[derive(Default)]
struct Suspect {
    names_to_go: u32,
    last_gone: Option<Instant>,
    /// The threads that have had their ESTALE.
    sent_back: Vec<u32>,
}

impl Suspect {
    fn is_cleared(&self) -> bool {
        self.names_to_go == 0 && self.last_gone.is_some_and(|gone| gone.elapsed() > SUSPECT_FOR)
    }
}

impl Server {
    /// Call before replying that `child`, which was `asked` for, has left its name in `parent`.
    pub fn take_back_name(&self, parent: NodeId, asked: &str, child: &Child) {
        if asked == &*child.name {
            return;
        }
        let mut nodes = acquire(&self.suspects.nodes);
        nodes.retain(|_, suspect| !suspect.is_cleared());
        let suspect = nodes.entry(child.id).or_default();
        suspect.names_to_go += 1;
        suspect.sent_back.clear();
        drop(nodes);
        self.kernel.forget_attributes(child.id);
        let (suspects, node) = (Arc::clone(&self.suspects), child.id);
        // After a rename the kernel has a file under the name as it was given, with a lifetime.
        self.expire(parent, [&*child.name, asked], move || {
            if let Some(suspect) = acquire(&suspects.nodes).get_mut(&node) {
                (suspect.names_to_go, suspect.last_gone) =
                    (suspect.names_to_go - 1, Some(Instant::now()));
            }
            suspects.name_has_gone.notify_all();
        });
    }

    /// Has the kernel look `names` up again at their next use, and then runs `done`.
    pub fn expire<const N: usize>(
        &self,
        parent: NodeId,
        names: [&str; N],
        done: impl FnOnce() + Send + 'static,
    ) {
        let (parent, names) = (INodeNo(parent.0), names.map(OsString::from));
        self.kernel.in_background(move |notifier| {
            for name in names {
                // Before Linux 6.2 a name can only be dropped, which also detaches mounts on it.
                if notifier
                    .expire_entry(parent, &name)
                    .is_err_and(|it| it.raw_os_error() == Some(libc::ENOTSUP))
                {
                    notifier.inval_entry(parent, &name).ok();
                }
            }
            done();
        });
    }

    /// For `open`, which always comes by a path.
    pub fn check_path(&self, caller: Caller, node: NodeId) -> Answer<()> {
        let mut nodes = acquire(&self.suspects.nodes);
        let suspect = nodes
            .get_mut(&node)
            .filter(|it| !it.is_cleared() && !it.sent_back.contains(&caller.thread));
        let Some(suspect) = suspect else { return Ok(()) };
        suspect.sent_back.push(caller.thread);
        let is_pending =
            |nodes: &mut HashMap<_, Suspect>| nodes.get(&node).is_some_and(|it| it.names_to_go > 0);
        drop(self.suspects.name_has_gone.wait_timeout_while(nodes, SUSPECT_FOR, is_pending));
        Err(Errno(libc::ESTALE))
    }

    /// For calls that may come by a descriptor, which the kernel does not try again. A directory is
    /// never stale, since the kernel has it under one name at a time.
    pub fn check_path_unless_open(&self, caller: Caller, node: NodeId) -> Answer<()> {
        let is_suspect = acquire(&self.suspects.nodes).contains_key(&node);
        if is_suspect && !self.fs().is_open(node) && self.fs().metadata(node)?.is_file() {
            self.check_path(caller, node)?;
        }
        Ok(())
    }
}
