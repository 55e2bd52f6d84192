//! The flags of `userfat ls`, and which files it lists in what order.

use std::cmp::Ordering;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Args;
use jiff::tz::TimeZone;

use super::entry::{columns, describe};
use crate::cli::arguments::{Repaired, VolumeArguments};
use crate::cli::image_path::{ImagePath, Images};
use crate::cli::output::{Failures, JsonArray, escaped, holding_output, print};
use crate::device::Access;
use crate::driver::NodeKind;
use crate::error::Result;
use crate::tools::copy::{Children, Item, Location, Visit, Walk};
use crate::vfs::LastLink;

/// List files and directories of an image
#[derive(Args)]
#[command(
    disable_help_flag = true,
    after_help = "Examples:
  userfat ls card.img
  userfat ls -l esp.img::/EFI/BOOT
  userfat ls 'card.img::/DCIM/*/*.jpg'
  userfat ls -l pi.img@2::/etc
  userfat ls -R --json card.img::/DCIM"
)]
pub(crate) struct Ls {
    /// What to list; a bare IMAGE is its root, and IMAGE@N is its partition N
    #[arg(required = true, value_name = "IMAGE::/PATH")]
    paths: Vec<ImagePath>,
    /// Show attributes or mode and owner, size, time of modification, and the targets of links
    #[arg(short)]
    long: bool,
    /// List the directories below too, but follow no link to one
    #[arg(short = 'R', long)]
    recursive: bool,
    /// Include names that start with a dot
    #[arg(short, short_alias = 'A', long)]
    all: bool,
    /// List directories themselves, not what is in them
    #[arg(short, long)]
    directory: bool,
    /// Show sizes such as 1.4 MiB
    #[arg(short, long)]
    human_readable: bool,
    /// Keep the order that the entries are stored in
    #[arg(short = 'U', overrides_with_all = ["by_time", "by_size"])]
    unsorted: bool,
    /// Sort by time of modification, newest first
    #[arg(short = 't', overrides_with = "by_size")]
    by_time: bool,
    /// Sort by size, largest first
    #[arg(short = 'S')]
    by_size: bool,
    /// Reverse the sorting
    #[arg(short, long)]
    reverse: bool,
    /// One name a line, as always
    #[arg(short = '1')]
    _one_a_line: bool,
    /// Print one JSON array, of all entries with all that is known of them
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sources: Repaired,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
    #[command(flatten)]
    volume: VolumeArguments,
}

/// Writes entries, as text or as JSON.
struct Printer<'a> {
    flags: &'a Ls,
    out: &'a mut dyn Write,
    zone: TimeZone,
    array: JsonArray,
    has_headings: bool,
    has_printed: bool,
    failures: &'a mut Failures,
}

impl Ls {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.list())
    }

    fn list(self) -> Result<ExitCode> {
        let (mut images, mut failures) =
            (Images::new(&self.volume)?.reading(self.sources), Failures::default());
        let zone = images.options().zone()?;
        let paths: Vec<_> =
            self.paths.iter().flat_map(|path| images.expand(path, Access::Read)).collect();
        let has_headings = !self.json && (self.recursive || paths.len() > 1);
        let find = |location: Location| {
            let item =
                self.item_at(&location).map_err(|error| error.about(location.shown.display()))?;
            Ok((location, item))
        };
        let mut found: Vec<_> =
            paths.into_iter().filter_map(|path| failures.note(path.and_then(find))).collect();
        found.sort_by(|one, other| {
            self.order([one, other].map(|(it, item)| (it.shown.as_os_str(), Some(item))))
        });
        let (directories, files): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|(_, item)| item.is_dir() && !self.directory);
        print(|out| {
            let array = JsonArray::default();
            let failures = &mut failures;
            let mut printer = Printer {
                flags: &self,
                out,
                zone,
                array,
                has_headings,
                has_printed: false,
                failures,
            };
            for (location, item) in &files {
                printer.entry(
                    location.shown.as_os_str(),
                    (&location.shown, location.path()),
                    Some(item),
                )?;
            }
            for (location, item) in &directories {
                printer.tree(location, item)?;
            }
            if self.json { printer.array.end(printer.out) } else { Ok(()) }
        })?;
        Ok(images.close(failures))
    }

    /// As in coreutils, a link that is named stands for the directory that it leads to, unless the
    /// listing is one that tells of the link.
    fn item_at(&self, location: &Location) -> Result<Item> {
        let item = location.item_as(LastLink::Itself)?;
        if item.special_kind() != Some(NodeKind::Symlink)
            || self.long
            || self.json
            || self.directory
        {
            return Ok(item);
        }
        Ok(location.item().ok().filter(Item::is_dir).unwrap_or(item))
    }

    fn order(&self, [one, other]: [(&OsStr, Option<&Item>); 2]) -> Ordering {
        if self.unsorted {
            return Ordering::Equal;
        }
        let key = |item: Option<&Item>| {
            item.map(|it| (self.by_time.then(|| it.modified()), self.by_size.then(|| it.size())))
        };
        let order = key(other.1).cmp(&key(one.1)).then_with(|| one.0.cmp(other.0));
        if self.reverse { order.reverse() } else { order }
    }
}

