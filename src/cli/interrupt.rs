//! Ctrl-C and SIGTERM, held back until a command can stop without leaving anything half done.

use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::OnceLock;

use indicatif::ProgressBar;
use nix::errno::Errno;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::output::progress_bar;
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

/// Shows progress, and from its first call on holds back the signals to stop. Until then nothing
/// is written, so a signal may end the program.
pub(super) fn watch(
    bar: &mut Option<ProgressBar>,
    action: &'static str,
    done: u64,
    total: u64,
) -> ControlFlow<()> {
    let bar = bar.get_or_insert_with(|| progress_bar(action, total));
    bar.set_length(total);
    bar.set_position(done);
    match hold().and_then(|()| check()) {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    }
}

/// The status that a shell gives for the signal, if one has stopped the command.
pub(super) fn exit_code() -> Option<ExitCode> {
    CAUGHT.get().map(|signal| ExitCode::from(128 + signal))
}
