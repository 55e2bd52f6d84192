//! The master boot record (MBR), and the extended boot records (EBRs) that share its form.

use std::ops::Range;

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Mbr {
    pub code: [u8; 440],
    pub disk_id: U32,
    pub reserved: [u8; 2],
    pub entries: [MbrEntry; 4],
    pub signature: [u8; 2],
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct MbrEntry {
    pub status: u8,
    pub first: Chs,
    pub type_code: u8,
    pub last: Chs,
    /// In an EBR, a partition counts from that EBR, and a link from the extended partition.
    pub start: U32,
    pub sectors: U32,
}

/// A sector's cylinder, head and number on its track, packed as the BIOS takes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct Chs([u8; 3]);

/// The shape that a disk is said to have, without which a [`Chs`] means nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tracks {
    pub heads: u8,
    pub sectors_per_track: u8,
}

const _: () = assert!(size_of::<Mbr>() == 512 && size_of::<MbrEntry>() == 16);

impl Mbr {
    pub const SIGNATURE: [u8; 2] = [0x55, 0xAA];

    /// A table of one partition, with no boot code.
    pub fn new(disk_id: u32, only: MbrEntry) -> Self {
        let mut mbr =
            Self { disk_id: disk_id.into(), signature: Self::SIGNATURE, ..Self::new_zeroed() };
        mbr.entries[0] = only;
        mbr
    }

    /// What stands before a GPT, so that older programs see a full disk.
    pub fn protective(disk_sectors: u64) -> Self {
        let sectors = u32::try_from(disk_sectors.saturating_sub(1)).unwrap_or(u32::MAX);
        Self::new(0, MbrEntry::new(MbrEntry::PROTECTIVE, 1, sectors))
    }

    /// For a boot sector that is its own MBR: has the entry of its volume follow that to a new length.
    pub fn follow_own_volume(&mut self, old_sectors: u32, new_sectors: u32) {
        let is_own = |it: &&mut MbrEntry| it.start.get() == 0 && it.sectors.get() == old_sectors;
        for entry in self.entries.iter_mut().filter(is_own) {
            let last = [(entry.last, u64::from(old_sectors).saturating_sub(1))];
            let tracks = Tracks::fitting(&last).filter(|_| !entry.last.is_saturated());
            entry.set_end(0, new_sectors.into(), tracks.unwrap_or(Tracks::USUAL));
        }
    }

    /// Linux's test. Boot sectors have the signature too, but mostly code or text for a status.
    pub fn is_valid(&self) -> bool {
        self.signature == Self::SIGNATURE
            && self.entries.iter().all(|entry| matches!(entry.status, 0 | MbrEntry::ACTIVE))
    }

    /// Whether the real table is a GPT. A hybrid MBR repeats some of its partitions.
    pub fn announces_gpt(&self) -> bool {
        self.signature == Self::SIGNATURE
            && self.entries.iter().any(|entry| entry.type_code == MbrEntry::PROTECTIVE)
    }
}

impl MbrEntry {
    /// The status of the partition to boot from.
    pub const ACTIVE: u8 = 0x80;
    /// The type of the entry that covers a GPT.
    pub const PROTECTIVE: u8 = 0xEE;
    pub const EFI_SYSTEM: u8 = 0xEF;

    /// An inactive partition, with CHS values for [`Tracks::USUAL`].
    pub fn new(type_code: u8, start: u32, sectors: u32) -> Self {
        let last = (u64::from(start) + u64::from(sectors)).saturating_sub(1);
        Self {
            status: 0,
            first: Chs::from_sector(start.into(), Tracks::USUAL),
            type_code,
            last: Chs::from_sector(last, Tracks::USUAL),
            start: start.into(),
            sectors: sectors.into(),
        }
    }

    /// Its sectors on the disk, if its start counts from sector `base`.
    pub fn sectors_from(&self, base: u64) -> Range<u64> {
        let start = base + u64::from(self.start.get());
        start..start + u64::from(self.sectors.get())
    }

    /// Has it end before sector `end` of the disk. Its start counts from sector `base`.
    pub fn set_end(&mut self, base: u64, end: u64, tracks: Tracks) {
        let sectors = end.saturating_sub(self.sectors_from(base).start);
        self.sectors.set(sectors.try_into().unwrap_or(u32::MAX));
        self.last = Chs::from_sector(end.saturating_sub(1), tracks);
    }

    /// As in Linux, the length decides: hybrid ISO images have a partition of type 0.
    pub fn is_used(&self) -> bool {
        self.sectors.get() != 0
    }

    pub fn is_active(&self) -> bool {
        self.status == Self::ACTIVE
    }

    pub fn is_extended(&self) -> bool {
        matches!(self.type_code, 0x05 | 0x0F | 0x85)
    }