impl Printer<'_> {
    fn tree(&mut self, top: &Location, item: &Item) -> io::Result<()> {
        let mut walk = Walk::new(&top.shown);
        self.directory(&mut walk, top, item)?;
        while let Some(visit) = walk.advance().filter(|_| self.flags.recursive) {
            if let Visit::Entry(_, Ok(item)) = visit {
                self.directory(&mut walk, top, &item)?;
            }
        }
        Ok(())
    }

    /// Prints the directory that `walk` stands at, and has the walk visit the directories in it.
    fn directory(&mut self, walk: &mut Walk<()>, top: &Location, item: &Item) -> io::Result<()> {
        let listing = walk.list(item, false).map_err(|error| error.about(walk.path().display()));
        let Some(listing) = self.failures.note(listing).map(|it| self.arrange(it)) else {
            return Ok(());
        };
        if self.has_headings {
            let gap = if std::mem::replace(&mut self.has_printed, true) { "\n" } else { "" };
            writeln!(self.out, "{gap}{}:", escaped(walk.path().as_os_str()))?;
        }
        let (directory, mut subdirectories) = (top.path().join(walk.relative_path()), Vec::new());
        for (name, item) in listing {
            let shown = walk.path().join(&name);
            let item = self.failures.note(item.map_err(|error| error.about(shown.display())));
            if !name.is_empty() {
                self.entry(&name, (&shown, &directory.join(&name)), item.as_ref())?;
            }
            subdirectories.extend(item.filter(Item::is_dir).map(|item| (name, Ok(item))));
        }
        walk.enter(item.file_id(), subdirectories, ());
        Ok(())
    }

    fn arrange(&self, mut listing: Children) -> Children {
        if !self.flags.all && !self.flags.json {
            listing.retain(|(name, _)| !name.as_encoded_bytes().starts_with(b"."));
        }
        listing.sort_by(|one, other| {
            self.flags.order([one, other].map(|(name, item)| (&**name, item.as_ref().ok())))
        });
        listing
    }

    /// Prints the file with this `name`, whose path is `shown` in errors and `path` on the volume.
    /// One that is damaged has no `item`.
    fn entry(
        &mut self,
        name: &OsStr,
        (shown, path): (&Path, &Path),
        item: Option<&Item>,
    ) -> io::Result<()> {
        let (Ls { long, json, human_readable, .. }, name) = (self.flags, escaped(name));
        self.has_printed = true;
        if !long && !json {
            return writeln!(self.out, "{name}");
        }
        let (metadata, link) = match item {
            Some(Item::Volume(node, it)) => (Some(it), it.is_symlink().then_some(node)),
            _ => (None, None),
        };
        let target = link.map(|node| node.read_link().map_err(|it| it.about(shown.display())));
        let target = target.and_then(|target| self.failures.note(target));
        if *json {
            let entry = describe(path, metadata, target.as_deref(), &self.zone);
            return self.array.push(self.out, &entry);
        }
        let columns = metadata.map_or("?".into(), |it| columns(it, *human_readable, &self.zone));
        let target = target.map(|it| format!(" -> {}", escaped(&it))).unwrap_or_default();
        writeln!(self.out, "{columns} {name}{target}")
    }
}
