//! The flags of dosfstools' checker that `fsck.userfat` takes as well.

use std::path::PathBuf;

use clap::Args;

use crate::driver::values::parse_codepage;

use super::check::Check;
use super::output::tell;
use crate::error::Result;
use crate::jobs::{CheckReport, CheckRequest};
use crate::tools::check::check_as_requested;

#[derive(Args)]
pub(super) struct FsckFlags {
    /// An image file or a block device
    #[arg(required_unless_present = "verify")]
    pub image: Option<PathBuf>,
    /// Report on the boot sector and its backup only, and write nothing
    #[arg(short = 'b')]
    pub boot_sector_only: bool,
    /// The DOS code page of short names and the label
    #[arg(short = 'c', value_name = "PAGE", value_parser = parse_codepage)]
    pub page: Option<u16>,
    /// Go by this FAT, counted from 1; 0 stands for the sounder one
    #[arg(short = 'F', value_name = "NUM", default_value_t = 0)]
    fat: u8,
    /// List the path of each file and directory
    #[arg(short = 'l')]
    list: bool,
    /// Read every cluster; a repair marks the free ones that fail as bad
    #[arg(short = 't')]
    pub test_clusters: bool,
    /// Open and check the volume once more at the end; with no image, print the version
    #[arg(short = 'V')]
    verify: bool,
    /// No effect: a repair always writes each stage at once
    #[arg(short = 'w')]
    pub write_at_once: bool,
}

fn list_path(path: &str) {
    tell(format_args!("Checking file {path}"));
}

impl FsckFlags {
    pub fn request(&self) -> CheckRequest<'static> {
        CheckRequest {
            has_crashed: false,
            preferred_fat: self.fat.checked_sub(1),
            reads_every_cluster: self.test_clusters && !self.boot_sector_only,
            boot_sector_only: self.boot_sector_only,
            only_format: None,
            visit: self.list.then_some(&list_path),
        }
    }

    /// What the second check finds, if `-V` asks for one.
    pub fn verification(&self, check: &Check) -> Result<Option<CheckReport>> {
        let request = CheckRequest { visit: None, reads_every_cluster: false, ..self.request() };
        let again = || check_as_requested(&check.image, &check.volume.options(), &request);
        self.verify.then(again).transpose()
    }
}
