//! `mformat`

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::config::parse_number;
use super::drives::{DrivePath, ImageFlag, WAIT};
use crate::cli::arguments::source_date;
use crate::cli::format::{format, read_boot_code};
use crate::cli::mkfs::{parse_media, with_new_file};
use crate::device::sector_size_at;
use crate::driver::values::parse_serial;
use crate::error::{Error, Result};
use crate::jobs::formatting::{VolumeType, invalid};
use crate::tools::format::FormatOptions;

const FLOPPIES: [u64; 8] = [160, 180, 320, 360, 720, 1200, 1440, 2880];
const LONGEST_LABEL: usize = 11;

#[derive(Args)]
#[command(disable_help_flag = true)]
pub(super) struct Mformat {
    /// The drive
    #[arg(value_name = "DRIVE:", default_value = "", hide_default_value = true)]
    operand: OsString,
    #[command(flatten)]
    image: ImageFlag,
    /// Create the image file
    #[arg(short = 'C')]
    creates: bool,
    /// The size of a floppy in KiB, such as 1440
    #[arg(short = 'f', value_name = "KIB", value_parser = parse_number::<u64>)]
    #[arg(conflicts_with_all = ["total_sectors", "tracks"])]
    floppy: Option<u64>,
    /// The size in sectors [default: all of the image or partition]
    #[arg(short = 'T', value_name = "N", value_parser = parse_number::<u32>)]
    total_sectors: Option<u32>,
    /// The tracks, which with -h and -s give the size
    #[arg(short = 't', value_name = "N", value_parser = parse_number::<u32>)]
    #[arg(requires_all = ["heads", "track_sectors"], conflicts_with = "total_sectors")]
    tracks: Option<u32>,
    /// The heads
    #[arg(short = 'h', value_name = "N", value_parser = parse_positive)]
    heads: Option<u16>,
    /// The sectors on a track
    #[arg(short = 's', short_alias = 'n', value_name = "N", value_parser = parse_positive)]
    track_sectors: Option<u16>,
    /// Make FAT32
    #[arg(short = 'F')]
    is_fat32: bool,
    /// The label, which is stored in upper case
    #[arg(short = 'v', allow_hyphen_values = true)]
    label: Option<String>,
    /// The serial number, in hex
    #[arg(short = 'N', value_parser = parse_serial)]
    serial: Option<u32>,
    /// Sectors in a cluster
    #[arg(short = 'c', value_name = "N", value_parser = parse_number::<u8>)]
    cluster_sectors: Option<u8>,
    /// Bytes in a sector
    #[arg(short = 'M', value_name = "BYTES", value_parser = parse_number::<u16>)]
    sector_size: Option<u16>,
    /// Sectors in the root of FAT12 and FAT16
    #[arg(short = 'r', value_name = "N", value_parser = parse_number::<u16>)]
    root_sectors: Option<u16>,
    /// Reserved sectors
    #[arg(short = 'R', value_name = "N", value_parser = parse_number::<u32>)]
    reserved_sectors: Option<u32>,
    /// Copies of the FAT
    #[arg(short = 'd', value_name = "N", value_parser = parse_number::<u32>)]
    fats: Option<u32>,
    /// The hidden sectors: those before the volume on its disk
    #[arg(short = 'H', value_name = "N", value_parser = parse_number::<u32>)]
    hidden_sectors: Option<u32>,
    /// The media byte: 0xF0, or 0xF8 to 0xFF
    #[arg(short = 'm', value_name = "BYTE", value_parser = parse_media)]
    media: Option<u8>,
    /// Take the boot code from this boot sector
    #[arg(short = 'B', value_name = "FILE")]
    boot_code: Option<PathBuf>,
    /// No effect: a FAT gets the sectors that it needs
    #[arg(short = 'L', value_name = "N", value_parser = parse_number::<u32>)]
    _fat_sectors: Option<u32>,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

impl Mformat {
    pub fn run(self) -> Result<ExitCode> {
        if !DrivePath::split(&self.operand).1.is_empty() {
            return Err(invalid(format!("{:?} is not a drive; give -i IMAGE ::", self.operand)));
        }
        let drive = self.image.drive(&self.operand)?;
        let (file, start) = (&drive.file, drive.offset.unwrap_or(0));
        let mut options = drive.arguments().format_options();
        let name = options.request.volume.name_of(file);
        let sector_size = self.sector_size.map_or_else(|| sector_size_at(name.image()), u32::from);
        let size = self.size(sector_size)?;
        self.apply(&mut options, sector_size)?;
        size.map(|it| options.size(it));
        // Around a volume that is only a part of its image, all stays as it is.
        options.request.mkfs.keeps_length = !self.creates || start > 0;
        options.request.mkfs.ignores_old_length = start > 0;
        let length = size.filter(|_| self.creates && start > 0).map(|it| it.saturating_add(start));
        match (length, name.image().exists()) {
            _ if self.creates && size.is_none() => {
                Err(invalid("-C needs a size; give -f, -T or -t"))
            }
            (_, false) if !self.creates => {
                Err(invalid("does not exist; give -C to create it").about(&name))
            }
            (Some(length), false) => with_new_file(file, length, || format(&options, file)),
            (Some(length), true) => lengthen(file, length).and_then(|()| format(&options, file)),
            (None, _) => format(&options, file),
        }?;
        Ok(ExitCode::SUCCESS)
    }

