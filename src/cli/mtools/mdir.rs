//! `mdir`, in the layout of mtools to the column, since scripts parse it.

use std::ffi::{OsStr, OsString};
use std::fmt::Write;
use std::process::ExitCode;

use clap::Args;
use jiff::tz::TimeZone;

use super::drives::{DrivePath, ImageFlag, is_match, not_found, printed};
use super::mlabel::label_state;
use crate::cli::arguments::VolumeArguments;
use crate::cli::ls::time_text;
use crate::cli::output::{Failures, escaped, print, serial_text};
use crate::device::Access;
use crate::driver::{Attributes, Metadata};
use crate::error::{Error, ErrorKind, Result};
use crate::tools::copy::{Item, Location, Visit, Walk};
use crate::vfs::Node;

#[derive(Args)]
pub(super) struct Mdir {
    /// The directories or files to list [default: the root]
    #[arg(value_name = "PATH", default_value = "", hide_default_value = true)]
    paths: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
    /// List hidden and system files too
    #[arg(short = 'a')]
    all: bool,
    /// Print only paths, each directory with a final /
    #[arg(short = 'b', short_alias = 'X')]
    bare: bool,
    /// List the directories in a directory too
    #[arg(short = '/', visible_short_alias = 's')]
    recursive: bool,
    /// Leave out the free space
    #[arg(short = 'f')]
    fast: bool,
}

/// A count of files, and their bytes.
#[derive(Clone, Copy, Default)]
struct Sum(u64, u64);

/// A listing that is under way. Entries of one directory that follow each other share a heading.
struct Listing<'a> {
    flags: &'a Mdir,
    zone: TimeZone,
    /// What has not been printed yet.
    text: String,
    /// The present drive and its free bytes.
    drive: Option<(char, u64)>,
    directory: Option<(String, Sum)>,
    /// The directories of this drive that are done, and their sum.
    done: (usize, Sum),
    has_entries: bool,
}

impl Mdir {
    pub fn run(self) -> Result<ExitCode> {
        let zone = VolumeArguments::default().dated_options()?.zone()?;
        let (text, done, has_entries) = Default::default();
        let mut listing =
            Listing { flags: &self, zone, text, drive: None, directory: None, done, has_entries };
        let drives = self.image.drives();
        let status =
            drives.for_each_match(&self.paths, Access::Read, |typed, location, failures| {
                listing.add(typed, location, failures)
            });
        if self.recursive && !listing.has_entries && status == ExitCode::SUCCESS {
            return Err(Error::new(ErrorKind::NotFound, "not found: there is nothing to list"));
        }
        listing.leave_drive();
        listing.flush().map(|()| status)
    }

    fn shows(&self, metadata: &Metadata) -> bool {
        let has = |one| metadata.attributes().contains(one);
        self.all || !(has(Attributes::HIDDEN) || has(Attributes::SYSTEM))
    }
}

