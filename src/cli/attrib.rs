//! `userfat attrib`

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::arguments::VolumeArguments;
use super::image_path::{ImagePath, Images};
use super::output::{Failures, JsonArray, escaped, holding_output, print};
use crate::device::Access;
use crate::driver::Attributes;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::copy::{Item, Location, Visit, Walk};
use crate::vfs::LastLink;

/// Each attribute with its letter and its name in JSON.
const ATTRIBUTES: [(Attributes, char, &str); 4] = [
    (Attributes::READ_ONLY, 'r', "read_only"),
    (Attributes::HIDDEN, 'h', "hidden"),
    (Attributes::SYSTEM, 's', "system"),
    (Attributes::ARCHIVE, 'a', "archive"),
];

/// Show or change the attributes of files and directories
///
/// +r, +h, +s and +a set read-only, hidden, system and archive; -r, -h, -s and -a clear them.
/// Those of NTFS are only shown, and ext has none.
#[derive(Args)]
#[command(
    disable_help_flag = true,
    after_help = "Examples:
  userfat attrib dos.img::/IO.SYS
  userfat attrib +rhs dos.img::/IO.SYS
  userfat attrib -R -a card.img::/DCIM"
)]
pub(super) struct Attrib {
    /// Attributes to set, such as +r or +hs, and then the files
    #[arg(required = true, value_name = "[+rhsa] IMAGE::/PATH")]
    operands: Vec<OsString>,
    /// Clear read-only
    #[arg(short = 'r')]
    clear_read_only: bool,
    /// Clear hidden
    #[arg(short = 'h')]
    clear_hidden: bool,
    /// Clear system
    #[arg(short = 's')]
    clear_system: bool,
    /// Clear archive
    #[arg(short = 'a')]
    clear_archive: bool,
    /// Include all that is in directories
    #[arg(short = 'R', long)]
    recursive: bool,
    /// Print the attributes as JSON
    #[arg(long)]
    json: bool,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Attrib {
    pub fn run(self) -> Result<ExitCode> {
        let (set, paths) = self.parse_operands()?;
        let flags =
            [self.clear_read_only, self.clear_hidden, self.clear_system, self.clear_archive];
        let clear = (ATTRIBUTES.iter().zip(flags))
            .fold(Attributes::NONE, |all, (&(one, ..), is_given)| all.with(one, is_given));
        if set | clear == Attributes::NONE {
            return holding_output(|| self.show(&paths));
        } else if set.with(clear, false) != set {
            return Err(invalid("an attribute cannot be both set and cleared".to_owned()));
        }
        Ok(Images::new(&self.volume)?.for_each_match(
            &paths,
            Access::Write,
            |location, failures| {
                visit(location, self.recursive, failures, |_, item| match item.node() {
                    Some(node) if node.is_root() && self.recursive => Ok(()),
                    node => node
                        .map_or(Ok(()), |it| it.set_attributes(|old| old.with(clear, false) | set)),
                })
            },
        ))
    }

    fn show(&self, paths: &[ImagePath]) -> Result<ExitCode> {
        let mut array = JsonArray::default();
        let status =
            Images::new(&self.volume)?.for_each_match(paths, Access::Read, |top, failures| {
                visit(top, self.recursive, failures, |walk, item| {
                    let Item::Volume(_, metadata) = item else { return Ok(()) };
                    let attributes = metadata.attributes();
                    print(|out| match self.json {
                        true => {
                            let path: PathBuf =
                                top.path().join(walk.relative_path()).iter().collect();
                            let (path, names) =
                                (path.to_string_lossy(), attribute_names(attributes));
                            array.push(out, &json!({ "path": path, "attributes": names }))
                        }
                        false => {
                            let path = escaped(walk.path().as_os_str());
                            writeln!(out, "{} {path}", attribute_letters(attributes))
                        }
                    })
                })
            });
        print(|out| if self.json { array.end(out) } else { Ok(()) }).map(|()| status)
    }

    /// The attributes to set, and the paths.
    fn parse_operands(&self) -> Result<(Attributes, Vec<ImagePath>)> {
        let (mut set, mut paths) = (Attributes::NONE, Vec::new());
        for operand in &self.operands {
            let unknown =
                || invalid(format!("{operand:?} is neither IMAGE::/path nor +r, +h, +s or +a"));
            if let Some(path) = ImagePath::split(operand) {
                paths.push(path);
                continue;
            }
            let letters =
                operand.to_str().and_then(|it| it.strip_prefix('+')).filter(|it| !it.is_empty());
            for letter in letters.ok_or_else(unknown)?.chars() {
                let known = ATTRIBUTES.iter().find(|it| it.1 == letter.to_ascii_lowercase());
                set = set | known.ok_or_else(unknown)?.0;
            }
        }
        if paths.is_empty() {
            return Err(invalid("name a file, as IMAGE::/path".to_owned()));
        }
        Ok((set, paths))
    }
}

/// Calls `action` for `top`, and if `is_recursive` for all below it.
pub(super) fn visit(
    top: &Location,
    is_recursive: bool,
    failures: &mut Failures,
    mut action: impl FnMut(&Walk<()>, &Item) -> Result<()>,
) -> Result<()> {
    let mut walk = Walk::new(&top.shown);
    let mut next = Some(Visit::Entry(OsString::new(), top.item_as(LastLink::Itself)));
    while let Some(visit) = next {
        if let Visit::Entry(_, item) = visit {
            let about = |error: Error| error.about(walk.path().display());
            let item = failures.note(item.map_err(about));
            item.iter().try_for_each(|item| action(&walk, item)).map_err(about)?;
            if let Some(item) = item.filter(|item| is_recursive && item.is_dir())
                && let Some(listing) = failures.note(walk.list(&item, false).map_err(about))
            {
                walk.enter(item.file_id(), listing, ());
            }
        }
        next = walk.advance();
    }
    Ok(())
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

/// `rhsa`, with a dash for each that is not set.
pub(super) fn attribute_letters(attributes: Attributes) -> String {
    let letter = |&(one, letter, _): &_| if attributes.contains(one) { letter } else { '-' };
    ATTRIBUTES.iter().map(letter).collect()
}

pub(super) fn attribute_names(attributes: Attributes) -> Vec<&'static str> {
    ATTRIBUTES.iter().filter(|it| attributes.contains(it.0)).map(|it| it.2).collect()
}
