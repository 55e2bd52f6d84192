//! `mcopy`, `mtype`, `mmove` and `mren`.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use clap::Args;

use super::drives::{DrivePath, Drives, ImageFlag};
use crate::cli::arguments::source_date;
use crate::cli::cat::print_file;
use crate::cli::interrupt;
use crate::cli::output::{holding_output, report};
use crate::device::Access;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::invalid;
use crate::tools::copy::{
    Copier, CopyBuffer, CopyFlags, CopyOptions, Event, Existing, Input, Item, Job, Links, Location,
    Preserved,
};

/// Set by the first failure under `-Q`, and from then on the copy is told to stop.
static MUST_STOP: AtomicBool = AtomicBool::new(false);

#[derive(Args)]
pub(super) struct Clash {
    /// If a name on the drive is taken: o overwrites the file, and s skips it, which is the default
    #[arg(short = 'D', value_name = "o|s", value_parser = parse_clash)]
    choices: Vec<Option<bool>>,
    /// The same as -D o
    #[arg(short = 'o')]
    overwrite: bool,
}

/// Whether to overwrite. The capitals are about short names, which we always choose to be free.
fn parse_clash(text: &str) -> std::result::Result<Option<bool>, &'static str> {
    if text.is_empty() || text.contains(|it| !"oOsS".contains(it)) {
        return Err("only o, O, s and S are supported");
    }
    Ok(text.chars().find(char::is_ascii_lowercase).map(|it| it == 'o'))
}

impl Clash {
    fn existing(&self) -> Existing {
        let overwrites = self.overwrite || self.choices.iter().flatten().last() == Some(&true);
        if overwrites { Existing::Replace } else { Existing::Keep }
    }
}

#[derive(Args)]
pub(super) struct Mcopy {
    /// The sources and then the target, which is . if there is only one path; - is a standard stream
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
    #[command(flatten)]
    clash: Clash,
    /// Copy the directories in a directory too
    #[arg(short = 's', short_alias = '/')]
    recursive: bool,
    /// Keep attributes, from one drive to another
    #[arg(short = 'p')]
    keeps_attributes: bool,
    /// Keep times of modification
    #[arg(short = 'm')]
    keeps_times: bool,
    /// Stop at the first failure
    #[arg(short = 'Q')]
    stops: bool,
    /// Name each file on standard error
    #[arg(short = 'v')]
    verbose: bool,
    /// Replace a file of the host even if no target is named
    #[arg(short = 'n')]
    replaces: bool,
    /// No effect: writes are always made in batches
    #[arg(short = 'b')]
    _batch: bool,
}

impl Mcopy {
    pub fn run(self) -> Result<ExitCode> {
        let (sources, target) = match &self.paths[..] {
            [sources @ .., target] if !sources.is_empty() => (sources, &**target),
            sources => (sources, OsStr::new(".")),
        };
        let on_host = sources.iter().find(|it| !DrivePath::has_drive(it));
        let is_to_drive = DrivePath::has_drive(target);
        if let Some(source) = on_host.filter(|_| !is_to_drive) {
            let (source, target) = (source.display(), target.display());
            return Err(invalid(format!(
                "neither {source} nor {target} is on a drive; write ::/path"
            )));
        } else if target == "-" {
            return print_files(&self.image, sources);
        }
        // Whatever feeds a pipe may need the image, so it is read before that is locked.
        let inputs: Vec<_> =
            sources.iter().map(|it| self.read(it, target)).collect::<Result<_>>()?;
        let mut drives = self.image.drives();
        let to =
            if is_to_drive { target_on(&mut drives, target)? } else { Location::on_host(target) };
        if to.is_dir() && sources.iter().any(|it| it == "-") {
            let message = "is a directory, and standard input has no name; give the new file one";
            return Err(invalid(message).about(to.shown.display()));
        }
        let mut located = Vec::new();
        for (text, input) in sources.iter().zip(inputs) {
            if !DrivePath::has_drive(text) {
                located.push(Location::of_input(text, input));
            } else if self.recursive {
                located.extend(drives.expand(text, Access::Read));
            } else {
                let (files, directories) = drives.expand_files(text);
                directories.iter().for_each(|it| tell_left_out(&it.shown));
                located.extend(files);
            }
        }
        let existing = match (is_to_drive, self.paths.len()) {
            (true, _) => self.clash.existing(),
            (false, 1) if !self.replaces => Existing::Keep,
            (false, _) => Existing::Replace,
        };
        let mut options = options(&drives, existing)?;
        options.flags.preserved.attributes =
            self.keeps_attributes && is_to_drive && on_host.is_none();
        options.time = (!self.keeps_times).then(|| options.latest.unwrap_or_else(SystemTime::now));
        // Like mtools, this follows a link of the host to a file, but not one to a directory.
        options.flags.links = if on_host.is_some() { Links::All } else { Links::Named };
        let is_directory_link: fn(&Path, &Item) -> bool =
            |path, item| item.is_dir() && item.node().is_none() && path.is_symlink();
        options.excludes =
            Some(if self.recursive { is_directory_link } else { |_, it| it.is_dir() });
        transfer(drives, (located, to), options, self.verbose, self.stops)
    }

