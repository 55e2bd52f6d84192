//! The report for people.

use std::io::{Result, Write};

use super::entry::entry_fields;
use crate::cli::output::escaped;
use crate::device::{Selector, counted, human_size};
use crate::formats::{Content, Partition, Table, describe_partition};
use crate::jobs::description::{ClusterCounts, Description, Field};
use crate::partition::Scheme;
use crate::partition::layout::mbr::Chs;
use crate::tools::info::{DiskInfo, VolumeInfo};

pub(super) fn disk(out: &mut dyn Write, image: &str, disk: &DiskInfo) -> Result<()> {
    let content = disk.layout.as_ref().map_or(&Content::Unknown, |layout| &layout.content);
    writeln!(out, "{}: {}, holds {content}", escaped(image), size_with_bytes(disk.size))?;
    if let Some(table) = disk.layout.as_ref().and_then(|layout| layout.table.as_ref()) {
        partition_table(out, table)?;
    }
    disk.volumes.iter().try_for_each(|it| volume(out, it, disk.is_default(it)))
}

fn partition_table(out: &mut dyn Write, table: &Table) -> Result<()> {
    let (scheme, id, sector_size) = (table.scheme(), table.id, table.sector_size);
    write!(out, "\n{scheme} partition table: id {id}, {sector_size}-byte sectors")?;
    if let Some(tracks) = table.tracks() {
        write!(out, ", {} heads, {} sectors a track", tracks.heads, tracks.sectors_per_track)?;
    }
    writeln!(out)?;
    let own = if scheme == Scheme::Mbr { ["First CHS", "Last CHS"] } else { ["Name", "Id"] };
    let heading =
        ["Number", "Active", "Start", "Sectors", "Size", "Content", "Type", own[0], own[1]];
    let rows = table.partitions.iter().map(|partition| partition_row(partition, sector_size));
    match table.partitions.len() {
        0 => writeln!(out, "  No partitions")?,
        _ => columns(out, heading, rows, &[0, 2, 3, 4])?,
    }
    problems(out, &table.problems)
}

fn partition_row(partition: &Partition, sector_size: u64) -> [String; 9] {
    let entry = entry_fields(partition);
    let chs = |it: Chs| format!("{}/{}/{}", it.cylinder(), it.head(), it.sector());
    let id = entry.id.map(|id| id.to_string());
    let [one, other] =
        entry.chs.map_or([entry.name, id].map(Option::unwrap_or_default), |it| it.map(chs));
    [
        partition.number.to_string(),
        if entry.is_active { "yes" } else { "no" }.to_owned(),
        (partition.range.start / sector_size).to_string(),
        (partition.size() / sector_size).to_string(),
        human_size(partition.size()),
        describe_partition(partition),
        match (entry.type_name, entry.chs) {
            (Some(name), Some(_)) => format!("{} {name}", entry.type_code),
            (Some(name), None) => name.to_owned(),
            (None, _) => entry.type_code,
        },
        escaped(&one).into_owned(),
        other,
    ]
}

fn volume(out: &mut dyn Write, volume: &VolumeInfo, is_default: bool) -> Result<()> {
    let (content, start) = (&volume.place.content, volume.place.range.start);
    match volume.place.name.partition() {
        Some(number) => writeln!(out, "\nPartition {number}, at byte {start}")?,
        None => writeln!(out, "\nVolume at byte {start}")?,
    }
    line(out, "Type", &content.to_string())?;
    if content.format().is_some() && volume.place.name.selector != Selector::Automatic {
        let words = volume.place.name.words();
        line(
            out,
            "Opens",
            &format!("{}as {words}", if is_default { "by default, or " } else { "" }),
        )?;
    }
    let Some(description) = &volume.description else { return problems(out, &volume.problems) };
    line(out, "Serial", description.serial.as_deref().unwrap_or("none"))?;
    if let Some(clusters) = description.clusters {
        line(out, "Label", description.label.as_deref().unwrap_or("none"))?;
        description.summary.iter().try_for_each(|(caption, text)| line(out, caption, text))?;
        space(out, clusters)?;
    }
    problems(out, &volume.problems)?;
    volume.warnings.iter().try_for_each(|warning| line(out, "Warning", warning))?;
    boot_sector(out, description)?;
    if description.regions.is_empty() { Ok(()) } else { regions(out, description) }
}

