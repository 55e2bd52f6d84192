//! The sectors that a disk starts with: its MBR, and the boot sector of each volume. They are
//! decoded however damaged they are.

use std::path::Path;

use serde::Serialize;
use zerocopy::FromBytes;

use super::looking::Looking;
use crate::device::{
    Access, Image, SECTOR_SIZE, Selector, VolumeName, Window, counted, human_size,
};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{Choice, Content, DiskLayout, FORMATS};
use crate::jobs::inspection::{BootSectors, SectorReport, demand};
use crate::partition::layout::mbr::{Chs, Mbr, MbrEntry};
use crate::partition::{Region, Scheme};

const CODE_SIZE: usize = std::mem::offset_of!(Mbr, disk_id);

#[derive(Serialize)]
pub(crate) struct BootReport {
    /// It has no sectors if the disk has no partition table.
    pub table: BootSectors,
    pub volumes: Vec<VolumeBoot>,
}

#[derive(Serialize)]
pub(crate) struct VolumeBoot {
    pub partition: Option<u32>,
    pub offset: u64,
    #[serde(rename = "type")]
    pub type_name: &'static str,
    /// What is there, in words that read well after "holds".
    #[serde(skip)]
    pub content: String,
    #[serde(flatten)]
    pub found: BootSectors,
}

impl BootReport {
    /// Decodes the table, and the chosen volume or else each one. Fails if there is nothing to decode.
    pub fn read(path: &Path, options: &VolumeOptions, looking: Looking) -> Result<Self> {
        options.validate()?;
        let name = VolumeName::parse(path, options.selector)?;
        let image = Image::open(name.image(), Access::Read)?;
        let layout = DiskLayout::of(&image);
        let mut table = table_sectors(Region::whole(&image), layout.as_ref(), &name)?;
        let names = match &layout {
            _ if name.selector != Selector::Automatic => vec![name.clone()],
            Ok(DiskLayout { content: Content::Table(_), table: Some(table), size }) => {
                let listed = table.partitions.iter();
                let present = listed.filter(|it| !it.is_extended() && it.range.start < *size);
                present.map(|it| name.with(Selector::Partition(it.number))).collect()
            }
            Ok(layout) if layout.content.certain_format().is_some() => {
                layout.volumes(&name).into_iter().map(|it| it.name).collect()
            }
            _ => Vec::from_iter(table.sectors.is_empty().then(|| name.clone())),
        };
        let mut volumes = Vec::new();
        for name in names {
            let must_decode = table.sectors.is_empty();
            match looking.at(&name, |window, place| volume(&window, &place, options, must_decode)) {
                // One partition that cannot be read must not hide the table and the others.
                Err(error) if error.kind() == ErrorKind::Io && !must_decode => {
                    table.problems.push(error.about(&name).to_string());
                }
                volume => volumes.push(volume?),
            }
        }
        Ok(Self { table, volumes })
    }
}

