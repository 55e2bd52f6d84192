//! The fields of a boot sector that a user may set without changing the volume's layout.

use std::mem::offset_of;

use zerocopy::{IntoBytes, transmute};

use crate::error::Result;
use crate::formats::fat::layout::boot::{BootSector, ExtendedBpb};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::{BootFields, invalid};
use crate::partition::layout::mbr::{Chs, Mbr, MbrEntry, Tracks};

pub(super) const FIXED_DISK_MEDIA: u8 = 0xF8;
/// The BIOS numbers floppy drives from 0, and hard disks from here.
pub(super) const FIRST_HARD_DISK: u8 = 0x80;

/// Sets the `fields` that are given. The others stay as the layout has them.
pub(super) fn apply(fields: BootFields, boot: &mut BootSector, fat_type: FatType) -> Result<()> {
    fields.hidden_sectors.inspect(|&it| boot.bpb.hidden_sectors.set(it));
    if let Some((heads, sectors_per_track)) = fields.geometry {
        boot.bpb.heads.set(heads);
        boot.bpb.sectors_per_track.set(sectors_per_track);
    }
    boot.bpb.media = fields.media.unwrap_or(boot.bpb.media);
    let drive_for = |media| if media == FIXED_DISK_MEDIA { FIRST_HARD_DISK } else { 0 };
    if let Some(number) = fields.drive_number.or(fields.media.map(drive_for)) {
        let field = ExtendedBpb::offset(fat_type) + offset_of!(ExtendedBpb, drive_number);
        boot.as_mut_bytes()[field] = number;
    }
    match fields.backup_sector {
        Some(sector) if fat_type == FatType::Fat32 => set_backup_sector(boot, sector)?,
        Some(_) => log::warn!("-b has no effect: {fat_type} has no backup boot sector"),
        None => {}
    }
    Ok(())
}

fn set_backup_sector(boot: &mut BootSector, sector: u16) -> Result<()> {
    let reserved = boot.bpb.reserved_sectors.get();
    let problem = if sector == boot.fat32.fsinfo_sector.get() {
        "FSInfo is there".to_owned()
    } else if sector >= reserved {
        format!("only {reserved} sectors are reserved")
    } else {
        boot.fat32.backup_boot_sector.set(sector);
        return Ok(());
    };
    Err(invalid(format!("the backup boot sector cannot be sector {sector}: {problem}")))
}

/// Makes a boot sector its own MBR, with one partition that starts at sector 0. Windows looks for
/// a volume on a fixed disk only in a partition.
pub(super) fn with_own_table(boot: BootSector, fat_type: FatType, disk_id: u32) -> BootSector {
    let (bpb, sectors) = (boot.bpb, boot.bpb.total_sectors());
    let tracks = match (bpb.heads.get(), bpb.sectors_per_track.get()) {
        (heads @ ..255, count @ ..64) => {
            Some(Tracks { heads: heads as u8, sectors_per_track: count as u8 })
        }
        _ => None,
    };
    let last_sector = u64::from(sectors - 1);
    let last = tracks.and_then(|tracks| {
        let address = Chs::from_sector(last_sector, tracks);
        (address.to_sector(tracks) == Some(last_sector)).then_some(address)
    });
    // The older codes promise that the partition can be addressed by cylinder, system_area and sector.
    let type_code = match (fat_type, last) {
        (FatType::Fat32, _) => 0x0C,
        (_, None) => 0x0E,
        _ if sectors >= 1 << 16 => 0x06,
        (FatType::Fat12, _) => 0x01,
        (FatType::Fat16, _) => 0x04,
    };
    let entry = MbrEntry {
        status: MbrEntry::ACTIVE,
        last: last.unwrap_or(Chs::from_sector(u64::MAX, Tracks::USUAL)),
        ..MbrEntry::new(type_code, 0, sectors)
    };
    let Mbr { code, .. } = transmute!(boot);
    transmute!(Mbr { code, ..Mbr::new(disk_id, entry) })
}
