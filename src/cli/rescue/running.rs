//! Running the job: its progress, Ctrl-C, and the errors after which it goes on.

use std::cell::RefCell;
use std::collections::HashSet;

use indicatif::ProgressBar;
use nix::sys::signal::{SigSet, Signal};

use crate::cli::interrupt;
use crate::cli::output::{Failures, holding_warnings, progress_bar, report};
use crate::error::{Error, ErrorKind, Result};
use crate::tools::rescue::{self, Account, Observer, Request, Stage};

#[derive(Default)]
struct Terminal {
    bar: RefCell<Option<(Stage, ProgressBar)>>,
    failures: RefCell<Failures>,
}

impl Observer for Terminal {
    fn progress(&self, stage: Stage, done: u64, total: u64) -> Result<()> {
        let mut bar = self.bar.borrow_mut();
        bar.take_if(|(shown, _)| *shown != stage);
        // Half a file must not stay under its name. Where nothing checks for Ctrl-C, it acts at once.
        let action = match stage {
            Stage::Scanning => "Scanning",
            Stage::Searching => return interrupt::check().and_then(|()| set_held(false)),
            Stage::Saving if bar.is_none() => set_held(true).map(|()| "Recovering")?,
            Stage::Saving => "Recovering",
        };
        let (_, bar) = bar.get_or_insert_with(|| (stage, progress_bar(action, total)));
        bar.set_length(total);
        bar.set_position(done);
        interrupt::check()
    }

    fn failure(&self, error: Error) {
        let note = || self.failures.borrow_mut().note::<()>(Err(error));
        match &*self.bar.borrow() {
            Some((_, bar)) => bar.suspend(note),
            None => note(),
        };
    }
}

fn set_held(is_held: bool) -> Result<()> {
    interrupt::hold()?;
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    let changed = if is_held { signals.thread_block() } else { signals.thread_unblock() };
    changed.map_err(|cause| Error::io("cannot watch for signals", cause.into()))
}

pub(super) fn run(request: Request<'_>) -> Result<(Account, Failures)> {
    let terminal = Terminal::default();
    let (mut outcome, mut shown) = (Err(ErrorKind::Io.into()), HashSet::new());
    let warnings = holding_warnings(|| outcome = rescue::run(request, &terminal));
    terminal.bar.take();
    // The job opens a volume several times, and hears its warnings as often.
    warnings.iter().filter(|&it| shown.insert(it)).for_each(|it| report(it));
    Ok((outcome?, terminal.failures.into_inner()))
}

/// The error for a `pattern` that matches `nothing`, which says of what kind.
pub(super) fn no_match(nothing: &str, pattern: &str) -> Error {
    let advice = match pattern.contains('[') {
        true => r"write \[ for a [ in a name, or leave it out to list all",
        false => "leave it out to list all",
    };
    Error::new(ErrorKind::NotFound, format!("{nothing} matches {pattern:?}; {advice}"))
}

/// The error for a device that has died, if it has.
pub(super) fn death(account: &Account) -> Result<()> {
    let Some(cause) = &account.death else { return Ok(()) };
    let message = format!(
        "the device has stopped answering ({cause}), so more may be on it than is listed; plug it \
         in again and repeat the command, which goes on from here"
    );
    Err(Error::new(ErrorKind::Io, message))
}
