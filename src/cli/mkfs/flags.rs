//! The flags of `mkfs.fat`, and the options that they stand for.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use clap::{Command, CommandFactory, FromArgMatches, Parser, ValueEnum};

use crate::cli::arguments::{Wait, source_date};
use crate::cli::format::Type;
use crate::device::{KernelDevice, Selector, VolumeName};
use crate::driver::values::{parse_codepage, parse_serial};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::{BootFields, MkfsOptions, VolumeType};
use crate::tools::format::FormatOptions;

/// What `--invariant` stands for in `mkfs.fat`.
const INVARIANT_SERIAL: u32 = 0x1234_ABCD;
const INVARIANT_TIME: Duration = Duration::from_secs(1_426_325_213);

type Parsed<T> = std::result::Result<T, String>;

/// Make an empty FAT or exFAT volume, with the flags of mkfs.fat
///
/// Unlike mkfs.fat, it overwrites a filesystem, a table or other data only with --force or -I.
#[derive(Parser)]
#[command(name = "mkfs.userfat", version, disable_help_flag = true, args_override_self = true)]
#[command(infer_long_args = true)]
#[command(after_help = "Examples:
  mkfs -t userfat -F 32 -n BOOT /dev/sdb1
  mkfs.userfat -C floppy.img 1440")]
pub(crate) struct Flags<const IS_STAND_IN: bool> {
    /// An image file or a block device
    pub device: PathBuf,
    /// The size of the volume in KiB [default: all of the device]
    #[arg(value_name = "BLOCK-COUNT", value_parser = Self::number::<u64>)]
    blocks: Option<u64>,
    /// Create the image file
    #[arg(short = 'C', requires = "blocks")]
    pub create: bool,
    /// The type: 12, 16, 32 or exfat
    #[arg(short = 'F', value_name = "FAT-SIZE", ignore_case = true, hide_possible_values = true)]
    #[arg(value_parser = Type::parser())]
    fat_type: Option<Type>,
    /// The label
    #[arg(short = 'n', value_name = "VOLUME-NAME", allow_hyphen_values = true)]
    pub label: Option<String>,
    /// The serial number, in hex
    #[arg(short = 'i', value_name = "VOLUME-ID", value_parser = parse_serial)]
    serial: Option<u32>,
    /// Sectors in a cluster
    #[arg(short = 's', value_name = "N", value_parser = Self::number::<u32>)]
    sectors_per_cluster: Option<u32>,
    /// Bytes in a sector
    #[arg(short = 'S', value_name = "BYTES", value_parser = Self::number::<u32>)]
    pub sector_size: Option<u32>,
    /// Copies of the FAT
    #[arg(short = 'f', value_name = "N", value_parser = Self::number::<u32>)]
    pub fats: Option<u32>,
    /// Slots in the root of FAT12 and FAT16, rounded up to whole sectors
    #[arg(short = 'r', value_name = "N", value_parser = Self::number::<u32>)]
    pub root_entries: Option<u32>,
    /// Reserved sectors
    #[arg(short = 'R', value_name = "N", value_parser = Self::number::<u32>)]
    pub reserved_sectors: Option<u32>,
    /// Add no padding to align the clusters
    #[arg(short = 'a')]
    no_align: bool,
    /// The sector of FAT32's backup boot sector, or 0 for none
    #[arg(short = 'b', value_name = "SECTOR", value_parser = Self::number::<u16>)]
    backup_sector: Option<u16>,
    /// The hidden sectors: those before the volume on its disk
    #[arg(short = 'h', value_name = "N", value_parser = Self::number::<u32>)]
    hidden_sectors: Option<u32>,
    /// The heads and the sectors on a track, such as 255/63
    #[arg(short = 'g', value_name = "HEADS/SECTORS", value_parser = Self::geometry)]
    geometry: Option<(u16, u16)>,
    /// The media byte: 0xF0, or 0xF8 to 0xFF
    #[arg(short = 'M', value_name = "BYTE", value_parser = parse_media)]
    media: Option<u8>,
    /// The BIOS drive number [default: 0x80 with media 0xF8, or else 0]
    #[arg(short = 'D', value_name = "N", value_parser = Self::number::<u8>)]
    drive_number: Option<u8>,
    /// Read the whole volume first, and mark the blocks that fail as bad
    #[arg(short = 'c', conflicts_with = "bad_block_list")]
    check_blocks: bool,
    /// Mark the blocks in this file as bad: one number a line, in KiB from the volume's start
    #[arg(short = 'l', value_name = "FILE")]
    bad_block_list: Option<PathBuf>,
    /// Start the volume at this sector
    #[arg(long, value_name = "SECTOR", default_value = "0", value_parser = Self::number::<u64>)]
    pub offset: u64,
    /// Put a partition table in the boot sector that lists the volume itself
    #[arg(long, value_name = "WHEN", ignore_case = true, require_equals = true)]
    #[arg(num_args = 0..=1, default_missing_value = "yes")]
    mbr: Option<Mbr>,
    /// Use a fixed serial number and time, so that every run gives the same bytes
    #[arg(long)]
    invariant: bool,
    /// Overwrite a filesystem or partition table
    #[arg(short = 'I', long)]
    pub force: bool,
    /// The DOS code page of the label [default: 437]
    #[arg(long, value_name = "N", value_parser = parse_codepage)]
    pub codepage: Option<u16>,
    /// Print what was made
    #[arg(short)]
    pub verbose: bool,
    #[command(flatten)]
    wait: Wait,
    #[arg(short = 'A', hide = true)]
    atari: bool,
    #[arg(long, hide = true, ignore_case = true, value_parser = ["standard", "atari"])]
    variant: Option<String>,
    #[arg(short = 'm', hide = true, allow_hyphen_values = true)]
    message_file: Option<PathBuf>,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Mbr {
    #[value(alias = "y")]
    Yes,
    #[value(alias = "n")]
    No,
    /// On a whole disk that is not removable
    #[value(alias = "a")]
    Auto,
}

impl<const IS_STAND_IN: bool> Flags<IS_STAND_IN> {
    /// Parses a command line. `describe` may change the help.
    pub(super) fn read(
        arguments: &[OsString],
        describe: fn(Command) -> Command,
    ) -> std::result::Result<Self, clap::Error> {
        let mut command = describe(Self::command());
        let matches = command.try_get_matches_from_mut(arguments)?;
        let mut flags = Self::from_arg_matches(&matches)?;
        if let Some(message) = flags.unsupported() {
            return Err(command.error(clap::error::ErrorKind::UnknownArgument, message));
        }
        // Both set the serial, and the later one wins.
        if flags.invariant && matches.index_of("invariant") > matches.index_of("serial") {
            flags.serial = Some(INVARIANT_SERIAL);
        }
        Ok(flags)
    }

