//! What the program does when it is called `mkfs.exfat`: the flags are those of exfatprogs.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::cli::arguments::source_date;
use crate::cli::format::{format, summarize};
use crate::cli::output::report;
use crate::driver::values::parse_binary_size;
use crate::error::Result;
use crate::jobs::formatting::{VolumeType, invalid};
use crate::tools::format::{FormatMode, FormatOptions};

/// The status of exfatprogs for a format that fails. An unknown flag gives 1.
const FAILED: u8 = 255;

/// Make an empty exFAT volume as exfatprogs' mkfs.exfat does, over whatever is there
#[derive(Parser)]
#[command(name = "mkfs.exfat", version = concat!("(userfat) ", env!("CARGO_PKG_VERSION")))]
#[command(args_override_self = true, infer_long_args = true)]
#[command(after_help = "Examples:
  mkfs.exfat -L PHOTOS /dev/sdb1
  mkfs.exfat -c 128K -b 16M card.img")]
struct MkfsExfat {
    /// An image file or a block device
    device: PathBuf,
    /// The label
    #[arg(short = 'L', short_alias = 'n', long, value_name = "LABEL", allow_hyphen_values = true)]
    volume_label: Option<String>,
    /// Bytes in a sector
    #[arg(short, long, value_name = "BYTES", value_parser = parse_binary_size)]
    sector_size: Option<u64>,
    /// Bytes in a cluster, such as 32K
    #[arg(short, long, value_name = "BYTES", value_parser = parse_binary_size)]
    cluster_size: Option<u64>,
    /// Start the FAT and the clusters on multiples of this size
    #[arg(short, long, value_name = "BYTES", value_parser = parse_boundary)]
    boundary_align: Option<u64>,
    /// Put the bitmap before that boundary, next to the FAT, if it fits there
    #[arg(long)]
    pack_bitmap: bool,
    /// Zero the data area
    #[arg(short, long)]
    full_format: bool,
    /// Print only errors
    #[arg(short, long)]
    quiet: bool,
    /// Print what was made, which is the default
    #[arg(short, long, overrides_with = "quiet")]
    verbose: bool,
}

pub(crate) fn run(arguments: &[OsString]) -> ExitCode {
    match MkfsExfat::try_parse_from(arguments).map(|command| command.run()) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(error)) => {
            report(&error);
            FAILED.into()
        }
        Err(usage) => {
            usage.print().ok();
            if usage.use_stderr() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
        }
    }
}

impl MkfsExfat {
    fn run(&self) -> Result<()> {
        let mut options = FormatOptions::new();
        let name = options.request.volume.name_of(&self.device);
        if name.image().try_exists().is_ok_and(|exists| !exists) {
            return Err(invalid("does not exist; make it with `truncate` first").about(&name));
        }
        options.fat_type(VolumeType::ExFat).force(true);
        source_date()?.map(|it| options.source_date(it));
        self.volume_label.as_ref().map(|it| options.label(it));
        self.sector_size.map(|it| options.sector_size(it.try_into().unwrap_or(u32::MAX)));
        self.cluster_size.map(|it| options.cluster_size(it));
        self.full_format.then(|| options.mode(FormatMode::Full));
        let mkfs = &mut options.request.mkfs;
        mkfs.keeps_length = true;
        (mkfs.alignment, mkfs.packs_bitmap) = (self.boundary_align, self.pack_bitmap);
        let made = format(&options, &self.device)?;
        if self.quiet { Ok(()) } else { summarize(&made, &name) }
    }
}

fn parse_boundary(text: &str) -> std::result::Result<u64, String> {
    let is_legal = |bytes: &u64| bytes.is_power_of_two() && (512..=1 << 30).contains(bytes);
    Some(parse_binary_size(text)?)
        .filter(is_legal)
        .ok_or("give a power of two from 512 to 1G".to_owned())
}
