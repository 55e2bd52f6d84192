//! The MBR and the boot sectors as text.

use std::io::{self, Write};

use super::records::{write_field_lines, write_problems};
use crate::cli::output::escaped;
use crate::jobs::inspection::{BootSectors, SectorReport};
use crate::tools::boot_sectors::BootReport;

/// Only code and padding are longer, and the JSON has all of those.
const MOST_FIELD_BYTES: usize = 24;

pub(super) fn write(out: &mut dyn Write, report: &BootReport) -> io::Result<()> {
    writeln!(
        out,
        "Offsets count from the start of the image, and those of fields from their sector."
    )?;
    write_sectors(out, &report.table)?;
    report.volumes.iter().try_for_each(|volume| {
        let subject = volume.partition.map_or("The volume".into(), |it| format!("Partition {it}"));
        writeln!(out, "\n{subject} at {:#x} holds {}.", volume.offset, volume.content)?;
        write_sectors(out, &volume.found)
    })
}

fn write_sectors(out: &mut dyn Write, found: &BootSectors) -> io::Result<()> {
    for SectorReport { title, offset, sector, bytes, fields, .. } in &found.sectors {
        writeln!(out, "\n{title} at {offset:#x}, sector {sector}")?;
        let fields =
            Vec::from_iter(fields.iter().map(|it| (it.bytes.len(), &*it.name, &*it.meaning)));
        write_field_lines(out, bytes, &fields, (MOST_FIELD_BYTES, ""))?;
    }
    if !found.sectors.is_empty() && !found.notes.is_empty() {
        writeln!(out)?;
    }
    found.notes.iter().try_for_each(|note| writeln!(out, "  {}", escaped(note)))?;
    write_problems(out, "Damage", &found.problems)
}