    fn read(&self, source: &OsStr, target: &OsStr) -> Result<Option<Input>> {
        if DrivePath::has_drive(source) {
            return Ok(None);
        }
        let size =
            || File::open(self.image.drive(target).ok()?.file).ok()?.seek(SeekFrom::End(0)).ok();
        Input::read(source.as_ref(), || size().unwrap_or(0))
            .map_err(|it| it.about(source.display()))
    }
}

#[derive(Args)]
pub(super) struct Mtype {
    /// The files to print, one after the other
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
}

impl Mtype {
    pub fn run(self) -> Result<ExitCode> {
        print_files(&self.image, &self.paths)
    }
}

fn print_files(image: &ImageFlag, paths: &[OsString]) -> Result<ExitCode> {
    let mut buffer = CopyBuffer::new();
    holding_output(|| {
        let mut drives = image.drives();
        for text in paths {
            for location in drives.expand_files(text).0 {
                drives.failures.note(print_file(&location, &mut buffer));
            }
        }
        Ok(drives.close())
    })
}

fn tell_left_out(directory: &Path) {
    let why = if directory.is_symlink() { "it is a link to a directory" } else { "give -s" };
    report(&invalid(format!("is left out; {why}")).about(directory.display()));
}

#[derive(Args)]
pub(super) struct Mmove {
    /// What to move
    #[arg(required = true)]
    sources: Vec<OsString>,
    /// The new path, or a directory
    target: OsString,
    #[command(flatten)]
    image: ImageFlag,
    #[command(flatten)]
    clash: Clash,
    /// Name each file on standard error
    #[arg(short = 'v')]
    verbose: bool,
}

impl Mmove {
    pub fn run(self) -> Result<ExitCode> {
        self.move_to(Path::new("/"), false)
    }

    pub fn rename(self) -> Result<ExitCode> {
        let is_bare = !self.target.as_encoded_bytes().iter().any(|it| b":/".contains(it));
        match (&self.sources[..], is_bare) {
            ([source], true) => {
                self.move_to(self.image.path(source).path.parent().unwrap_or("/".as_ref()), true)
            }
            _ => self.run(),
        }
    }

