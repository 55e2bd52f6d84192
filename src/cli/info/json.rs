//! The report for programs. Its keys are listed in docs/disks.md.

use serde_json::{Map, Value, json};

use super::entry::entry_fields;
use crate::formats::{Partition, Table};
use crate::jobs::description::{ClusterCounts, Description, Field, Fields};
use crate::partition::layout::mbr::Chs;
use crate::tools::info::{DiskInfo, VolumeInfo};

pub(super) fn disk(image: &str, disk: &DiskInfo) -> Value {
    let layout = disk.layout.as_ref();
    json!({
        "image": image,
        "size": disk.size,
        "content": layout.map_or("unknown", |layout| layout.content.type_name()),
        "table": layout.and_then(|layout| layout.table.as_ref()).map(table),
        "volumes": disk.volumes.iter().map(|it| volume(it, disk.is_default(it))).collect::<Vec<_>>(),
    })
}

fn table(table: &Table) -> Value {
    let tracks = table.tracks();
    json!({
        "type": table.scheme().to_string(),
        "id": table.id.to_string(),
        "sector_size": table.sector_size,
        "heads": tracks.map(|tracks| tracks.heads),
        "sectors_per_track": tracks.map(|tracks| tracks.sectors_per_track),
        "partitions": table.partitions.iter().map(|it| partition(it, table)).collect::<Vec<_>>(),
        "problems": table.problems,
    })
}

fn partition(partition: &Partition, table: &Table) -> Value {
    let entry = entry_fields(partition);
    let chs =
        |it: Chs| json!({ "cylinder": it.cylinder(), "head": it.head(), "sector": it.sector() });
    json!({
        "number": partition.number,
        "active": entry.is_active,
        "type": entry.type_code,
        "type_name": entry.type_name,
        "id": entry.id.map(|id| id.to_string()),
        "name": entry.name,
        "first_chs": entry.chs.map(|[first, _]| chs(first)),
        "last_chs": entry.chs.map(|[_, last]| chs(last)),
        "start_sector": partition.range.start / table.sector_size,
        "sectors": partition.size() / table.sector_size,
        "offset": partition.range.start,
        "size": partition.size(),
        "content": if partition.is_extended() { "extended" } else { partition.content.type_name() },
    })
}

fn volume(volume: &VolumeInfo, is_default: bool) -> Value {
    let (place, description) = (&volume.place, volume.description.as_ref());
    let boot_sector = description.map(|it| &it.boot_sector).filter(|it| !it.is_empty());
    let mut report = json!({
        "partition": place.name.partition(),
        "offset": place.range.start,
        "size": place.range.end - place.range.start,
        "type": place.content.type_name(),
        "default": is_default,
        "serial": description.and_then(|it| it.serial.as_ref()),
        "boot_sector": boot_sector.map(object),
        "problems": volume.problems,
        "warnings": volume.warnings,
    });
    if let Some(description) = description.filter(|it| !it.regions.is_empty()) {
        add_contents(&mut report, description);
    }
    report
}

/// Adds the keys of a volume of which more than the boot sector is known.
fn add_contents(report: &mut Value, description: &Description) {
    let regions = description.regions.iter().map(|(name, bytes)| {
        json!({ "name": name, "offset": bytes.start, "size": bytes.end - bytes.start })
    });
    report["label"] = json!(description.label);
    report["regions"] = regions.collect();
    for (key, field) in &description.details {
        report[key] = value(field);
    }
    report["space"] = json!(description.clusters.map(space));
}

fn object(fields: &Fields) -> Map<String, Value> {
    fields.iter().map(|(key, field)| (key.to_string(), value(field))).collect()
}

fn value(field: &Field) -> Value {
    match field {
        Field::Absent => Value::Null,
        Field::Flag(flag) => json!(flag),
        Field::Number(number) | Field::Code(number) => json!(number),
        Field::Text(text) => json!(text),
        Field::Group(fields) => object(fields).into(),
    }
}

fn space(ClusterCounts { cluster_size, total, used, free, bad }: ClusterCounts) -> Value {
    json!({
        "cluster_size": cluster_size,
        "clusters": total,
        "used_clusters": used,
        "free_clusters": free,
        "bad_clusters": bad,
        "total_bytes": total * cluster_size,
        "used_bytes": used * cluster_size,
        "free_bytes": free * cluster_size,
        "bad_bytes": bad * cluster_size,
    })
}
