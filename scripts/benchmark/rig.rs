//! A scratch folder, and the processes that work in it.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

/// Why there is no timing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    TooSlow,
    Failed,
}

pub struct Rig {
    folder: TempDir,
    pub limit: Duration,
}

impl Rig {
    pub fn new(parent: &Path, limit: Duration) -> Self {
        // Daemons become our children, so that we can time their end and stop only our own.
        nix::sys::prctl::set_child_subreaper(true).unwrap();
        let folder = tempfile::Builder::new().prefix("userfat-bench-").tempdir_in(parent).unwrap();
        std::fs::create_dir(folder.path().join("mnt")).unwrap();
        Self { folder, limit }
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The output of a script that must succeed.
    pub fn sh(&self, script: &str) -> String {
        let output = self.shell(script).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(String::from_utf8).map(Result::unwrap);
        assert!(output.status.success(), "{script}\n{stdout}{stderr}");
        stdout
    }

    /// Runs a script, and stops it and all daemons at the time limit.
    pub fn limited(&self, script: &str) -> Result<(), Failure> {
        let mut command = self.shell(script);
        let mut child =
            command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let (group, (done, is_done)) = (Pid::from_raw(child.id() as i32), channel::<()>());
        std::thread::scope(|scope| {
            let watchdog = scope.spawn(move || {
                let is_late = is_done.recv_timeout(self.limit) == Err(RecvTimeoutError::Timeout);
                if is_late {
                    killpg(group, Signal::SIGKILL).ok();
                    kill_children();
                }
                is_late
            });
            let succeeded = child.wait().unwrap().success();
            drop(done);
            match watchdog.join().unwrap() {
                true => Err(Failure::TooSlow),
                false => succeeded.then_some(()).ok_or(Failure::Failed),
            }
        })
    }

    /// Unmounts, and waits for the daemon to end.
    pub fn unmount(&self) {
        nix::mount::umount2(&self.path().join("mnt"), nix::mount::MntFlags::MNT_DETACH).ok();
        while nix::sys::wait::wait().is_ok() {}
    }

    fn shell(&self, script: &str) -> Command {
        let own = std::env::current_exe().unwrap();
        let userfat = Path::new(env!("CARGO_BIN_EXE_userfat")).parent().unwrap().display();
        let mut command = Command::new("sh");
        command.args(["-ec", &format!("work() {{ {own:?} work \"$@\"; }}; {script}")]);
        command.env("PATH", format!("{userfat}:/usr/sbin:/usr/bin:/sbin:/bin"));
        command.envs([("LC_ALL", "C"), ("MTOOLS_SKIP_CHECK", "1")]);
        command.current_dir(self.path()).stdin(Stdio::null());
        command
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.unmount();
    }
}

fn kill_children() {
    let own = std::process::id().to_string();
    for entry in std::fs::read_dir("/proc").unwrap().flatten() {
        let stat = std::fs::read_to_string(entry.path().join("stat")).unwrap_or_default();
        if stat.rsplit_once(')').and_then(|(_, rest)| rest.split_whitespace().nth(1)) == Some(&own)
            && let Ok(child) = entry.file_name().to_string_lossy().parse()
        {
            kill(Pid::from_raw(child), Signal::SIGKILL).ok();
        }
    }
}
