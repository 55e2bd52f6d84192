//! `auto_unmount`: a second process, which removes the mount if the daemon dies.
//!
//! `fusermount3` has such a process too, but it cannot watch a mount that root has made by itself.

use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{ChildStdin, Command, Stdio};

use nix::sys::signal::SigSet;

use super::client::is_death;
use super::mounted::{Mounted, mounted_volumes};
use super::{logging, processes, unmounting};
use crate::error::{Error, Result};

/// The flag of `userfat unmount` that makes it the watcher.
pub(crate) const WATCH_FLAG: &str = "after-daemon";

/// The daemon's end of a pipe to the watcher. The kernel closes it, however the daemon ends.
pub(super) struct Watcher(Option<ChildStdin>);

impl Watcher {
    /// `device` is the mount's number in the table.
    pub fn start(device: &str) -> Result<Self> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0("userfat").args(["unmount", &format!("--{WATCH_FLAG}"), device]);
        command.current_dir("/").process_group(0);
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let child = child.map_err(|it| Error::io("cannot start the process for auto_unmount", it));
        Ok(Self(child?.stdin))
    }

    /// Tells the watcher that the mount is gone, since the next mount may get its number.
    pub fn dismiss(self) {
        self.0.map(|mut pipe| pipe.write_all(&[0]));
    }
}

/// Waits for the daemon to end, and then detaches each mount of `device` that it has left behind.
pub(crate) fn watch(device: &str) {
    // A signal to all of a session must leave the watcher to do its work.
    SigSet::all().thread_block().ok();
    processes::close_inherited_descriptors();
    logging::log_to(Some(logging::syslog));
    if io::stdin().read_exact(&mut [0]).is_ok() {
        return;
    }
    let is_dead = |it: &Mounted| {
        it.client().ask(|root| Ok(rustix::fs::fstatfs(root)?)).is_err_and(|it| is_death(&it))
    };
    for mounted in mounted_volumes().iter().rev() {
        if mounted.entry.device == device && mounted.is_on_top() && is_dead(mounted) {
            let directory = &mounted.entry.directory;
            match unmounting::detach(directory, true) {
                Ok(()) => {
                    log::warn!("{}: unmounted, since its daemon has died", directory.display())
                }
                Err(error) => log::error!("{error}"),
            }
        }
    }
}
