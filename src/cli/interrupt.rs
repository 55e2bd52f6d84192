//! Ctrl-C and SIGTERM, held back until a command can stop without leaving anything half done.

use std::process::ExitCode;
use std::sync::OnceLock;

use nix::errno::Errno;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::error::{Error, ErrorKind, Result};

static PENDING: OnceLock<SignalFd> = OnceLock::new();
static CAUGHT: OnceLock<u8> = OnceLock::new();

/// From now on the signals only make [`check`] fail. This must come before any other thread
/// starts, since one that is running would still take them.
pub(super) fn hold() -> Result<()> {
    if PENDING.get().is_none() {
        let failed = |cause: Errno| Error::io("cannot watch for signals", cause.into());
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        PENDING.set(SignalFd::with_flags(&signals, flags).map_err(failed)?).ok();
        signals.thread_block().map_err(failed)?;
    }
    Ok(())
}

/// Fails from the first signal on.
pub(super) fn check() -> Result<()> {
    if let Some(signal) = PENDING.get().and_then(|pending| pending.read_signal().ok()?) {
        CAUGHT.set(signal.ssi_signo as u8).ok();
    }
    CAUGHT.get().map_or(Ok(()), |_| Err(Error::new(ErrorKind::Io, "interrupted")))
}

/// The status that a shell gives for the signal, if one has stopped the command.
pub(super) fn exit_code() -> Option<ExitCode> {
    CAUGHT.get().map(|signal| ExitCode::from(128 + signal))
}
