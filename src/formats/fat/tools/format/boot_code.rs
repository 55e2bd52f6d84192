//! Installing a user's program in the boot sector, for a BIOS to run.

use std::mem::offset_of;

use zerocopy::IntoBytes;

use crate::error::Result;
use crate::formats::fat::layout::boot::{BootSector, ExtendedBpb};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::invalid;

/// Takes the jump and the code of `sector` into `boot`, whose parameters lie between the two.
pub(super) fn install(sector: &[u8], boot: &mut BootSector, fat_type: FatType) -> Result<()> {
    let refuse = |problem: String| Err(invalid(format!("the boot code {problem}")));
    if sector.len() > size_of::<BootSector>() {
        return refuse("is longer than a boot sector, which has 512 bytes".to_owned());
    }
    let start = ExtendedBpb::offset(fat_type) + size_of::<ExtendedBpb>();
    let end = sector.len().min(offset_of!(BootSector, signature));
    let entry_point = match *sector {
        [0xEB, distance, _, ..] => 2 + isize::from(distance.cast_signed()),
        [0xE9, low, high, ..] => 3 + isize::from(i16::from_le_bytes([low, high])),
        _ => return refuse(format!("must start with a jump (EB or E9) to byte {start} or later")),
    };
    if !(0..end as isize).contains(&entry_point) {
        return refuse(format!("jumps to byte {entry_point}, outside its {end} bytes"));
    }
    if entry_point < start as isize {
        return refuse(format!(
            "jumps to byte {entry_point}, but the parameters of {fat_type} take the first {start} \
             bytes; use code that was made for {fat_type}"
        ));
    }
    boot.bpb.jump.copy_from_slice(&sector[..3]);
    let code = &mut boot.as_mut_bytes()[start..offset_of!(BootSector, signature)];
    code.fill(0);
    code[..end - start].copy_from_slice(&sector[start..end]);
    Ok(())
}
