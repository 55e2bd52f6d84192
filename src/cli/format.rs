//! `userfat format`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use serde_json::json;

use super::arguments::{VolumeArguments, source_date};
use super::interrupt;
use super::output::{print, print_json, progress_bar, serial_text};
use crate::device::{VolumeName, human_size};
use crate::driver::values::{
    Parsed, parse_count, parse_new_serial, parse_size, parse_unit_size, parse_volume_size,
};
use crate::error::{Error, Result};
use crate::jobs::formatting::VolumeType;
use crate::tools::format::{FormatMode, FormatOptions, Formatted, PartitionTable};

/// Make a FAT or exFAT volume, empty or filled from a directory
///
/// What is not given is chosen to suit the size. With SOURCE_DATE_EPOCH set, the bytes are the same
/// on every run.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat format card.img --size 64M
  userfat format /dev/sdb --type exfat --table mbr --label PHOTOS --force
  userfat format /dev/mmcblk0 --sd --force
  userfat format floppy.img --size 1440K --label DOS
  userfat format esp.img --size fit --table gpt --partition-type esp --from staging/
  userfat format /dev/sdb@1 --quick --force")]
pub(super) struct Format {
    /// An image file, which is created if it is missing, or a block device
    image: PathBuf,
    /// The size of the image, such as 64M, 3.7G or 8GB, or `fit` for the least that holds --from
    #[arg(long, value_name = "BYTES|fit", value_parser = parse_size_or_fit)]
    size: Option<Size>,
    /// Leave this much free after --from, such as 8M, or 20% of the volume
    #[arg(long, value_name = "BYTES|N%", value_parser = parse_spare)]
    spare: Option<Spare>,
    /// Choose the type, clusters and tables so that `userfat resize` to this size moves nothing
    #[arg(long, value_name = "BYTES", value_parser = parse_volume_size)]
    grow_to: Option<u64>,
    /// Lay out a whole SD card as it is sold: MBR, type, cluster size and alignment
    #[arg(long)]
    sd: bool,
    /// The type of the volume [default: the FAT that suits the size]
    #[arg(long = "type", value_name = "TYPE", ignore_case = true, value_parser = Type::parser())]
    fat_type: Option<Type>,
    /// The label, of up to 11 bytes, or 11 characters on exFAT
    #[arg(long)]
    label: Option<String>,
    /// Fill the volume with what is in this directory
    #[arg(long, value_name = "DIR")]
    from: Option<PathBuf>,
    /// Follow the symbolic links in that directory
    #[arg(short = 'L', long, alias = "follow-links", requires = "from")]
    dereference: bool,
    /// Leave out the paths in it that end like this, such as '*.o' or /boot; may be repeated
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Take the jump and the code of the volume's boot sector from this one; not on exFAT
    #[arg(long, value_name = "FILE")]
    boot_code: Option<PathBuf>,
    /// Empty the volume that is there, and keep its type, label, parameters and bad clusters
    #[arg(long, conflicts_with = "full")]
    quick: bool,
    /// Zero the data area too
    #[arg(long)]
    full: bool,
    /// Overwrite a filesystem, a partition table or any other data
    #[arg(long)]
    force: bool,
    /// Print what was made as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    table: TableArguments,
    #[command(flatten)]
    parameters: Parameters,
    #[command(flatten)]
    volume: VolumeArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Partition table")]
struct TableArguments {
    /// Put the volume in the one partition of a new table, at 1 MiB
    #[arg(long, ignore_case = true)]
    table: Option<Table>,
    /// Its type: data, esp, xbootldr, an MBR's two hex digits or a GPT's GUID [default: data]
    #[arg(long, value_name = "TYPE")]
    partition_type: Option<String>,
    /// Mark it as the one for a BIOS to boot
    #[arg(long)]
    bootable: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Parameters")]
struct Parameters {
    /// The serial number, such as 1234-ABCD, or `random`
    #[arg(long, value_name = "HEX", value_parser = parse_new_serial)]
    serial: Option<u32>,
    /// 512, 1024, 2048 or 4096 [default: the device's, or 512]
    #[arg(long, value_name = "BYTES", value_parser = parse_sector_size)]
    sector_size: Option<u32>,
    /// A power of two, of 1 to 128 sectors, or up to 32M on exFAT
    #[arg(long, value_name = "BYTES", value_parser = parse_unit_size)]
    cluster_size: Option<u64>,
    /// Copies of the FAT, 1 or 2 [default: 2; exFAT has 1]
    #[arg(long, value_name = "N", value_parser = parse_count::<u32>)]
    fats: Option<u32>,
    /// Slots in the root of FAT12 and FAT16 [default: 512, or as many as --from needs]
    #[arg(long, value_name = "N", value_parser = parse_count::<u32>)]
    root_entries: Option<u32>,
    /// Sectors before the first FAT; not on exFAT
    #[arg(long, value_name = "N", value_parser = parse_count::<u32>)]
    reserved_sectors: Option<u32>,
    /// Add no padding to align the clusters
    #[arg(long)]
    no_align: bool,
}

#[derive(Clone, Copy)]
enum Size {
    Bytes(u64),
    Fit,
}

#[derive(Clone, Copy)]
enum Spare {
    Bytes(u64),
    Percent(u8),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Type {
    /// The FAT that suits the size.
    Fat,
    Exact(VolumeType),
}

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    #[value(alias = "dos", alias = "msdos")]
    Mbr,
    Gpt,
}

impl Type {
    /// It also knows the formats that are only read, or clap would suggest exfat for ext4.
    pub fn parser() -> impl TypedValueParser<Value = Self> {
        let names = [
            PossibleValue::new("fat").aliases(["vfat", "msdos"]),
            PossibleValue::new("fat12").aliases(["12", "fat-12"]),
            PossibleValue::new("fat16").aliases(["16", "fat-16"]),
            PossibleValue::new("fat32").aliases(["32", "fat-32"]),
            PossibleValue::new("exfat").alias("ex-fat"),
            PossibleValue::new("ntfs").aliases(["ext", "ext2", "ext3", "ext4"]).hide(true),
        ];
        PossibleValuesParser::new(names).try_map(|name| {
            match name.to_ascii_lowercase().replace('-', "").trim_start_matches("fat") {
                "" | "vfat" | "msdos" => Ok(Self::Fat),
                "12" => Ok(Self::Exact(VolumeType::Fat12)),
                "16" => Ok(Self::Exact(VolumeType::Fat16)),
                "32" => Ok(Self::Exact(VolumeType::Fat32)),
                "exfat" => Ok(Self::Exact(VolumeType::ExFat)),
                _ => Err("NTFS and ext are only read; make one with mkntfs or mke2fs"),
            }
        })
    }

