//! The command line, and which rows and contestants it asks for.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use crate::rig::Failure;
use crate::timing::Contestant;

const CONTESTANTS: [&str; 10] = [
    "userfat",
    "userfat-exfat",
    "fusefat",
    "exfat-fuse",
    "ntfs-3g",
    "fuse2fs",
    "ext4",
    "mtools",
    "fatresize",
    "copy",
];

/// Races userfat against other FUSE filesystems, and prints the results as Markdown
#[derive(Parser)]
#[command(name = "scripts/bench", bin_name = "scripts/bench")]
#[command(
    after_help = "Set USERFAT to the path of a userfat program to measure that, and build none."
)]
pub struct Arguments {
    /// Run only these: a part (race, commands, scale, exfat, card, resize, overhead, ntfs, ext) or a row
    /// (such as tar or card-tree). An unknown name gets a list of all
    only: Vec<String>,
    /// Race only these contestants
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = CONTESTANTS)]
    with: Vec<String>,
    /// Leave out the peers
    #[arg(long, conflicts_with = "with")]
    alone: bool,
    /// Where the images go
    #[arg(long, default_value = "/dev/shm")]
    pub dir: PathBuf,
    /// A folder on a real disk, for the rows that need slow flushes
    #[arg(long, default_value = "/var/tmp")]
    pub disk: PathBuf,
    /// Timings for each median
    #[arg(long, default_value_t = 5, value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    pub runs: usize,
    /// Stop a contestant after this many seconds
    #[arg(long, default_value_t = 15)]
    pub limit: u64,
    /// Repeat a timing that the hypervisor disturbed for up to this many seconds
    #[arg(long, default_value_t = 300)]
    pub patience: u64,
    /// Draw the race into this SVG file
    #[arg(long)]
    pub chart: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
    /// The parts and rows that have asked whether they are wanted.
    #[arg(skip)]
    known: RefCell<BTreeSet<String>>,
}

impl Arguments {
    pub fn wants(&self, part: &str, row: &str) -> bool {
        self.known.borrow_mut().extend([part.to_owned(), row.to_owned()]);
        self.only.is_empty() || self.only.iter().any(|name| name == part || name == row)
    }

    /// For a row whose name begins with its part's, such as `card-tree`.
    pub fn wants_prefixed(&self, part: &str, row: &str) -> bool {
        self.wants(part, &format!("{part}-{row}"))
    }

    /// The contestant if it is asked for, and otherwise one that only says that it was left out.
    pub fn admit<'a, T>(&self, name: &str, contestant: Contestant<'a, T>) -> Contestant<'a, T> {
        let is_wanted = match self.alone {
            true => name.starts_with("userfat"),
            false => self.with.is_empty() || self.with.iter().any(|wanted| wanted == name),
        };
        if is_wanted { contestant } else { Box::new(|| Err(Failure::LeftOut)) }
    }

    /// Fails on a name that nothing has answered to. All parts must have had their turn.
    pub fn refuse_unknown_names(self) {
        let known = self.known.into_inner();
        if let Some(name) = self.only.iter().find(|name| !known.contains(*name)) {
            let known = Vec::from_iter(known).join(", ");
            let message = format!("no part or row is called '{name}'; there are {known}");
            Self::command().error(ErrorKind::InvalidValue, message).exit();
        }
    }
}
