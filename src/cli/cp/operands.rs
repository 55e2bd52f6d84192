//! What `cp` and `mv` share: their sources, their target, and what the two mean together.

use std::ffi::{OsStr, OsString};
use std::io::{Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;

use crate::cli::arguments::{Repaired, VolumeArguments};
use crate::cli::cat::print_files;
use crate::cli::image_path::{ImagePath, Images};
use crate::cli::interrupt;
use crate::cli::output::{Failures, escaped, print, progress_bar, tell};
use crate::device::{Access, may_be_image};
use crate::driver::MAPPOSIX_ADVICE;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::copy::{
    Change, Copier, CopyFlags, CopyOptions, Event, Exclusion, Existing, Input, Job, Location,
    Preserved,
};

/// Standard input as a source, and standard output as the target.
const STANDARD_STREAM: &str = "-";
/// An input can end before the program that read it from the image has let go, as with `head`.
const WAIT_FOR_READER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Copy(CopyFlags),
    Move,
}

impl Action {
    fn flags(self) -> CopyFlags {
        match self {
            Self::Copy(flags) => flags,
            Self::Move => CopyFlags::for_trees(Preserved {
                attributes: true,
                creation: true,
                owner: true,
                hard_links: true,
                xattrs: true,
            }),
        }
    }
}

