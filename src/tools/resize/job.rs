//! The order of a resize.

use std::ops::Range;

use serde::Serialize;

use super::container::{Change, Container, whole_name};
use crate::device::{Access, BlockDevice, Window, exact_size};
use crate::driver::VolumeOptions;
use crate::error::{ErrorKind, Result};
use crate::formats::Choice;
use crate::jobs::defrag::Progress;
use crate::jobs::resize::{Goal, Report, Request, refusal};
use crate::jobs::{Job, WritableFormat};

#[derive(Serialize)]
pub(crate) struct Outcome {
    #[serde(flatten)]
    pub volume: Report,
    /// The sizes of its partition, if a table lists it.
    pub partition: Option<Sizes>,
    /// The lengths of its image file, if it is in one.
    pub image: Option<Sizes>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Sizes {
    pub before_bytes: u64,
    pub after_bytes: u64,
}

struct Resizer<'a> {
    format: &'a dyn WritableFormat,
    window: &'a Window,
    options: &'a VolumeOptions,
    container: Container,
}

/// Resizes the volume that was chosen, which `window` is on. With read-only `options` it only reports
/// what it would do.
pub(super) fn run(
    window: &Window,
    choice: &Choice,
    goal: Goal,
    options: &VolumeOptions,
    progress: Progress<'_>,
) -> Result<Outcome> {
    let format = choice.accept(window.disk())?.writable_for(Job::Resize)?;
    choice.check_writable(window.disk())?;
    let resizer = Resizer { format, window, options, container: Container::of(window, choice)? };
    let mut report = resizer.plan(goal)?;
    let change = resizer.container.change_for(report.after.size_bytes, goal)?;
    let file = window.image().filter(|it| !it.is_block_device());
    file.map_or(Ok(()), |it| change.check_no_loop(it))?;
    let old_length = window.disk().size();
    let mut has_followed = true;
    if options.access == Access::Write {
        let mut apply = || resizer.apply(&mut report, &change, progress);
        has_followed =
            match window.image().filter(|it| it.is_block_device() && change.partition.is_some()) {
                Some(disk) => disk.hidden_from_udev(options.wait, apply)?,
                None => apply()?,
            };
    }
    if let Some(name) =
        whole_name(window).filter(|_| report.after.size_bytes < report.before.size_bytes)
    {
        log::warn!(
            "{}: the partition keeps its size; it follows if you name it {name}",
            window.name()
        );
    }
    let sizes = |before_bytes, after: Option<u64>| Sizes {
        before_bytes,
        after_bytes: after.filter(|_| has_followed).unwrap_or(before_bytes),
    };
    let size_of = |bytes: &Range<u64>| bytes.end - bytes.start;
    let editor = resizer.container.editor.as_ref();
    Ok(Outcome {
        volume: report,
        partition: editor
            .map(|it| sizes(size_of(&it.range), change.partition.as_ref().map(size_of))),
        image: file.map(|_| sizes(old_length, change.length)),
    })
}

impl Resizer<'_> {
    /// What a run would do, unless it is refused.
    fn plan(&self, goal: Goal) -> Result<Report> {
        let (room, cause) = self.container.room(goal);
        let mut options = self.options.clone();
        let mut ask = |goal| {
            let progress: Progress<'_> = &mut |_, _| std::ops::ControlFlow::Continue(());
            self.ask(self.window.clone(), options.read_only(true), goal, room, progress)
        };
        match goal {
            Goal::Size(size) if size > room => {
                let cause = format!("after {}, {cause}", exact_size(room));
                Err(refusal(
                    ErrorKind::StorageFull,
                    size,
                    &cause,
                    ask(Goal::Most)?.after.size_bytes,
                ))
            }
            _ => ask(goal),
        }
    }

    /// Does what `report` has planned, and makes it the report of what was done. Returns whether the
    /// container has followed, which it does not after an interruption of a shrink.
    fn apply(&self, report: &mut Report, change: &Change, progress: Progress<'_>) -> Result<bool> {
        let (before, after) = (report.before, report.after.size_bytes);
        if progress(0, 0).is_break() {
            *report = Report {
                after: before,
                moved_bytes: 0,
                stages: 0,
                interrupted: true,
                limit: None,
                before,
            };
            return Ok(false);
        }
        let (start, mut window) = (self.window.range().start, self.window.clone());
        let leads = after >= before.size_bytes || after > window.size();
        if leads {
            change.make(&window)?;
            window = window.moved_to(start..start + after);
        }
        let resized = match after == before.size_bytes {
            true => Ok(report.clone()),
            false => self.ask(window, self.options, Goal::Size(after), after, progress),
        };
        let trails = !leads && resized.as_ref().is_ok_and(|it| it.after.size_bytes == after);
        if trails {
            change.make(self.window)?;
        }
        if let Some(disk) =
            self.window.image().filter(|_| (leads || trails) && change.partition.is_some())
        {
            disk.tell_kernel(self.window.name(), change.partition.clone());
        }
        *report = Report { limit: report.limit.take(), ..resized? };
        Ok(leads || trails)
    }

    fn ask(
        &self,
        window: Window,
        options: &VolumeOptions,
        goal: Goal,
        room: u64,
        progress: Progress<'_>,
    ) -> Result<Report> {
        let repair_command = &window.name().command("check --repair");
        self.format.resize(window, options, Request { goal, room, repair_command, progress })
    }
}
