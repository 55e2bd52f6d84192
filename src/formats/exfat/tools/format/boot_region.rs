//! The boot region of a new volume.

use zerocopy::{FromZeros, IntoBytes};

use crate::device::{BlockDevice, Window};
use crate::formats::exfat::disk::read_boot_region;
use crate::formats::exfat::layout::boot::{
    BootSector, EXTENDED_BOOT_SIGNATURE, OEM_SECTOR, REGION_SECTORS, Region, fill_checksum_sector,
};
use crate::formats::exfat::layout::geometry::Geometry;
use crate::jobs::formatting::NOT_BOOTABLE;
use crate::partition::layout::gpt::Guid;

/// The instruction `hlt`, with which the specification fills unused boot code.
const HALT: u8 = 0xF4;
const FIRST_HARD_DISK: u8 = 0x80;

/// The OEM sector has ten parameters of 48 bytes, such as the erase block size of a card.
pub(super) type OemParameters = [u8; 480];

/// The boot sector of a volume that starts at byte `start` of its disk. It has no serial yet.
pub(super) fn boot_sector(geometry: &Geometry, start: u64) -> BootSector {
    let sectors = |bytes: u64| bytes / u64::from(geometry.sector_size);
    let mut boot = BootSector {
        jump: BootSector::JUMP,
        name: BootSector::NAME,
        partition_offset: sectors(start).into(),
        volume_length: sectors(geometry.volume_size).into(),
        fat_offset: (sectors(geometry.fat_offset) as u32).into(),
        fat_length: (sectors(geometry.fat_size) as u32).into(),
        cluster_heap_offset: (sectors(geometry.data_offset) as u32).into(),
        cluster_count: geometry.cluster_count.into(),
        root_cluster: geometry.root.0.into(),
        revision: BootSector::REVISION.into(),
        bytes_per_sector_shift: geometry.sector_size.ilog2() as u8,
        sectors_per_cluster_shift: sectors(geometry.cluster_size.into()).ilog2() as u8,
        fat_count: geometry.fat_count,
        drive_select: FIRST_HARD_DISK,
        signature: BootSector::SIGNATURE,
        ..BootSector::new_zeroed()
    };
    boot.boot_code.fill(HALT);
    boot.boot_code[..NOT_BOOTABLE.len()].copy_from_slice(&NOT_BOOTABLE);
    boot
}

/// All twelve sectors.
pub(super) fn boot_region(boot: &BootSector, oem_parameters: Option<&OemParameters>) -> Vec<u8> {
    let sector_size = 1 << boot.bytes_per_sector_shift;
    let mut region = vec![0; REGION_SECTORS as usize * sector_size];
    let (before_oem, oem) = region.split_at_mut(OEM_SECTOR as usize * sector_size);
    before_oem[..size_of::<BootSector>()].copy_from_slice(boot.as_bytes());
    for extended in before_oem.chunks_mut(sector_size).skip(1) {
        extended[sector_size - EXTENDED_BOOT_SIGNATURE.len()..]
            .copy_from_slice(&EXTENDED_BOOT_SIGNATURE);
    }
    if let Some(parameters) = oem_parameters {
        oem[..parameters.len()].copy_from_slice(parameters);
    }
    fill_checksum_sector(&mut region);
    region
}

/// The one parameter that an SD card has.
pub(super) fn flash_parameters(erase_block_size: u32) -> OemParameters {
    const FLASH: Guid = Guid::new(0x0A0C7E46_3399_4021_90C8_FA6D389C4BA2);
    let (mut all, own) = ([0; _], [FLASH.as_bytes(), &erase_block_size.to_le_bytes()].concat());
    all[..own.len()].copy_from_slice(&own);
    all
}

/// The OEM parameters of the exFAT volume that is on `device`, if there is one. They describe the
/// medium, so the specification has a new volume keep them.
pub(super) fn old_oem_parameters(device: &Window) -> Option<OemParameters> {
    let (_, old) = read_boot_region(device, Region::Main).ok()?;
    let mut parameters = OemParameters::new_zeroed();
    let offset = u64::from(OEM_SECTOR * old.sector_size);
    device.read_exact_at(&mut parameters, offset).ok().map(|()| parameters)
}