#[derive(Args)]
pub(crate) struct Operands {
    /// The sources and then the target, each IMAGE::/path, IMAGE@N::/path for partition N, or a path of the host
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    /// Replace files even if they are read-only
    #[arg(short, long, overrides_with = "no_clobber")]
    force: bool,
    /// Leave files that exist as they are
    #[arg(short, long)]
    no_clobber: bool,
    /// Put all sources into this directory
    #[arg(short, long, value_name = "DIR")]
    target_directory: Option<OsString>,
    /// Take the target as the new name, even if it is a directory
    #[arg(short = 'T', long, conflicts_with = "target_directory")]
    no_target_directory: bool,
    /// Print each file
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Operands {
    pub fn run(
        &self,
        action: Action,
        view: Repaired,
        exclusions: Vec<Exclusion>,
    ) -> Result<ExitCode> {
        let flags = action.flags();
        let (sources, target) = self.split(action)?;
        if view.repaired && !sources.iter().any(|it| ImagePath::split(it).is_some()) {
            let message =
                "--repaired is for sources in a volume; repair a volume before you write to it";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        } else if target == STANDARD_STREAM {
            if flags.deletes || flags.is_dry_run || flags.makes_parents || !exclusions.is_empty() {
                let message =
                    "--delete, --dry-run, --exclude and --parents are not for standard output";
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
            let paths = Vec::from_iter(sources.iter().filter_map(|it| ImagePath::split(it)));
            return print_files(&paths, &self.volume, view);
        }
        let (mut images, mut failures) =
            (Images::new(&self.volume)?.reading(view), Failures::default());
        let inputs = match ImagePath::split(target).filter(|_| action != Action::Move) {
            Some(target) => read_inputs(sources, &target.image)?,
            None => Vec::new(),
        };
        if inputs.iter().flatten().any(|input| input.was_streamed) {
            images.wait_at_least(WAIT_FOR_READER);
        }
        let access = if action == Action::Move { Access::Write } else { Access::Read };
        let target_access = if flags.is_dry_run { Access::Read } else { Access::Write };
        let operands =
            [(target, target_access)].into_iter().chain(sources.iter().map(|it| (&**it, access)));
        let in_images = operands.filter_map(|(it, access)| Some((ImagePath::split(it)?, access)));
        images.lock_in_order(&Vec::from_iter(in_images))?;
        // The target comes first, so that an image which is on both sides is open for writing.
        let to = match ImagePath::split(target) {
            Some(path) => expand_target(images.locate(&path, target_access)?)?,
            None => Location::on_host(target),
        };
        let mut inputs = inputs.into_iter();
        let expand = |source: &OsString| match (inputs.next().flatten(), ImagePath::split(source)) {
            (_, Some(path)) => images.expand(&path, access),
            (input, None) => vec![Ok(Location::of_input(source, input))],
        };
        let has_nameless = sources.iter().any(|it| it == STANDARD_STREAM);
        let sources: Vec<_> = sources.iter().flat_map(expand).collect();
        let (count, has_several) = (sources.len(), sources.len() > 1);
        if self.no_target_directory && has_several {
            return Err(Error::new(ErrorKind::InvalidInput, "-T takes one source and one target"));
        }
        let named = |from: Location| {
            let path = flags.makes_parents.then(|| whole_path(&from)).transpose()?;
            Ok((from, path))
        };
        let located =
            Vec::from_iter(sources.into_iter().filter_map(|it| failures.note(it.and_then(named))));
        let is_directory = !self.no_target_directory && to.is_dir();
        if !is_directory && (has_several || self.target_directory.is_some() || flags.makes_parents)
        {
            let error = to.item().err().unwrap_or(ErrorKind::NotADirectory.into());
            return Err(error.about(format_args!("target directory {}", to.shown.display())));
        }
        if is_directory && has_nameless {
            let message = "is a directory, and standard input has no name; give the new file one";
            return Err(Error::new(ErrorKind::IsADirectory, message).about(to.shown.display()));
        }
        // Until now a signal has nothing to clear away. Nor has it with a write to a stream, which
        // can block for ever.
        if !to.is_stream() {
            interrupt::hold()?;
        }
        let jobs: Vec<_> = (located.iter())
            .map(|(from, path)| {
                let changes_case =
                    action == Action::Move && !has_several && from.differs_only_in_case_from(&to);
                let name = path.as_ref().map_or(from.name(), |it| Some(it.as_os_str()));
                let name = name.filter(|it| is_directory && !changes_case && !it.is_empty());
                Job { from, to: &to, name }
            })
            .collect();
        let options = self.options(action, &images, exclusions);
        self.carry_out(&jobs, options, jobs.len() < count, &mut failures);
        Ok(images.close(failures))
    }

    fn split(&self, action: Action) -> Result<(&[OsString], &OsStr)> {
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidInput, message));
        let (sources, target) = match (&self.target_directory, &self.paths[..]) {
            (Some(target), sources) => (sources, target),
            (None, [sources @ .., target]) if !sources.is_empty() => (sources, target),
            _ => return invalid("give a source and a target".to_owned()),
        };
        let is_on_host = |path: &&OsString| ImagePath::split(path).is_none();
        if let Some(source) = sources.iter().find(is_on_host).filter(|_| is_on_host(&target)) {
            let (source, target) = (source.display(), target.display());
            invalid(format!("neither {source} nor {target} is in an image; write IMAGE::/path"))
        } else if action == Action::Move
            && sources.iter().chain([target]).any(|it| it == STANDARD_STREAM)
        {
            invalid(
                "standard input and output cannot be moved; use cp, or ./- for a file".to_owned(),
            )
        } else {
            Ok((sources, target))
        }
    }

    fn carry_out(
        &self,
        jobs: &[Job<'_>],
        options: CopyOptions,
        lacks_source: bool,
        failures: &mut Failures,
    ) {
        let bar = progress_bar("Copying", 0);
        let (is_move, is_dry_run) = (options.is_move, options.flags.is_dry_run);
        let mut observe = |event: Event<'_>| match event {
            Event::Starting(bytes) if !bar.is_hidden() => bar.inc_length(bytes),
            Event::Advanced(bytes) if !bar.is_hidden() => bar.inc(bytes),
            Event::Done { from, to } if self.verbose => {
                bar.suspend(|| tell(format_args!("'{}' -> '{}'", from.display(), to.display())));
            }
            Event::Changed { change, path, is_dir } if is_dry_run => {
                let line = change_line(change, path, is_dir);
                bar.suspend(|| failures.note(print(|out| writeln!(out, "{}", escaped(&line)))));
            }
            Event::Changed { change, path, is_dir } if self.verbose => {
                bar.suspend(|| tell(format_args!("{}", change_line(change, path, is_dir))));
            }
            Event::Failed(error) => bar.suspend(|| failures.note(Err(error)).unwrap_or_default()),
            _ => {}
        };
        let mut copier = Copier::new(options, jobs, &mut observe);
        if lacks_source {
            copier.note_missing_source();
        }
        if is_move { copier.move_all(jobs) } else { copier.copy_all(jobs) }
    }

