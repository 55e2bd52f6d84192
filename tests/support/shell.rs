//! Running shell commands, with the `userfat` under test first on the path.

use std::path::Path;
use std::process::{Command, Stdio};

pub const USERFAT: &str = env!("CARGO_BIN_EXE_userfat");

#[derive(Debug)]
pub struct Outcome {
    /// -1 after a signal.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A bash command that stops at the first failure, in `directory`, in UTC and UTF-8.
pub fn shell(directory: &Path, script: &str) -> Command {
    let own_folder = Path::new(USERFAT).parent().unwrap().display();
    let path = format!("{own_folder}:{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-euo", "pipefail", "-c", &format!("umask 022\n{script}")]);
    command.current_dir(directory).stdin(Stdio::null());
    command.envs([
        ("PATH", &*path),
        ("TZ", "UTC"),
        ("LC_ALL", "C.UTF-8"),
        ("MTOOLS_SKIP_CHECK", "1"),
    ]);
    // A repair keeps an undo file there.
    command.env("XDG_STATE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("state"));
    command.env_remove("RUST_LOG").env_remove("SOURCE_DATE_EPOCH");
    command
}

pub fn try_sh(directory: &Path, script: &str) -> Outcome {
    let output = shell(directory, script).output().unwrap();
    Outcome {
        status: output.status.code().unwrap_or(-1),
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    }
}

/// The output of a script that must succeed.
#[track_caller]
pub fn sh(directory: &Path, script: &str) -> String {
    let Outcome { status, stdout, stderr } = try_sh(directory, script);
    assert_eq!(status, 0, "{script}\n--- stdout\n{stdout}--- stderr\n{stderr}");
    stdout
}

/// The complaint of a script that must fail.
#[track_caller]
pub fn sh_fails(directory: &Path, script: &str) -> String {
    let Outcome { status, stdout, stderr } = try_sh(directory, script);
    assert!(![0, 127].contains(&status), "status {status}: {script}\n{stdout}{stderr}");
    assert!(!stderr.contains("panicked"), "{script}\n{stderr}");
    stderr
}

/// Defines `run ARGUMENTS`, in which `userfat` must end, and either succeed or exit 1 with a message.
pub const RUN_OR_EXPLAIN: &str =
    "run() { timeout 60 userfat \"$@\" 2>said || { [ $? = 1 ]; grep -q '^userfat: ..' said; }; }";
