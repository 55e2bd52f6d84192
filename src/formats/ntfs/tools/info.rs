//! What `info` shows of an NTFS volume: its state, where its parts lie, and its boot sector.

use crate::device::{BlockDevice, Window};
use crate::driver::VolumeOptions;
use crate::error::{Result, damaged};
use crate::formats::ntfs::bitmap::Bitmap;
use crate::formats::ntfs::layout::boot::BootSector;
use crate::formats::ntfs::layout::geometry::Geometry;
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::recognize::Boot;
use crate::formats::ntfs::state::State;
use crate::formats::ntfs::volume::Volume;
use crate::jobs::description::{ClusterCounts, Description, Field, Fields};
use crate::partition::Region;

/// The files that are shown as regions.
const STRUCTURES: [(RecordNumber, &str); 6] = [
    (RecordNumber::BOOT, "$Boot"),
    (RecordNumber::MFT, "$MFT"),
    (RecordNumber::MFT_MIRROR, "$MFTMirr"),
    (RecordNumber::LOG_FILE, "$LogFile"),
    (RecordNumber::BITMAP, "$Bitmap"),
    (RecordNumber::UPCASE, "$UpCase"),
];
/// A file in more runs than this has only its first ones shown.
const MAX_RUNS: usize = 16;

pub(crate) fn describe(window: Window, options: &VolumeOptions) -> Result<Description> {
    let boot = Boot::find(Region::whole(&window))?;
    let boot = boot.ok_or_else(|| damaged("the boot sector is cut off"))?;
    let mut report = Description {
        serial: Some(format!("{:016X}", boot.sector.volume_serial_number.get())),
        boot_sector: boot_sector(&boot.sector),
        ..Description::default()
    };
    let read = Volume::open(window, options.cache_size).and_then(|volume| {
        report.problems.extend(volume.mft.problems.iter().cloned());
        report.problems.extend(volume.check_root().err().map(|flaw| flaw.to_string()));
        add_regions(&volume, &mut report);
        add_state(&volume, &mut report);
        report.label = volume.label().unwrap_or_else(|error| {
            report.problems.push(format!("$Volume: {error}"));
            None
        });
        count_clusters(&volume)
    });
    report.clusters = read.map_err(|error| report.problems.push(error.to_string())).ok();
    Ok(report)
}

fn add_regions(volume: &Volume, report: &mut Description) {
    let Geometry { sector_size, cluster_size, volume_size, .. } = volume.disk().geometry;
    report.sector_size = sector_size;
    for (number, name) in STRUCTURES {
        let Ok(file) = volume.file(number) else { continue };
        let runs = file.data().map_or(&[][..], |data| data.runs());
        let name = match runs.len() {
            ..=MAX_RUNS => name.to_owned(),
            count => format!("{name} (one of {count} runs)"),
        };
        for clusters in runs.iter().take(MAX_RUNS).filter_map(|run| run.clusters()) {
            report
                .regions
                .push((name.clone(), clusters.start * cluster_size..clusters.end * cluster_size));
        }
    }
    let backup = volume_size..volume_size + u64::from(sector_size);
    if backup.end <= volume.disk().storage.device().size() {
        report.regions.push(("backup boot sector".to_owned(), backup));
    }
    report.regions.sort_by_key(|(_, bytes)| bytes.start);
}

fn add_state(volume: &Volume, report: &mut Description) {
    let (state, records) = (State::of(volume), volume.mft.record_count());
    let version = state.information.map(|it| format!("{}.{}", it.major_ver, it.minor_ver));
    report.summary = vec![
        ("Version", version.clone().unwrap_or("unknown".to_owned())),
        ("State", state.signs().unwrap_or("clean".to_owned())),
        ("MFT records", records.to_string()),
    ];
    report.details = vec![
        ("version", version.map_or(Field::Absent, Field::Text)),
        ("dirty", Field::Flag(state.is_dirty())),
        ("hibernated", Field::Flag(state.is_hibernated)),
        ("journal_unclean", Field::Flag(state.is_log_unclean)),
        ("mft_records", Field::Number(records)),
    ];
}

/// A bad cluster is in use in the bitmap, and belongs to a stream of `$BadClus`.
fn count_clusters(volume: &Volume) -> Result<ClusterCounts> {
    let geometry = &volume.disk().geometry;
    let (cluster_size, total) = (geometry.cluster_size, geometry.cluster_count);
    let taken = Bitmap::open(&volume.mft)?.count_used()?;
    let file = volume.file(RecordNumber::BAD_CLUSTERS).ok();
    let runs = file.iter().flat_map(|it| it.named_streams()).flat_map(|(_, stream)| stream.runs());
    let bad = runs.filter(|run| run.lcn.is_some()).fold(0, |sum, run| taken.min(sum + run.length));
    Ok(ClusterCounts { cluster_size, total, used: taken - bad, free: total - taken, bad })
}

fn boot_sector(boot: &BootSector) -> Fields {
    // No real size is 0, so that stands for one too large to write.
    let size = |value: Option<u64>| Field::Number(value.unwrap_or(0));
    vec![
        ("bytes_per_sector", Field::number(boot.bytes_per_sector)),
        ("sectors_per_cluster", size(boot.cluster_sectors())),
        ("cluster_size", size(boot.cluster_size())),
        ("media", Field::code(boot.media_type)),
        ("sectors_per_track", Field::number(boot.sectors_per_track)),
        ("heads", Field::number(boot.heads)),
        ("hidden_sectors", Field::number(boot.hidden_sectors)),
        ("total_sectors", Field::number(boot.number_of_sectors)),
        ("mft_cluster", Field::number(boot.mft_lcn)),
        ("mft_mirror_cluster", Field::number(boot.mftmirr_lcn)),
        ("record_size", size(boot.record_size())),
        ("index_block_size", size(boot.index_block_size())),
    ]
}