    /// What the type code claims, for the common ones.
    pub fn type_name(&self) -> Option<&'static str> {
        Some(match self.type_code {
            0x01 => "FAT12",
            0x04 => "FAT16 under 32 MiB",
            0x05 | 0x0F | 0x85 => "extended",
            0x06 => "FAT16",
            0x07 => "NTFS or exFAT",
            0x0B => "FAT32",
            0x0C => "FAT32 LBA",
            0x0E => "FAT16 LBA",
            0x11 | 0x14 | 0x16 | 0x1B | 0x1C | 0x1E => "hidden FAT",
            0x17 => "hidden NTFS",
            0x27 => "Windows recovery",
            0x82 => "Linux swap",
            0x83 => "Linux",
            0x8E => "Linux LVM",
            0xA5 | 0xA6 | 0xA9 => "BSD",
            0xAF => "Apple HFS",
            Self::PROTECTIVE => "GPT protective",
            Self::EFI_SYSTEM => "EFI system",
            0xFD => "Linux RAID",
            _ => return None,
        })
    }
}

impl Tracks {
    /// What every partitioning tool has assumed since disks outgrew CHS.
    pub const USUAL: Self = Self { heads: 255, sectors_per_track: 63 };

    /// The largest shape at which each address is that of the sector beside it.
    pub fn fitting(addresses: &[(Chs, u64)]) -> Option<Self> {
        let with_heads =
            |heads| (1..=63).rev().map(move |sectors_per_track| Self { heads, sectors_per_track });
        let fits = |&tracks: &Self| {
            addresses.iter().all(|&(address, sector)| address.to_sector(tracks) == Some(sector))
        };
        (1..=255).rev().flat_map(with_heads).find(fits).filter(|_| !addresses.is_empty())
    }
}

impl Chs {
    const LAST_CYLINDER: u64 = 1023;

    /// The address of a logical sector, or the highest address if it lies beyond them all.
    pub fn from_sector(sector: u64, tracks: Tracks) -> Self {
        let heads = u64::from(tracks.heads.max(1));
        let per_track = u64::from(tracks.sectors_per_track.clamp(1, 63));
        let sector = sector.min((Self::LAST_CYLINDER + 1) * heads * per_track - 1);
        let (track, on_track) = (sector / per_track, sector % per_track + 1);
        let (cylinder, head) = (track / heads, track % heads);
        Self([head as u8, (cylinder >> 8 << 6 | on_track) as u8, cylinder as u8])
    }

    /// The logical sector, if a disk of that shape has this address.
    pub fn to_sector(self, tracks: Tracks) -> Option<u64> {
        let track = u64::from(self.cylinder()) * u64::from(tracks.heads) + u64::from(self.head());
        (self.head() < tracks.heads && (1..=tracks.sectors_per_track).contains(&self.sector()))
            .then(|| track * u64::from(tracks.sectors_per_track) + u64::from(self.sector()) - 1)
    }

    /// Whether this may stand for any sector beyond the reach of CHS.
    pub fn is_saturated(self) -> bool {
        u64::from(self.cylinder()) == Self::LAST_CYLINDER
    }

    pub fn cylinder(self) -> u16 {
        u16::from(self.0[1] >> 6) << 8 | u16::from(self.0[2])
    }

    pub fn head(self) -> u8 {
        self.0[0]
    }

    /// Counted from 1.
    pub fn sector(self) -> u8 {
        self.0[1] & 0x3F
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(address: Chs) -> (u16, u8, u8) {
        (address.cylinder(), address.head(), address.sector())
    }

    #[test]
    fn floppy_address_converts_both_ways() {
        let floppy = Tracks { heads: 2, sectors_per_track: 18 };
        assert_eq!(Chs([0, 6, 19]).to_sector(floppy), Some(689));
        assert_eq!(parts(Chs::from_sector(689, floppy)), (19, 0, 6));
        assert_eq!(Chs([2, 6, 19]).to_sector(floppy), None);
        assert_eq!(Chs([0, 0, 19]).to_sector(floppy), None);
    }

    #[test]
    fn new_entry_has_the_bytes_that_dos_wrote() {
        let entry =
            MbrEntry { status: MbrEntry::ACTIVE, ..MbrEntry::new(0x0B, 4_000_185, 5_012_280) };
        assert_eq!(entry.as_bytes(), b"\x80\0\x01\xF9\x0B\xFE\xBF\x30\xB9\x09\x3D\0\x38\x7B\x4C\0");
        assert_eq!((parts(entry.first), parts(entry.last)), ((249, 0, 1), (560, 254, 63)));
    }

    #[test]
    fn sector_beyond_chs_gets_the_highest_address() {
        assert_eq!(parts(Chs::from_sector(u64::MAX, Tracks::USUAL)), (1023, 254, 63));
    }
}
