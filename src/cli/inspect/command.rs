//! The arguments of `userfat inspect`, and its report as a whole.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Args;

use super::{records, runs};
use crate::cli::arguments::VolumeArguments;
use crate::cli::image_path::ImagePath;
use crate::cli::output::{escaped, holding_output, print, print_json};
use crate::device::counted;
use crate::driver::NodeKind;
use crate::error::Result;
use crate::jobs::inspection::{Inspection, VolumeLayout};
use crate::tools::inspect::inspect;

const LEAST_NAME_WIDTH: usize = 11;

/// Show how a file or directory is stored: its records, its clusters, and where they lie
#[derive(Args)]
#[command(after_help = "Examples:
  userfat inspect floppy.img::/KERNEL.SYS
  userfat inspect --all floppy.img::/
  userfat inspect --json disk.img::/EFI/BOOT/BOOTX64.EFI | jq '.runs[].first_sector'")]
pub(crate) struct Inspect {
    /// A file or directory, by any name that opens it; a bare IMAGE is its root, and IMAGE@N is
    /// its partition N
    #[arg(value_name = "IMAGE::/PATH")]
    target: ImagePath,
    /// Also decode each entry inside a directory field by field
    #[arg(short, long)]
    all: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Inspect {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.show())
    }

    fn show(self) -> Result<ExitCode> {
        let ImagePath { image, path, .. } = &self.target;
        let options = self.target.select(self.volume.options());
        let (found, checker) = inspect(image, options, path, &self.target)?;
        if self.json {
            print_json(&found)?;
        } else {
            print(|out| self.write(out, &found, &checker))?;
        }
        Ok(ExitCode::SUCCESS)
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
        if !found.problems.is_empty() {
            writeln!(out, "\nDamage ({checker} looks at the whole volume)")?;
        }
        found.problems.iter().try_for_each(|problem| writeln!(out, "  {}", escaped(problem)))
    }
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
