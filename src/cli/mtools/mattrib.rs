//! `mattrib`

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Args;

use super::drives::{ImageFlag, printed};
use crate::cli::attrib::visit;
use crate::cli::output::print;
use crate::device::Access;
use crate::driver::Attributes;
use crate::error::Result;
use crate::jobs::formatting::invalid;

/// Each attribute with its letter, in the order of the listing.
const LETTERS: [(Attributes, char); 4] = [
    (Attributes::ARCHIVE, 'A'),
    (Attributes::SYSTEM, 'S'),
    (Attributes::HIDDEN, 'H'),
    (Attributes::READ_ONLY, 'R'),
];

#[derive(Args)]
#[command(disable_help_flag = true)]
pub(super) struct Mattrib {
    /// Attributes to set, such as +r or +hs, and the files
    #[arg(required = true, value_name = "[+ashr] PATH")]
    operands: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
    /// Clear archive
    #[arg(short = 'a', short_alias = 'A')]
    archive: bool,
    /// Clear system
    #[arg(short = 's', short_alias = 'S')]
    system: bool,
    /// Clear hidden
    #[arg(short = 'h', short_alias = 'H')]
    hidden: bool,
    /// Clear read-only
    #[arg(short = 'r', short_alias = 'R')]
    read_only: bool,
    /// Include all that is in directories
    #[arg(short = '/')]
    recursive: bool,
    /// Print the letters without padding, and D for a directory
    #[arg(short = 'X')]
    concise: bool,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

impl Mattrib {
    pub fn run(self) -> Result<ExitCode> {
        let (words, paths): (Vec<_>, Vec<_>) =
            self.operands.iter().cloned().partition(|it| it.as_encoded_bytes().starts_with(b"+"));
        let mut set = Attributes::NONE;
        for letter in words.join("".as_ref()).to_string_lossy().chars().filter(|&it| it != '+') {
            let known = LETTERS.iter().find(|it| it.1 == letter.to_ascii_uppercase());
            set =
                set | known.ok_or_else(|| invalid(format!("+{letter} is not +a, +s, +h or +r")))?.0;
        }
        let flags = LETTERS.iter().zip([self.archive, self.system, self.hidden, self.read_only]);
        let clear = flags.fold(Attributes::NONE, |all, (one, is_given)| all.with(one.0, is_given));
        let access = if set | clear == Attributes::NONE { Access::Read } else { Access::Write };
        if paths.is_empty() {
            return Err(invalid("name a file, as ::/path"));
        }
        Ok(self.image.drives().for_each_match(&paths, access, |typed, top, failures| {
            visit(top, self.recursive, failures, |walk, item| match item.node() {
                Some(node) if access == Access::Read => {
                    let path = printed(typed.letter, &Path::join(top.path(), walk.relative_path()));
                    let letters = self.letters(node.metadata()?.attributes(), item.is_dir());
                    print(|out| writeln!(out, "{letters} {path}"))
                }
                Some(node) if !node.is_root() => {
                    node.set_attributes(|old| old.with(clear, false) | set)
                }
                _ => Ok(()),
            })
        }))
    }

    fn letters(&self, attributes: Attributes, is_dir: bool) -> String {
        let [a, s, h, r] =
            LETTERS.map(|(one, letter)| if attributes.contains(one) { letter } else { ' ' });
        match self.concise {
            true => format!("{a}{}{s}{h}{r}", if is_dir { "D" } else { "" }).replace(' ', ""),
            false => format!("  {a}  {s}{h}{r}    "),
        }
    }
}