impl Listing<'_> {
    fn add(&mut self, typed: &DrivePath, top: &Location, failures: &mut Failures) -> Result<()> {
        let (letter, is_match) = (typed.letter, is_match(typed, top));
        let about = |error: Error| match error.kind() {
            ErrorKind::NotFound => not_found(top, ""),
            _ => error.about(top.shown.display()),
        };
        let item = top.item().map_err(about)?;
        let Item::Volume(node, metadata) = &item else { return Ok(()) };
        self.enter_drive(letter, node).map_err(about)?;
        if metadata.is_dir() && (self.flags.recursive || !is_match) {
            return self.add_tree(letter, top, item, failures);
        } else if self.flags.shows(metadata) && !self.flags.recursive {
            self.enter_directory(&printed(letter, top.path().parent().unwrap_or(top.path())));
            self.add_entry(top.name().unwrap_or_default(), Some(node), metadata).map_err(about)?;
        } else if !is_match {
            let why =
                if self.flags.recursive { "-/ takes directories" } else { "it is hidden; give -a" };
            return Err(not_found(top, &format!(": {why}")));
        }
        self.flush()
    }

    /// All entries of a directory come before those of the directories in it.
    fn add_tree(
        &mut self,
        letter: char,
        top: &Location,
        item: Item,
        failures: &mut Failures,
    ) -> Result<()> {
        let (mut walk, mut next) = (Walk::new(&top.shown), Some(Visit::Entry("".into(), Ok(item))));
        while let Some(visit) = next {
            if let Visit::Entry(_, Ok(directory @ Item::Volume(node, metadata))) = &visit
                && let Some(mut children) = failures
                    .note(walk.list(directory, false).map_err(|it| it.about(walk.path().display())))
            {
                self.enter_directory(&printed(letter, &top.path().join(walk.relative_path())));
                for name in [".", ".."].into_iter().filter(|_| !node.is_root() && !self.flags.bare)
                {
                    self.add_entry(name.as_ref(), None, metadata)?;
                }
                for (name, child) in std::mem::take(&mut children) {
                    let child = child.map_err(|it| it.about(walk.path().join(&name).display()));
                    let Some(Item::Volume(node, metadata)) = failures.note(child) else { continue };
                    if self.flags.shows(&metadata) {
                        self.add_entry(&name, Some(&node), &metadata)?;
                    }
                    if self.flags.recursive && metadata.is_dir() {
                        children.push((name, Ok(Item::Volume(node, metadata))));
                    }
                }
                walk.enter(directory.file_id(), children, ());
                self.flush()?;
            }
            next = walk.advance();
        }
        Ok(())
    }

    fn add_entry(&mut self, name: &OsStr, node: Option<&Node>, metadata: &Metadata) -> Result<()> {
        let Some((path, Sum(files, bytes))) = &mut self.directory else { return Ok(()) };
        (*files, *bytes) = (*files + 1, bytes.saturating_add(metadata.len()));
        self.has_entries = true;
        let (name, is_dir) = (escaped(name), metadata.is_dir());
        if self.flags.bare {
            let end = if is_dir { "/" } else { "" };
            writeln!(self.text, "{}/{name}{end}", path.trim_end_matches('/')).ok();
            return Ok(());
        }
        let short_name = node.map(Node::short_name).transpose()?.flatten();
        let (columns, long_name) = match node {
            Some(_) => name_columns(&name, short_name.as_deref().map(escaped).as_deref()),
            None => (format!("{name:<12}"), String::new()),
        };
        let size = if is_dir { "<DIR>    ".to_owned() } else { format!(" {:>8}", metadata.len()) };
        let time = time_text(metadata.modified(), &self.zone, "%Y-%m-%d  %k:%M");
        writeln!(self.text, "{columns} {size} {time} {long_name}").ok();
        Ok(())
    }

    fn enter_drive(&mut self, letter: char, node: &Node) -> Result<()> {
        if self.flags.bare || self.drive.is_some_and(|it| it.0 == letter) {
            return Ok(());
        }
        self.leave_drive();
        let volume = node.volume();
        let free = if self.flags.fast { 0 } else { volume.space()?.free };
        self.text += &format!(" Volume in drive {letter} {}", label_state(volume.label()?, "is"));
        if let Some(serial) = volume.serial() {
            self.text += &format!("\n Volume Serial Number is {}", serial_text(serial as u32));
        }
        self.drive = Some((letter, free));
        Ok(())
    }

    fn leave_drive(&mut self) {
        self.leave_directory();
        let (Some((_, free)), (count, sum)) = (self.drive.take(), std::mem::take(&mut self.done))
        else {
            return;
        };
        if count > 1 {
            self.text += &format!("\nTotal files listed:\n{}\n", sum.line());
        }
        if !self.flags.fast {
            self.text += &format!("{:>35} bytes free\n\n", grouped(free));
        }
    }

    fn enter_directory(&mut self, path: &str) {
        if self.directory.as_ref().is_none_or(|it| it.0 != path) {
            self.leave_directory();
            self.directory = Some((path.to_owned(), Sum::default()));
            if !self.flags.bare {
                self.text += &format!("\nDirectory for {path}\n\n");
            }
        }
    }

    fn leave_directory(&mut self) {
        if let Some((_, sum)) = self.directory.take().filter(|_| !self.flags.bare) {
            self.text += &format!("{}\n", sum.line());
            let (count, Sum(files, bytes)) = self.done;
            self.done = (count + 1, Sum(files + sum.0, bytes.saturating_add(sum.1)));
        }
    }

    fn flush(&mut self) -> Result<()> {
        print(|out| out.write_all(std::mem::take(&mut self.text).as_bytes()))
    }
}

impl Sum {
    fn line(self) -> String {
        match self {
            Self(0, _) => "No files".to_owned(),
            Self(1, bytes) => format!("        1 file {:>20} bytes", grouped(bytes)),
            Self(files, bytes) => format!("      {files:>3} files{:>20} bytes", grouped(bytes)),
        }
    }
}

/// The two columns of the 8.3 name, and the long name for the end of the line, if one is needed.
/// On exFAT, which has no short names, one that does not fit leaves the columns blank.
fn name_columns(name: &str, short_name: Option<&str>) -> (String, String) {
    let is_one_case = |it: &str| it == it.to_uppercase() || it == it.to_lowercase();
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    let fits = match short_name {
        Some(it) => it == name.to_uppercase() && is_one_case(base) && is_one_case(extension),
        None => (1..=8).contains(&base.len()) && extension.len() <= 3 && !name.contains(' '),
    };
    let (shown, long_name) =
        if fits { (name, String::new()) } else { (short_name.unwrap_or(""), format!(" {name}")) };
    let (base, extension) = shown.split_once('.').unwrap_or((shown, ""));
    (format!("{base:<8} {extension:<3}"), long_name)
}

/// `1 234 567`
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{} {:03}", grouped(number / 1000), number % 1000),
    }
}
