//! `mkfs.userfat`, which `mkfs -t userfat` runs. Its flags mean what they do in `mkfs.fat`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use super::format::{Type, format, parse_serial, summarize};
use crate::device::Placement;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::format::FormatOptions;

/// Make an empty FAT volume, with the flags of mkfs.fat
///
/// Unlike mkfs.fat, it overwrites a filesystem or a partition table only with --force or -I.
#[derive(Parser)]
#[command(name = "mkfs.userfat", version, disable_help_flag = true, args_override_self = true)]
#[command(after_help = "Examples:
  mkfs -t userfat -F 32 -n BOOT /dev/sdb1
  mkfs.userfat -C floppy.img 1440")]
pub(super) struct Mkfs {
    /// An image file or a block device
    device: PathBuf,
    /// The size of the volume in KiB [default: all of the device]
    #[arg(value_name = "BLOCK-COUNT")]
    blocks: Option<u64>,
    /// Create the image file
    #[arg(short = 'C', requires = "blocks")]
    create: bool,
    /// The type: 12, 16 or 32
    #[arg(short = 'F', value_name = "FAT-SIZE", hide_possible_values = true)]
    fat_type: Option<Type>,
    /// The label
    #[arg(short = 'n', value_name = "VOLUME-NAME")]
    label: Option<String>,
    /// The serial number, in hex
    #[arg(short = 'i', value_name = "VOLUME-ID", value_parser = parse_serial)]
    serial: Option<u32>,
    /// Sectors in a cluster
    #[arg(short = 's', value_name = "N")]
    sectors_per_cluster: Option<u32>,
    /// Bytes in a sector
    #[arg(short = 'S', value_name = "BYTES")]
    sector_size: Option<u32>,
    /// Copies of the FAT
    #[arg(short = 'f', value_name = "N")]
    fats: Option<u32>,
    /// Slots in the root of FAT12 and FAT16, rounded up to whole sectors
    #[arg(short = 'r', value_name = "N")]
    root_entries: Option<u32>,
    /// Reserved sectors
    #[arg(short = 'R', value_name = "N")]
    reserved_sectors: Option<u32>,
    /// Add no padding to align the clusters
    #[arg(short = 'a')]
    no_align: bool,
    /// Overwrite a filesystem or partition table
    #[arg(short = 'I', long)]
    force: bool,
    /// The DOS code page of the label [default: 437]
    #[arg(long, value_name = "N")]
    codepage: Option<u16>,
    /// Print what was made
    #[arg(short)]
    verbose: bool,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

pub(super) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let mkfs = Mkfs::parse_from(arguments);
    let refusal = match (mkfs.create, mkfs.device.exists()) {
        (true, true) if !mkfs.force => {
            Some((ErrorKind::AlreadyExists, "exists; give --force to replace it"))
        }
        (false, false) => Some((ErrorKind::NotFound, "does not exist; give -C to create it")),
        _ => None,
    };
    if let Some((kind, message)) = refusal {
        return Err(Error::new(kind, message).about(mkfs.device.display()));
    }
    let made = format(&mkfs.options(), &mkfs.device)?;
    if mkfs.verbose {
        summarize(&made, &mkfs.device)?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Mkfs {
    fn options(&self) -> FormatOptions {
        let mut options = FormatOptions::new();
        options.keeps_length = !self.create;
        options.force(self.force).align(!self.no_align);
        let sector_size =
            self.sector_size.unwrap_or_else(|| Placement::of(&self.device).sector_size);
        let has_fixed_root = !matches!(self.fat_type, Some(Type::Fat32));
        let whole_sectors =
            |count: u32| count.checked_next_multiple_of(sector_size / 32).unwrap_or(count);
        options.sector_size(sector_size);
        self.blocks.map(|kib| options.size(kib.saturating_mul(1024)));
        self.fat_type.map(|it| options.fat_type(it.into()));
        self.label.as_ref().map(|it| options.label(it));
        self.serial.map(|it| options.serial(it.into()));
        self.sectors_per_cluster
            .map(|it| options.cluster_size(u64::from(it) * u64::from(sector_size)));
        self.fats.map(|it| options.fat_count(it));
        self.root_entries
            .filter(|_| has_fixed_root)
            .map(|it| options.root_entries(whole_sectors(it)));
        self.reserved_sectors.map(|it| options.reserved_sectors(it));
        self.codepage.map(|it| options.codepage(it));
        options
    }
}
