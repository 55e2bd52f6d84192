//! Changing the boot sector with one write.
//!
//! Its checksum lies in another sector, and Linux mounts no volume on which the two disagree. So some
//! bytes of the padding behind the boot code are chosen to keep the checksum as it is. A volume that
//! has a boot program gets its padding back at the end of the job.
//!
//! With no padding, the backup region is written first, and serves while the main one is torn.

use std::mem::offset_of;
use std::ops::Range;

use zerocopy::FromBytes;

use crate::cluster::{Plan, Step};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::boot::{
    BootSector, REGION_SECTORS, Region, boot_checksum, fill_checksum_sector,
};
use crate::formats::exfat::layout::checksum::sum32;

/// The bytes that can make up for a change. They end where a partition table would start.
const SPARE: Range<usize> = 382..446;
/// So many bytes before them have to be padding too.
const MARGIN: usize = 16;
/// Boot code of no more bytes than this can only give up, and is no program.
const STUB: usize = 16;

/// Where the spare bytes are not zero: four make the sum all ones, one clears it, and four set it.
const FILLING: [usize; 4] = [0, 8, 16, 24];
const CLEARING: usize = 25;
const SETTING: [usize; 4] = [39, 47, 55, 63];

/// Plans a `change` of the fields that the checksum covers, in both regions.
pub(crate) fn plan_boot_change(
    disk: &Disk,
    plan: &mut Plan<TablePatch>,
    change: impl FnOnce(&mut BootSector),
) -> Result<()> {
    let mut region = main_region(disk)?;
    let sum = boot_checksum(&region[..SPARE.end]);
    if let Ok((boot, _)) = BootSector::mut_from_prefix(&mut region) {
        change(boot);
    }
    let backup_step = match padding(&region) {
        Some(byte) => {
            keep_sum(&mut region, byte, sum);
            Step::Parents
        }
        None => Step::Links,
    };
    fill_checksum_sector(&mut region);
    // The committer keeps the flags.
    const FLAGS: usize = offset_of!(BootSector, volume_flags);
    plan.write(Step::Entries, 0, &region[..FLAGS]);
    plan.write(Step::Entries, FLAGS as u64 + 2, &region[FLAGS + 2..]);
    region[FLAGS..][..2].fill(0);
    plan.write(backup_step, Region::Backup.offset(disk.geometry.sector_size), &region);
    Ok(())
}

/// Gives a boot program its padding back. This is the one change that takes two sectors.
pub(super) fn restore_padding(disk: &Disk) -> Result<()> {
    let mut region = main_region(disk)?;
    let Some(byte) = padding(&region).filter(|&it| region[SPARE].iter().any(|&other| other != it))
    else {
        return Ok(());
    };
    region[SPARE].fill(byte);
    if region[offset_of!(BootSector, boot_code) + STUB..SECTOR_SIZE - 2]
        .iter()
        .all(|&it| it == byte)
    {
        return Ok(());
    }
    fill_checksum_sector(&mut region);
    let mut backup = region.clone();
    backup[offset_of!(BootSector, volume_flags)..][..2].fill(0);
    disk.write_dirty_flag(true, None).and_then(|()| disk.flush())?;
    disk.write_metadata(&backup, Region::Backup.offset(disk.geometry.sector_size))?;
    disk.flush()?;
    disk.write_metadata(&region, 0).and_then(|()| disk.flush())
}

fn main_region(disk: &Disk) -> Result<Vec<u8>> {
    let mut region = vec![0; (REGION_SECTORS * disk.geometry.sector_size) as usize];
    disk.read(&mut region, 0).map(|()| region)
}

/// The byte that pads the boot code, if the spare bytes hold that or what [`keep_sum`] has put there.
fn padding(sector: &[u8]) -> Option<u8> {
    let byte = sector[SPARE.start - 1];
    let is_plain = |bytes: &[u8]| bytes.iter().all(|&it| it == byte);
    let is_chosen = |at| FILLING.contains(&at) || SETTING.contains(&at);
    let is_ours = sector[SPARE]
        .iter()
        .enumerate()
        .all(|(at, &it)| is_chosen(at) || it == u8::from(at == CLEARING));
    (is_plain(&sector[SPARE.start - MARGIN..SPARE.start]) && (is_ours || is_plain(&sector[SPARE])))
        .then_some(byte)
}

/// Fills the spare bytes so that the checksum up to their end is `wanted`. It rotates by a bit for
/// each byte, so bytes that are eight apart reach all of it.
fn keep_sum(sector: &mut [u8], padding: u8, wanted: u32) {
    sector[SPARE].fill(padding);
    if boot_checksum(&sector[..SPARE.end]) == wanted {
        return;
    }
    let mut sum = boot_checksum(&sector[..SPARE.start]);
    for (at, byte) in sector[SPARE].iter_mut().enumerate() {
        *byte = match at {
            _ if FILLING.contains(&at) => !sum.rotate_right(1) as u8,
            _ if SETTING.contains(&at) => wanted.rotate_left((SPARE.len() - 1 - at) as u32) as u8,
            _ => u8::from(at == CLEARING),
        };
        sum = sum32(sum, &[*byte]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_sum_can_be_kept_and_the_padding_is_still_known() {
        let mut random = fastrand::Rng::with_seed(1);
        for byte in [0, 0xF4].repeat(200) {
            let (mut sector, wanted) = ([byte; SECTOR_SIZE], random.u32(..));
            random.fill(&mut sector[..300]);
            keep_sum(&mut sector, byte, wanted);
            assert_eq!(
                (boot_checksum(&sector[..SPARE.end]), padding(&sector)),
                (wanted, Some(byte))
            );
            random.fill(&mut sector[400..410]);
            assert_eq!(padding(&sector), None);
        }
    }
}