    fn unsupported(&self) -> Option<&'static str> {
        if self.atari {
            Some("-A is not supported: only the standard variant of FAT is made")
        } else if self.variant.as_ref().is_some_and(|it| it.eq_ignore_ascii_case("atari")) {
            Some("--variant=atari is not supported: only the standard variant of FAT is made")
        } else if self.message_file.is_some() {
            Some("-m is not supported; `userfat format --boot-code` installs code of your own")
        } else if IS_STAND_IN
            && matches!(self.fat_type, Some(Type::Fat | Type::Exact(VolumeType::ExFat)))
        {
            Some("-F takes 12, 16 or 32; `mkfs.userfat -F exfat` makes exFAT")
        } else {
            None
        }
    }

    /// The device, and the partition of it that `IMAGE@N` names.
    pub(super) fn name(&self) -> Result<VolumeName> {
        VolumeName::parse(&self.device, Selector::Automatic)
    }

    /// The length of the file that `-C` asks for.
    pub(super) fn new_length(&self, sector_size: u32) -> Option<u64> {
        let size = self.size().filter(|_| self.create)?;
        Some(self.start(sector_size).saturating_add(size))
    }

    fn start(&self, sector_size: u32) -> u64 {
        self.offset.saturating_mul(sector_size.into())
    }