    /// A target with no drive starts in `directory`, on the drive that the others name.
    fn move_to(&self, directory: &Path, is_new_name: bool) -> Result<ExitCode> {
        let all = || self.sources.iter().chain([&self.target]);
        let mut letters = all().filter_map(|it| DrivePath::split(it).0);
        let letter = letters.next().unwrap_or(self.image.path(&self.target).letter);
        if letters.any(|it| it != letter) {
            return Err(invalid("nothing moves from one drive to another; use mcopy"));
        }
        let on_drive = |directory: &Path, text| {
            let path = directory.join(DrivePath::split(text).1);
            OsString::from_iter([format!("{letter}:").into(), path.into_os_string()])
        };
        let mut drives = self.image.drives();
        let to = target_on(&mut drives, &on_drive(directory, &self.target))?;
        let sources = self.sources.iter().map(|it| on_drive("/".as_ref(), it));
        let sources = Vec::from_iter(sources.flat_map(|it| drives.expand(&it, Access::Write)));
        if is_new_name && to.is_dir() && !sources.iter().all(|it| it.differs_only_in_case_from(&to))
        {
            return Err(Error::from(ErrorKind::AlreadyExists).about(to.shown.display()));
        }
        let options = CopyOptions { is_move: true, ..options(&drives, self.clash.existing())? };
        transfer(drives, (sources, to), options, self.verbose, false)
    }
}

/// A pattern must match one directory.
fn target_on(drives: &mut Drives<'_>, text: &OsStr) -> Result<Location> {
    let target = drives.locate(text, Access::Write)?;
    if !target.has_wildcard() {
        return Ok(target);
    }
    let matches = drives.expand(text, Access::Write).into_iter().filter(Location::is_dir);
    let one = <[Location; 1]>::try_from(Vec::from_iter(matches)).map(|[it]| it);
    let message =
        "a name cannot contain * or ?, and as a pattern this does not match one directory";
    one.map_err(|_| invalid(message).about(target.shown.display()))
}

fn options(drives: &Drives<'_>, existing: Existing) -> Result<CopyOptions> {
    let preserved = Preserved {
        attributes: false,
        creation: false,
        owner: false,
        hard_links: false,
        xattrs: false,
    };
    let check_interrupt = || match MUST_STOP.load(Relaxed) {
        true => Err(invalid("stopped by -Q")),
        false => interrupt::check(),
    };
    Ok(CopyOptions {
        flags: CopyFlags::for_trees(preserved),
        existing,
        is_move: false,
        latest: source_date()?,
        time: None,
        excludes: None,
        exclusions: Vec::new(),
        // The real programs take such a name.
        drops_final_dots: true,
        images: drives.ids(),
        check_interrupt,
    })
}

fn transfer(
    mut drives: Drives<'_>,
    (sources, to): (Vec<Location>, Location),
    options: CopyOptions,
    verbose: bool,
    stops: bool,
) -> Result<ExitCode> {
    let (is_directory, is_move) = (to.is_dir(), options.is_move);
    if !is_directory && (sources.len() > 1 || to.demands_directory()) {
        let error = to.item().err().unwrap_or(ErrorKind::NotADirectory.into());
        return Err(error.about(format_args!("target directory {}", to.shown.display())));
    } else if !to.is_stream() {
        interrupt::hold()?;
    }
    let jobs = Vec::from_iter(sources.iter().map(|from| {
        let changes_case = is_move && sources.len() == 1 && from.differs_only_in_case_from(&to);
        Job { from, to: &to, name: from.name().filter(|_| is_directory && !changes_case) }
    }));
    let advice = if to.path() == to.shown { "name the target" } else { "give -o" };
    let mut fail = |error: Error| {
        drives.failures.note::<()>(Err(error));
        MUST_STOP.store(stops, Relaxed);
    };
    let mut observe = |event: Event<'_>| match event {
        Event::Failed(error) => fail(error),
        Event::Kept(path) => {
            fail(invalid(format!("exists; {advice} to replace it")).about(path.display()))
        }
        Event::Excluded(path) => tell_left_out(path),
        Event::Done { from, to } if verbose => {
            report(&crate::text::escaped(&format!("'{}' -> '{}'", from.display(), to.display())));
        }
        _ => {}
    };
    let copier = Copier::new(options, &jobs, &mut observe);
    if is_move {
        copier.move_all(&jobs)
    } else {
        copier.copy_all(&jobs)
    }
    Ok(drives.close())
}