    fn options(&self, action: Action, images: &Images, exclusions: Vec<Exclusion>) -> CopyOptions {
        let flags = action.flags();
        let existing = match (
            self.no_clobber,
            self.force || flags.removes_destination || flags.deletes || action == Action::Move,
        ) {
            (true, _) => Existing::Keep,
            (false, true) => Existing::Replace,
            (false, false) => Existing::ReplaceUnlessReadOnly,
        };
        let (latest, images) = (images.options().clock.given_time(), images.ids());
        let is_move = action == Action::Move;
        let (time, excludes, check_interrupt) = (None, None, interrupt::check);
        CopyOptions {
            flags,
            existing,
            is_move,
            latest,
            time,
            excludes,
            exclusions,
            drops_final_dots: false,
            images,
            check_interrupt,
        }
    }
}

fn change_line(change: Change, path: &Path, is_dir: bool) -> String {
    let verb = match change {
        Change::Create => "create",
        Change::Replace => "replace",
        Change::Touch => "touch",
        Change::Rename => "rename",
        Change::Delete => "delete",
    };
    let path = path.display().to_string();
    format!("{verb} {path}{}", if is_dir && !path.ends_with('/') { "/" } else { "" })
}

/// The path that `--parents` gives a source below the target.
fn whole_path(source: &Location) -> Result<PathBuf> {
    let names = source.path().components();
    if names.clone().any(|it| it == Component::ParentDir) {
        let message = "with --parents, its `..` would lead out of the target";
        return Err(Error::new(ErrorKind::InvalidInput, message).about(source.shown.display()));
    }
    Ok(names.filter(|it| matches!(it, Component::Normal(_))).collect())
}

/// Reads each source that is a pipe or the like to its end. They are to go into `image`.
fn read_inputs(sources: &[OsString], image: &Path) -> Result<Vec<Option<Input>>> {
    let size = || std::fs::File::open(image).and_then(|mut it| it.seek(SeekFrom::End(0))).ok();
    let room = || may_be_image(image).then(size).flatten().unwrap_or(0);
    let read = |source: &OsString| match ImagePath::split(source) {
        Some(_) => Ok(None),
        None => Input::read(source.as_ref(), room).map_err(|it| it.about(source.display())),
    };
    sources.iter().map(read).collect()
}

/// A target may be a new name, so `[` alone makes it no pattern. A pattern must match one
/// directory: `mv a.txt '*.bak'` is more likely a habit from DOS than a wish to replace a file.
/// Under `mapposix` any name may be new, so none is a pattern.
fn expand_target(target: Location) -> Result<Location> {
    if !target.has_wildcard() || target.maps_posix() {
        return Ok(target);
    }
    let shown = target.shown.clone();
    let mut directories = target.expand().into_iter().collect::<Result<Vec<_>>>()?;
    directories.retain(Location::is_dir);
    let count = directories.len();
    directories.pop().filter(|_| count == 1).ok_or_else(|| {
        let message = format!(
            "a name cannot contain * or ?, and as a pattern this target matches {count} \
             directories, not one"
        );
        Error::new(ErrorKind::InvalidInput, message)
            .with_advice(MAPPOSIX_ADVICE)
            .about(shown.display())
    })
}