fn volume(
    window: &Window,
    place: &Choice,
    options: &VolumeOptions,
    must_decode: bool,
) -> Result<VolumeBoot> {
    let (region, content) =
        (Region::whole(window.disk()).part(place.range.clone()), &place.content);
    // FAT has no magic number, and takes the slightest sign for its own, so it is asked last.
    let formats = FORMATS.iter().rev().filter(|format| match content {
        Content::Claimed(own, _) => own.name() == format.name(),
        _ => !content.is_recognized(),
    });
    let found = formats.filter_map(|it| it.boot_sectors(region, options).transpose()).next();
    let found = match found.transpose()? {
        Some(mut found) => {
            found.problems.extend(place.shortfalls());
            found
        }
        None => {
            let mut reason = "only the boot sectors of FAT and exFAT are decoded".to_owned();
            if content.certain_format().is_some() {
                reason +=
                    &format!("; `{}` shows the fields of this one", place.name.command("info"));
            } else if must_decode {
                return Err(place.refusal(window.disk()));
            }
            if must_decode {
                let message = format!("holds {content} and no MBR, and {reason}");
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            reason[..1].make_ascii_uppercase();
            BootSectors { notes: vec![reason + "."], ..BootSectors::default() }
        }
    };
    let (partition, offset) = (place.name.partition(), place.range.start);
    Ok(VolumeBoot {
        partition,
        offset,
        type_name: content.type_name(),
        content: content.to_string(),
        found,
    })
}

/// The MBR and the EBRs, if the disk has a table or what is left of one.
fn table_sectors(
    disk: Region,
    layout: std::result::Result<&DiskLayout, &Error>,
    name: &VolumeName,
) -> Result<BootSectors> {
    let mut found = BootSectors::default();
    let table = layout.ok().and_then(|layout| layout.table.as_ref());
    let sector_size = table.map_or(disk.sector_size(), |table| table.sector_size);
    let mut places = vec![0];
    match (layout, table) {
        (_, Some(table)) => {
            found.problems.clone_from(&table.problems);
            found.problems.extend(layout.iter().flat_map(|layout| layout.overlaps(name)));
            if table.scheme() == Scheme::Mbr {
                places = table.structures.iter().map(|(_, bytes)| bytes.start).collect();
            } else {
                let info = name.with(Selector::Automatic).command("info");
                found.notes.push(format!("The real table is a GPT, which `{info}` lists."));
            }
        }
        (Err(error), _) => found.problems.push(error.to_string()),
        (Ok(layout), None) if !layout.content.is_recognized() => {
            let Some(start) = first_partition(disk)? else { return Ok(found) };
            let command = name.with(Selector::Offset(start)).command("inspect --boot");
            found.problems.push(format!(
                "this is no valid MBR, so its partitions do not count; `{command}` decodes the first"
            ));
        }
        (Ok(_), None) => return Ok(found),
    }
    for at in places {
        let (kind, title) = if at == 0 { ("mbr", "MBR") } else { ("ebr", "EBR") };
        let sector = SectorReport::read(disk, (at, sector_size), kind, title)?;
        found.sectors.extend(sector.map(|it| with_table_fields(it, sector_size, disk.size)));
    }
    Ok(found)
}

/// The byte where the first partition would start, if the first sector were valid as an MBR. The
/// code and text of a boot sector give numbers far beyond any disk.
fn first_partition(disk: Region) -> Result<Option<u64>> {
    let entries = disk.read_as::<Mbr>(0)?.into_iter().flat_map(|mbr| mbr.entries);
    let bytes = |sectors: u32| u64::from(sectors) * disk.sector_size();
    let fits = |(start, size): &(u64, u64)| *start > 0 && *size > 0 && start + size <= disk.size;
    let places = entries.map(|entry| (bytes(entry.start.get()), bytes(entry.sectors.get())));
    Ok(places.filter(fits).map(|(start, _)| start).next())
}

fn with_table_fields(mut sector: SectorReport, sector_size: u64, disk_size: u64) -> SectorReport {
    let Ok(mbr) = Mbr::read_from_bytes(&sector.bytes[..SECTOR_SIZE]) else { return sector };
    let is_ebr = sector.offset > 0;
    sector.code_until(CODE_SIZE, "boot code");
    sector.number(4, "disk id", |it| format!("{it:#010x}"));
    sector.reserved(2, "reserved");
    for (number, entry) in (1..).zip(mbr.entries) {
        let name = |field: &str| format!("entry {number} {field}").trim_end().to_owned();
        if zerocopy::IntoBytes::as_bytes(&entry).iter().all(|&byte| byte == 0) {
            sector.field(size_of::<MbrEntry>(), &name(""), |_| "unused".to_owned());
            continue;
        }
        let chs = |it: Chs| {
            let beyond = if it.is_saturated() { ", or beyond" } else { "" };
            format!(
                "cylinder {}, head {}, sector {}{beyond}",
                it.cylinder(),
                it.head(),
                it.sector()
            )
        };
        sector.number(1, &name("status"), |it| match it {
            0 => "not active".to_owned(),
            _ => demand(entry.is_active(), "active: the one to boot", "0x00 or 0x80"),
        });
        sector.field(3, &name("first CHS"), |_| chs(entry.first));
        sector.number(1, &name("type"), |_| entry.type_name().unwrap_or("unknown").to_owned());
        sector.field(3, &name("last CHS"), |_| chs(entry.last));
        sector.number(4, &name("start"), |it| match it * sector_size {
            _ if is_ebr && entry.is_extended() => format!("sector {it} of the extended partition"),
            _ if is_ebr => format!("{} after this one", counted(it, "sector")),
            byte if byte >= disk_size => format!("sector {it}, past the end of the image"),
            byte => format!("sector {it}, at {byte:#x}"),
        });
        sector.number(4, &name("length"), |it| {
            format!("{} ({})", counted(it, "sector"), human_size(it * sector_size))
        });
    }
    sector.signature("signature");
    sector
}
