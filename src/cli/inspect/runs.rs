//! Where the content of a file or directory lies, as a table with one row for each run.

use std::io::{self, Write};

use crate::cli::output::escaped;
use crate::device::counted;
use crate::driver::NodeKind;
use crate::jobs::inspection::{Inspection, Link, RunReport};

pub(super) fn write(out: &mut dyn Write, found: &Inspection) -> io::Result<()> {
    writeln!(out, "\n{}", escaped(&found.runs_heading))?;
    if let Some(area) = &found.fixed_root {
        let sectors = span(area.first_sector, area.last_sector);
        writeln!(out, "  sectors {sectors}, bytes {}", bytes(area.offset, area.length))?;
    }
    write_table(out, &found.runs, found.volume.cluster_noun, "")?;
    if let Some((last_byte, slack)) = end_of_file(found) {
        let slack = counted(slack, "byte");
        writeln!(out, "  The file ends at {last_byte:#x}, which leaves {slack} of slack.")?;
    }
    found.notes.iter().try_for_each(|note| writeln!(out, "  {}", escaped(note)))
}

/// Where the last byte of a sound file is, and how much of its last run is left after that.
fn end_of_file(found: &Inspection) -> Option<(u64, u64)> {
    let last = found.runs.last().filter(|run| run.state.is_none())?;
    let used = found.size.checked_sub(last.file_offset)?;
    let is_sound_file = found.kind == NodeKind::File && found.problems.is_empty();
    let offset = last.place?.offset;
    (is_sound_file && (1..last.length).contains(&used))
        .then(|| (offset.saturating_add(used - 1), last.length - used))
}

/// Writes nothing if there are no `runs`.
pub(super) fn write_table(
    out: &mut dyn Write,
    runs: &[RunReport],
    cluster_noun: &str,
    indent: &str,
) -> io::Result<()> {
    if runs.is_empty() {
        return Ok(());
    }
    let (initial, rest) = cluster_noun.split_at(1);
    let clusters = format!("{}{rest}s", initial.to_uppercase());
    let links = if runs.iter().any(|run| link_text(run).is_some()) { "Last FAT entry" } else { "" };
    let heading = [&clusters, "From byte", "Sectors", "Image bytes", links].map(String::from);
    write_columns(out, indent, || std::iter::once(heading.clone()).chain(runs.iter().map(row)))
}

/// Goes through the `rows` twice, since there can be millions. A column with nothing in it is left out.
pub(super) fn write_columns<const N: usize, Rows: Iterator<Item = [String; N]>>(
    out: &mut dyn Write,
    indent: &str,
    rows: impl Fn() -> Rows,
) -> io::Result<()> {
    let widths =
        rows().fold([0; N], |widths, row| std::array::from_fn(|at| row[at].len().max(widths[at])));
    for row in rows() {
        let cells = row.iter().zip(widths).filter(|(_, width)| *width > 0);
        let line: String = cells.map(|(cell, width)| format!("  {cell:<width$}")).collect();
        writeln!(out, "{indent}{}", line.trim_end())?;
    }
    Ok(())
}

fn row(run: &RunReport) -> [String; 5] {
    let (from, state) = (run.file_offset.to_string(), run.state.unwrap_or_default());
    let Some(place) = run.place else {
        let remark = format!("{state} of {}", counted(run.length, "byte"));
        return ["-".to_owned(), from, "-".to_owned(), "-".to_owned(), remark];
    };
    [
        span(place.first_cluster, place.last_cluster),
        from,
        span(place.first_sector, place.last_sector),
        bytes(place.offset, run.length),
        link_text(run).unwrap_or_else(|| state.to_owned()),
    ]
}

fn link_text(run: &RunReport) -> Option<String> {
    let Link { value, offset, meaning } = run.link.as_ref()?;
    Some(format!("{:#x} at {:#x}: {meaning}", (*value)?, (*offset)?))
}

fn bytes(offset: u64, length: u64) -> String {
    format!("{offset:#x}-{:#x}", offset.saturating_add(length.saturating_sub(1)))
}

fn span(first: u64, last: u64) -> String {
    if first == last { first.to_string() } else { format!("{first}-{last}") }
}