    pub fn apply(self, options: &mut FormatOptions) {
        match self {
            Self::Fat => options.wants_fat = true,
            Self::Exact(volume_type) => _ = options.fat_type(volume_type),
        }
    }
}

impl Format {
    pub fn run(self) -> Result<ExitCode> {
        let made = format(&self.options()?, &self.image)?;
        if self.json {
            print_json(&json!({
                "type": made.fat_type.to_string(),
                "offset": made.offset,
                "size": made.size,
                "cluster_size": made.cluster_size,
                "clusters": made.clusters,
                "serial": made.serial.map(|serial| serial_text(serial as u32)),
            }))?;
        } else {
            summarize(&made, &self.volume.options().name_of(&self.image))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn options(&self) -> Result<FormatOptions> {
        let mut options = self.volume.format_options();
        source_date()?.map(|time| options.source_date(time));
        let thorough = if self.full { FormatMode::Full } else { FormatMode::Normal };
        options.mode(if self.quick { FormatMode::Quick } else { thorough });
        options.force(self.force).follow_links(self.dereference);
        self.size.map(|size| match size {
            Size::Bytes(bytes) => options.size(bytes),
            Size::Fit => options.size_to_fit(),
        });
        options.sd_card(self.sd);
        self.grow_to.map(|it| options.grow_to(it));
        self.fat_type.inspect(|it| it.apply(&mut options));
        self.label.as_ref().map(|it| options.label(it));
        self.from.as_ref().map(|it| options.source(it));
        self.spare.map(|spare| match spare {
            Spare::Bytes(bytes) => options.spare(bytes),
            Spare::Percent(percent) => options.spare_percent(percent),
        });
        for pattern in &self.exclude {
            options.exclude(pattern);
        }
        if let Some(path) = &self.boot_code {
            options.boot_code(&read_boot_code(path)?);
        }
        self.table.apply(&mut options);
        self.parameters.apply(&mut options);
        Ok(options)
    }
}

impl TableArguments {
    fn apply(&self, options: &mut FormatOptions) {
        self.table.map(|table| match table {
            Table::Mbr => options.table(PartitionTable::Mbr),
            Table::Gpt => options.table(PartitionTable::Gpt),
        });
        self.partition_type.as_ref().map(|it| options.partition_type(it));
        options.bootable(self.bootable);
    }
}

impl Parameters {
    fn apply(&self, options: &mut FormatOptions) {
        self.serial.map(|it| options.serial(it.into()));
        self.sector_size.map(|it| options.sector_size(it));
        self.cluster_size.map(|it| options.cluster_size(it));
        self.fats.map(|it| options.fat_count(it));
        self.root_entries.map(|it| options.root_entries(it));
        self.reserved_sectors.map(|it| options.reserved_sectors(it));
        options.align(!self.no_align);
    }
}

/// Formats with a progress bar. A signal to stop is a failure like any other.
pub(super) fn format(options: &FormatOptions, image: &Path) -> Result<Formatted> {
    let bar = progress_bar("Formatting", 0);
    options.format_with_progress(image, &mut |done, total| {
        if !bar.is_hidden() {
            bar.set_length(total);
            bar.set_position(done);
        }
        interrupt::hold().and_then(|()| interrupt::check())
    })
}

pub(super) fn summarize(made: &Formatted, name: &VolumeName) -> Result<()> {
    let (size, cluster_size) = (human_size(made.size), human_size(made.cluster_size));
    print(|out| {
        write!(out, "{name}: {}, {size}, ", made.fat_type)?;
        write!(out, "{} clusters of {cluster_size}", made.clusters)?;
        made.serial.map_or(Ok(()), |it| write!(out, ", serial {}", serial_text(it as u32)))?;
        writeln!(out)
    })
}

/// Reads one byte more than a boot sector, which is enough to tell that a file is too long.
pub(super) fn read_boot_code(path: &Path) -> Result<Vec<u8>> {
    let mut sector = Vec::new();
    let outcome = File::open(path).and_then(|file| file.take(513).read_to_end(&mut sector));
    outcome.map_err(|cause| Error::io("cannot read the boot code", cause).about(path.display()))?;
    Ok(sector)
}

fn parse_spare(text: &str) -> Parsed<Spare> {
    match text.trim().strip_suffix('%').map(parse_count) {
        None => parse_size(text).map(Spare::Bytes),
        Some(Ok(percent)) => Ok(Spare::Percent(percent)),
        Some(Err(_)) => Err("give a whole percentage from 0% to 99%".to_owned()),
    }
}

fn parse_size_or_fit(text: &str) -> Parsed<Size> {
    if text.trim().eq_ignore_ascii_case("fit") {
        Ok(Size::Fit)
    } else {
        parse_volume_size(text).map(Size::Bytes)
    }
}

fn parse_sector_size(text: &str) -> Parsed<u32> {
    parse_unit_size(text).map(|bytes| bytes.try_into().unwrap_or(u32::MAX))
}