fn space(out: &mut dyn Write, clusters: ClusterCounts) -> Result<()> {
    let ClusterCounts { cluster_size, total, used, free, bad } = clusters;
    line(out, "Cluster size", &size_with_bytes(cluster_size))?;
    for (name, count) in [("Total", total), ("Used", used), ("Free", free), ("Bad", bad)] {
        let size = size_with_bytes(count * cluster_size);
        line(out, name, &format!("{}, {size}", counted(count, "cluster")))?;
    }
    Ok(())
}

fn boot_sector(out: &mut dyn Write, description: &Description) -> Result<()> {
    writeln!(out, "\n  {}", description.superblock_name.unwrap_or("Boot sector"))?;
    description.remark.iter().try_for_each(|remark| writeln!(out, "  {remark}"))?;
    description.boot_sector.iter().try_for_each(|(key, value)| field(out, key, value))
}

/// A line whose caption is made from the JSON `key`.
fn field(out: &mut dyn Write, key: &str, value: &Field) -> Result<()> {
    let word = |word| match word {
        "fat" | "oem" | "mft" => word.to_uppercase(),
        "fsinfo" => "FSInfo".to_owned(),
        _ => word.to_owned(),
    };
    let mut name = key.split('_').map(word).collect::<Vec<_>>().join(" ");
    name[..1].make_ascii_uppercase();
    match value {
        Field::Absent => line(out, &name, "none"),
        Field::Flag(flag) => line(out, &name, if *flag { "yes" } else { "no" }),
        Field::Number(number) => line(out, &name, &number.to_string()),
        Field::Code(code) => line(out, &name, &format!("{code:#04x}")),
        Field::Text(text) => line(out, &name, text),
        Field::Group(fields) => fields.iter().try_for_each(|(key, value)| field(out, key, value)),
    }
}

fn regions(out: &mut dyn Write, description: &Description) -> Result<()> {
    let sector_size = u64::from(description.sector_size);
    let rows = description.regions.iter().map(|(name, bytes)| {
        let size = bytes.end - bytes.start;
        let [byte, sector, sectors] =
            [bytes.start, bytes.start / sector_size, size / sector_size].map(|it| it.to_string());
        [name.clone(), byte, sector, sectors, human_size(size)]
    });
    writeln!(out)?;
    columns(out, ["Region", "Byte", "Sector", "Sectors", "Size"], rows, &[1, 2, 3, 4])
}

fn problems(out: &mut dyn Write, problems: &[String]) -> Result<()> {
    problems.iter().try_for_each(|problem| line(out, "Problem", problem))
}

fn line(out: &mut dyn Write, name: &str, value: &str) -> Result<()> {
    writeln!(out, "{}", format!("  {name:<21}{}", escaped(value)).trim_end())
}

fn size_with_bytes(bytes: u64) -> String {
    if bytes < 1024 {
        format!("{bytes} bytes")
    } else {
        format!("{} ({bytes} bytes)", human_size(bytes))
    }
}

/// A table whose `numeric` columns are set to the right.
fn columns<const N: usize>(
    out: &mut dyn Write,
    heading: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    numeric: &[usize],
) -> Result<()> {
    let rows: Vec<_> = [heading.map(str::to_owned)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            if numeric.contains(&column) {
                format!("  {cell:>width$}")
            } else {
                format!("  {cell:width$}")
            }
        });
        writeln!(out, "{}", cells.collect::<String>().trim_end())
    })
}
