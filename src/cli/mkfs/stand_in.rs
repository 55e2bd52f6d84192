//! What the program does when it is called `mkfs.fat`, `mkfs.vfat` or `mkdosfs`.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::process::ExitCode;

use clap::Command;

use super::flags::{Flags, Mbr};
use super::new_file::with_new_file;
use crate::cli::format::{format, summarize};
use crate::cli::output::print;
use crate::device::{Access, BlockDevice, Image, KernelDevice, VolumeName, sector_size_at};
use crate::error::{Error, ErrorKind, Result};
use crate::formats;
use crate::jobs::formatting::Medium;
use crate::tools::format::Formatted;

type StandIn = Flags<true>;

const DEFAULT_CODEPAGE: u16 = 850;

pub(crate) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let flags = match StandIn::read(arguments, describe) {
        Ok(flags) => flags,
        // Every failure of `mkfs.fat` has status 1, and clap's own would be 2.
        Err(usage) if usage.use_stderr() => {
            usage.print().ok();
            return Ok(ExitCode::FAILURE);
        }
        Err(help) => help.exit(),
    };
    print(|out| writeln!(out, "mkfs.fat (userfat {})", env!("CARGO_PKG_VERSION")))?;
    check_range("-f", flags.fats, 1..=4)?;
    check_range("-r", flags.root_entries, 16..=32_768)?;
    check_range("-R", flags.reserved_sectors, 1..=65_535)?;
    let name = flags.name()?;
    let (sector_size, make) = (sector_size(&flags, &name), |size| make(&flags, &name, size));
    let made = match flags.new_length(sector_size) {
        Some(length) => with_new_file(&flags.device, length, || make(sector_size))?,
        None => make(sector_size)?,
    };
    if flags.verbose {
        summarize(&made, &name)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(command: Command) -> Command {
    let about = "Make an empty FAT volume as dosfstools' mkfs.fat does, over whatever is there";
    let force = "Format a disk although it has partitions or mappings";
    let codepage = format!("The DOS code page of the label [default: {DEFAULT_CODEPAGE}]");
    let command = command.name("mkfs.fat").about(about).long_about(None).after_help(None);
    let command = command.mut_arg("fat_type", |it| it.help("The type: 12, 16 or 32"));
    command.mut_arg("force", |it| it.help(force)).mut_arg("codepage", |it| it.help(codepage))
}

fn check_range(flag: &str, value: Option<u32>, range: RangeInclusive<u32>) -> Result<()> {
    let Some(value) = value.filter(|it| !range.contains(it)) else { return Ok(()) };
    let message = format!("{flag} takes {} to {}, not {value}", range.start(), range.end());
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// A legal size that is too small for the device is raised to the device's own.
fn sector_size(flags: &StandIn, name: &VolumeName) -> u32 {
    let least = sector_size_at(name.image());
    match flags.sector_size {
        Some(size @ (512 | 1024 | 2048)) if size < least => {
            log::warn!(
                "the volume gets sectors of {least} bytes, since the device has none smaller"
            );
            least
        }
        size => size.unwrap_or(least),
    }
}

fn make(flags: &StandIn, name: &VolumeName, sector_size: u32) -> Result<Formatted> {
    let about = |error: Error| error.about(name);
    let image = Image::open(name.image(), Access::Read).map_err(about)?;
    // A partition is made as its own device would be.
    let partition = name.partition().map(|_| formats::choose(&image, name)).transpose();
    let partition = partition.map_err(about)?.map(|it| it.range);
    let size = partition.as_ref().map_or(image.size(), |it| it.end - it.start);
    let disk = image.kernel_device().filter(|_| partition.is_none()).cloned();
    drop(image);
    if size == 0 {
        let message = "is empty; give it a length first, or remove it and give -C";
        return Err(about(Error::new(ErrorKind::InvalidInput, message)));
    }
    if disk.as_ref().is_some_and(KernelDevice::has_children) && !flags.force {
        let message = "has partitions or mappings; give -I to format the whole disk anyway";
        return Err(about(Error::new(ErrorKind::AlreadyExists, message)));
    }
    let mut options = flags.options(sector_size)?;
    options.force(true).codepage(flags.codepage.unwrap_or(DEFAULT_CODEPAGE));
    if flags.label.as_ref().is_some_and(|it| it.trim_end() == "NO NAME") {
        options.label("");
    }
    let mkfs = &mut options.request.mkfs;
    let is_fixed_disk =
        KernelDevice::at(name.image()).is_some_and(|it| it.disk().is_whole_fixed_disk());
    mkfs.like_dosfstools = Some(Medium { size, is_fixed_disk });
    mkfs.keeps_length = true;
    mkfs.has_own_table = flags.wants_own_table(Mbr::Auto);
    // In a file, `mkfs.fat` counts no hidden sectors, not even those before an offset.
    if let Some(span) = partition.or(disk.map(|it| it.span())) {
        let start = span.start / u64::from(sector_size.max(1));
        let hidden = u32::try_from(start.saturating_add(flags.offset)).ok();
        mkfs.fields.hidden_sectors = mkfs.fields.hidden_sectors.or(hidden);
    }
    format(&options, &flags.device)
}
