//! What all commands print alike: errors, JSON, counts, names and progress.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::Mutex;

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use rustix::fs::{FileType, fstat};
use serde::Serialize;

use crate::device::acquire;
use crate::error::{Error, Result};
pub(super) use crate::jobs::description::serial_text;
pub(super) use crate::text::escaped;
use crate::text::is_obeyed;

/// The most output that is held back.
const MOST_HELD: usize = 8 << 20;

/// What is held back, while [`holding_output`] does that.
static HELD: Mutex<Option<Vec<u8>>> = Mutex::new(None);

/// The warnings that [`holding_warnings`] holds back.
static HELD_WARNINGS: Mutex<Option<Vec<String>>> = Mutex::new(None);

/// Standard output, without the search for line ends that the usual one makes.
pub(super) struct Output;

impl Write for Output {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        if let Some(held) = acquire(&HELD).as_mut().filter(|it| it.len() + data.len() <= MOST_HELD)
        {
            return held.write(data);
        }
        let held = acquire(&HELD).take();
        held.map_or(Ok(()), |held| self.write_all(&held))?;
        Ok(rustix::io::write(io::stdout(), data)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs a command that only reads. What it prints into a pipe is held back until it has let go of
/// its images, so that the next program can write to them, as in `userfat ls | xargs userfat rm`.
pub(super) fn holding_output(command: impl FnOnce() -> Result<ExitCode>) -> Result<ExitCode> {
    let kind = fstat(io::stdout()).map(|it| FileType::from_raw_mode(it.st_mode));
    *acquire(&HELD) = matches!(kind, Ok(FileType::Fifo | FileType::Socket)).then(Vec::new);
    let outcome = command();
    let held = acquire(&HELD).take().unwrap_or_default();
    print(|out| out.write_all(&held)).and(outcome)
}

/// Writes to standard output. A reader that has gone away ends the output, and is no error.
pub(super) fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(Output);
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io("cannot write to standard output", cause))
        }
        _ => Ok(()),
    }
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    print(|out| writeln!(out, "{}", harmless_json(&serde_json::to_string_pretty(value)?)))
}

/// The flags of the commands that rework a whole volume, and then report on it.
#[derive(Args, Clone, Copy)]
#[group(skip)]
pub(super) struct Reporting {
    /// Report what would be done, and write nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Reporting {
    /// Prints `report` as JSON, or else has `describe` write it as text.
    pub fn print(
        self,
        report: &impl Serialize,
        describe: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        #[derive(Serialize)]
        struct Json<T> {
            dry_run: bool,
            #[serde(flatten)]
            report: T,
        }
        if self.json {
            print_json(&Json { dry_run: self.dry_run, report })
        } else {
            print(describe)
        }
    }
}

/// JSON demands escapes only for the C0 controls. With the others escaped too, it means the same.
fn harmless_json(json: &str) -> String {
    let mut harmless = String::with_capacity(json.len());
    for character in json.chars() {
        match character != '\n' && is_obeyed(character) {
            true => harmless += &format!("\\u{:04x}", u32::from(character)),
            false => harmless.push(character),
        }
    }
    harmless
}

/// A JSON array that is written as it grows, one element a line, since a tree may have any size.
#[derive(Default)]
pub(super) struct JsonArray {
    is_open: bool,
}

impl JsonArray {
    pub fn push(&mut self, out: &mut dyn Write, element: &serde_json::Value) -> io::Result<()> {
        let before = if std::mem::replace(&mut self.is_open, true) { ',' } else { '[' };
        write!(out, "{before}\n  {}", harmless_json(&element.to_string()))
    }

    pub fn end(self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{}", if self.is_open { "\n]" } else { "[]" })
    }
}

/// Tells of an error on standard error.
pub(super) fn report(error: &dyn std::fmt::Display) {
    let message = error.to_string();
    let lines: Vec<_> = message.split('\n').map(escaped).collect();
    writeln!(io::stderr(), "userfat: {}", lines.join("\n")).ok();
}

/// Whether a command that goes on after an error has had one.
#[derive(Default)]
pub(super) struct Failures(bool);

impl Failures {
    /// Reports an error, or passes on what there is instead.
    pub fn note<T>(&mut self, outcome: Result<T>) -> Option<T> {
        self.0 |= outcome.is_err();
        outcome.inspect_err(|error| report(error)).ok()
    }

    pub fn exit_code(&self) -> ExitCode {
        if self.0 { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}

/// Tells of a step that `--verbose` asks for. The work goes on if nobody is listening.
pub(super) fn tell(line: std::fmt::Arguments<'_>) {
    writeln!(io::stdout(), "{}", escaped(&line.to_string())).ok();
}

/// A bar that counts bytes on standard error, if that is a terminal. It vanishes when dropped.
pub(super) fn progress_bar(action: &'static str, total_bytes: u64) -> ProgressBar {
    if !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} {eta}");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total_bytes).with_style(style).with_message(action)
}

/// Shows the library's warnings, and more if `RUST_LOG` asks for it. Its errors also come back
/// from the call, so a command reports them itself.
pub(super) fn log_to_stderr() {
    crate::fuse::start_log(|record| {
        if record.level() != log::Level::Error {
            let warning = escaped(&record.args().to_string()).into_owned();
            match acquire(&HELD_WARNINGS).as_mut() {
                Some(held) => held.push(warning),
                None => report(&warning),
            }
        }
    });
}

/// Runs `work`, and returns its warnings in place of showing them.
pub(super) fn holding_warnings(work: impl FnOnce()) -> Vec<String> {
    *acquire(&HELD_WARNINGS) = Some(Vec::new());
    work();
    acquire(&HELD_WARNINGS).take().unwrap_or_default()
}