    fn size(&self) -> Option<u64> {
        self.blocks.map(|kib| kib.saturating_mul(1024))
    }

    pub(super) fn wants_own_table(&self, default: Mbr) -> bool {
        match self.mbr.unwrap_or(default) {
            Mbr::Yes => true,
            Mbr::No => false,
            Mbr::Auto => {
                self.offset == 0
                    && KernelDevice::at(&self.device).is_some_and(|it| it.is_whole_fixed_disk())
            }
        }
    }

    pub(super) fn options(&self, sector_size: u32) -> Result<FormatOptions> {
        let mut options = FormatOptions::new();
        options.request.mkfs = self.mkfs_options()?;
        options.request.volume.wait = self.wait.limit();
        options.align(!self.no_align).sector_size(sector_size);
        if self.offset > 0 {
            options.offset(self.start(sector_size));
        }
        let time = if self.invariant { Some(UNIX_EPOCH + INVARIANT_TIME) } else { source_date()? };
        let has_fixed_root = self.fat_type != Some(Type::Exact(VolumeType::Fat32));
        let whole_sectors =
            |count: u32| count.checked_next_multiple_of(sector_size / 32).unwrap_or(count);
        time.map(|it| options.source_date(it));
        self.size().map(|it| options.size(it));
        self.fat_type.inspect(|it| it.apply(&mut options));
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
        Ok(options)
    }

    fn mkfs_options(&self) -> Result<MkfsOptions> {
        let Self { hidden_sectors, geometry, media, drive_number, backup_sector, .. } = *self;
        let read = |path: &PathBuf| read_block_list(path).map_err(|it| it.about(path.display()));
        Ok(MkfsOptions {
            keeps_length: !self.create,
            fields: BootFields { hidden_sectors, geometry, media, drive_number, backup_sector },
            checks_blocks: self.check_blocks,
            bad_blocks: self.bad_block_list.as_ref().map(read).transpose()?.unwrap_or_default(),
            ..MkfsOptions::default()
        })
    }

    fn number<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
        parse_number(text, IS_STAND_IN)
    }

    fn geometry(text: &str) -> Parsed<(u16, u16)> {
        let count = |text| Self::number(text).ok().filter(|&it| it > 0);
        let pair = text.split_once('/').and_then(|(heads, track)| count(heads).zip(count(track)));
        pair.ok_or_else(|| "give two numbers from 1 to 65535, such as 255/63".to_owned())
    }
}

/// Decimal, or hex after `0x`. To dosfstools and mtools, as to C, a leading zero means octal.
pub(crate) fn parse_number<T: TryFrom<u64>>(text: &str, has_octal: bool) -> Parsed<T> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16),
        None if has_octal && text.starts_with('0') => u64::from_str_radix(text, 8),
        None => text.parse(),
    };
    let number = number.map_err(|cause| cause.to_string())?;
    T::try_from(number).map_err(|_| format!("it must fit in {} bits", 8 * size_of::<T>()))
}

pub(crate) fn parse_media(text: &str) -> Parsed<u8> {
    let byte = parse_number(text, true).ok().filter(|it| matches!(it, 0xF0 | 0xF8..));
    byte.ok_or_else(|| "give 0xF0, or 0xF8 to 0xFF".to_owned())
}

/// Reads what `badblocks` prints.
fn read_block_list(path: &Path) -> Result<Vec<u64>> {
    // The limit keeps a file that is no list, such as a device, from filling the memory.
    const LONGEST_LINE: u64 = 256;
    let failed = |cause| Error::io("cannot read the list of bad blocks", cause);
    let (mut reader, mut blocks) = (BufReader::new(File::open(path).map_err(failed)?), Vec::new());
    for number in 1_u64.. {
        let mut line = String::new();
        if reader.by_ref().take(LONGEST_LINE).read_line(&mut line).map_err(failed)? == 0 {
            break;
        }
        if !line.trim().is_empty() {
            blocks.push(line.trim().parse().map_err(|_| {
                Error::new(ErrorKind::InvalidInput, format!("line {number} is not a block number"))
            })?);
        }
    }
    Ok(blocks)
}
