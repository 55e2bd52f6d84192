//! The arguments of `userfat inspect`, and its report as a whole.

use std::ffi::OsString;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::process::ExitCode;

use clap::Args;
use serde::Serialize;

use super::{boot, records, runs, table};
use crate::cli::arguments::VolumeArguments;
use crate::cli::image_path::ImagePath;
use crate::cli::live::{looking, resolve};
use crate::cli::output::{escaped, holding_output, print, print_json};
use crate::device::counted;
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::inspection::{Inspection, VolumeLayout};
use crate::tools::boot_sectors::BootReport;
use crate::tools::inspect::Subject;

const LEAST_NAME_WIDTH: usize = 11;
/// What `--fat` shows if it is not told.
const FIRST_ENTRIES: Range<u64> = 0..32;

/// Show how a file or directory is stored, or decode the boot sector or the FAT
///
/// Each structure is shown field by field, with its offset and its raw bytes. The volume may be
/// mounted by userfat meanwhile.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat inspect floppy.img::/KERNEL.SYS
  userfat inspect --all floppy.img::/
  userfat inspect --boot disk.img
  userfat inspect --fat=2-20 floppy.img
  userfat inspect --fat floppy.img::/KERNEL.SYS
  userfat inspect --json disk.img::/EFI/BOOT/BOOTX64.EFI | jq '.runs[].first_sector'")]
pub(crate) struct Inspect {
    /// A file or directory, by any name that opens it; a bare IMAGE is its root, and IMAGE@N is
    /// its partition N. A path inside a mount of userfat works too
    #[arg(value_name = "IMAGE::/PATH", required_unless_present = "fat")]
    target: Option<ImagePath>,
    /// Also decode each entry inside a directory field by field
    #[arg(short, long, conflicts_with_all = ["boot", "fat"])]
    all: bool,
    /// Decode the MBR and the boot sector instead, even if they are damaged
    #[arg(long, conflicts_with = "fat")]
    boot: bool,
    /// Print entries of the FAT instead: N, FIRST-LAST or FIRST- [default: the path's, or 0-31]
    #[arg(long, value_name = "RANGE")]
    fat: Option<Option<OsString>>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Inspect {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.show().map(|()| ExitCode::SUCCESS))
    }

    fn show(self) -> Result<()> {
        let (target, entries) = self.operands()?;
        let (target, options) = resolve(target, &self.volume, !self.boot && entries.is_none())?;
        let ImagePath { image, path, .. } = &target;
        let is_root = path == Path::new("/");
        if !is_root && (self.boot || entries.is_some()) {
            let flag = if self.boot { "--boot" } else { "--fat with a range" };
            return Err(invalid(format!("{flag} takes an image, not a path in one")).about(&target));
        } else if self.boot {
            let report = BootReport::read(image, &options, looking(&options));
            let report = report.map_err(|error| error.about(options.name_of(image)))?;
            return self.print(&report, |out| boot::write(out, &report));
        }
        let subject = Subject { image, looking: looking(&options), options, path, shown: &target };
        if self.fat.is_some() {
            let found = subject.table(entries.or(is_root.then_some(FIRST_ENTRIES)))?;
            self.print(&found, |out| {
                write_layout(out, &found.volume).and_then(|()| table::write(out, &found))
            })
        } else {
            let (found, checker) = subject.inspect()?;
            self.print(&found, |out| self.write(out, &found, &checker))
        }
    }

    /// The target, and the range of `--fat`. If only one word follows that flag, it is the target.
    fn operands(&self) -> Result<(ImagePath, Option<Range<u64>>)> {
        let entries = |word: &OsString| word.to_str().and_then(table::parse_entries);
        match (self.target.clone(), self.fat.clone().flatten()) {
            (Some(target), None) => Ok((target, None)),
            (Some(target), Some(word)) => Ok((
                target,
                Some(entries(&word).ok_or_else(|| {
                    invalid(format!(
                        "--fat takes N, FIRST-LAST or FIRST-, such as 2-20, not {word:?}"
                    ))
                })?),
            )),
            (None, Some(word)) if entries(&word).is_none() || Path::new(&word).exists() => {
                Ok((word.into(), None))
            }
            (None, _) => {
                Err(invalid("give an image, as in `userfat inspect --fat=2-20 IMAGE`".into()))
            }
        }
    }

    fn print(
        &self,
        report: &impl Serialize,
        as_text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        if self.json { print_json(report) } else { print(as_text) }
    }

    fn write(&self, out: &mut dyn Write, found: &Inspection, checker: &str) -> io::Result<()> {
        let what = match found.kind {
            NodeKind::File => format!("a file of {}", counted(found.size, "byte")),
            NodeKind::Directory if found.records.is_empty() => {
                "the root directory, which has no entry".to_owned()
            }
            NodeKind::Directory => "a directory".to_owned(),
            other => format!("a {}", other.noun()),
        };
        writeln!(out, "{}: {what}\n", escaped(&found.path))?;
        write_layout(out, &found.volume)?;
        let noun = found.volume.cluster_noun;
        found.records.iter().try_for_each(|record| records::write_fields(out, record, noun))?;
        runs::write(out, found)?;
        match found.contents.as_deref() {
            Some(contents) if self.all => {
                contents.records().try_for_each(|it| records::write_fields(out, &it, noun))?;
            }
            Some(contents) => records::write_list(out, contents)?,
            None => {}
        }
        let heading = format!("Damage ({checker} looks at the whole volume)");
        records::write_problems(out, &heading, &found.problems)
    }
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

fn write_layout(out: &mut dyn Write, volume: &VolumeLayout) -> io::Result<()> {
    let VolumeLayout { format, sector_size, cluster_size, data_offset, first_cluster, .. } = volume;
    writeln!(
        out,
        "{format} volume; offsets and {sector_size}-byte sectors count from the start of the image"
    )?;
    let noun = volume.cluster_noun;
    let (first, any) = (format!("{noun} {first_cluster}"), format!("{noun} N"));
    let mut places = Vec::from_iter(volume.structures.iter().map(|it| (it.name, it.offset)));
    let index = if *first_cluster == 0 {
        "N".to_owned()
    } else {
        places.push((&first, *data_offset));
        format!("(N - {first_cluster})")
    };
    let width = places.iter().map(|(name, _)| name.len()).fold(LEAST_NAME_WIDTH, usize::max);
    for (name, at) in places {
        writeln!(out, "  {name:<width$}  at {at:#x}, sector {}", at / sector_size)?;
    }
    writeln!(out, "  {any:<width$}  at {data_offset:#x} + {index} * {cluster_size}")
}