    fn size(&self, sector_size: u32) -> Result<Option<u64>> {
        if let Some(kib) = self.floppy {
            let unknown = || invalid(format!("-f takes one of {FLOPPIES:?}, not {kib}; give -T"));
            return FLOPPIES.contains(&kib).then_some(Some(kib << 10)).ok_or_else(unknown);
        }
        let cylinder = self.heads.zip(self.track_sectors).map(|(a, b)| u64::from(a) * u64::from(b));
        let in_tracks = self.tracks.zip(cylinder).map(|(count, each)| u64::from(count) * each);
        let sectors = self.total_sectors.map(u64::from).or(in_tracks);
        Ok(sectors.map(|it| it.saturating_mul(sector_size.into())))
    }

    fn apply(&self, options: &mut FormatOptions, sector_size: u32) -> Result<()> {
        options.force(true).sector_size(sector_size).request.volume.wait = WAIT;
        source_date()?.map(|it| options.source_date(it));
        self.is_fat32.then(|| options.fat_type(VolumeType::Fat32));
        if let Some(label) = self.label.as_deref().map(str::to_uppercase) {
            let kept: String = label.chars().take(LONGEST_LABEL).collect();
            if kept.len() < label.trim_end().len() {
                log::warn!("a label has at most {LONGEST_LABEL} characters, so it is {kept:?}");
            }
            options.label(&kept);
        }
        self.serial.map(|it| options.serial(it.into()));
        self.cluster_sectors.map(|it| options.cluster_size(u64::from(it) * u64::from(sector_size)));
        let root_sectors = self.root_sectors.filter(|_| !self.is_fat32);
        root_sectors.map(|it| options.root_entries(u32::from(it) * (sector_size / 32)));
        self.reserved_sectors.map(|it| options.reserved_sectors(it));
        self.fats.map(|it| options.fat_count(it));
        self.boot_code.as_deref().map(read_boot_code).transpose()?.map(|it| options.boot_code(&it));
        let fields = &mut options.request.mkfs.fields;
        (fields.hidden_sectors, fields.media) = (self.hidden_sectors, self.media);
        if self.heads.or(self.track_sectors).is_some() {
            fields.geometry = Some((self.heads.unwrap_or(16), self.track_sectors.unwrap_or(63)));
        }
        Ok(())
    }
}

fn parse_positive(text: &str) -> std::result::Result<u16, String> {
    Some(parse_number(text)?).filter(|&it| it > 0).ok_or("it must be at least 1".to_owned())
}

fn lengthen(path: &Path, length: u64) -> Result<()> {
    let is_short = path.metadata().is_ok_and(|it| it.is_file() && it.len() < length);
    let outcome = is_short.then(|| File::options().write(true).open(path)?.set_len(length));
    outcome.unwrap_or(Ok(())).map_err(|it| Error::io("cannot lengthen", it).about(path.display()))
}
