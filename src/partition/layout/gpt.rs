//! The GUID partition table (GPT). Everything is there twice:
//!
//! ```text
//! | protective MBR | header | entries | partitions … | entries | backup header |
//! ```

use std::fmt;
use std::mem::offset_of;
use std::ops::Range;

use uuid::fmt::Hyphenated;
use uuid::{Builder, Uuid};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

/// Stored with its first three groups little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct Guid([u8; 16]);

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct GptHeader {
    pub signature: [u8; 8],
    pub revision: U32,
    pub header_size: U32,
    pub header_crc: U32,
    pub reserved: U32,
    pub this_sector: U64,
    pub other_sector: U64,
    pub first_usable: U64,
    pub last_usable: U64,
    pub disk_id: Guid,
    pub entries_sector: U64,
    pub entry_count: U32,
    pub entry_size: U32,
    pub entries_crc: U32,
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct GptEntry {
    pub type_id: Guid,
    pub id: Guid,
    pub first_sector: U64,
    pub last_sector: U64,
    pub attributes: U64,
    pub name: [U16; 36],
}

const _: () = assert!(size_of::<GptHeader>() == 92 && size_of::<GptEntry>() == 128);

impl Guid {
    pub const BASIC_DATA: Self = Self::new(0xEBD0A0A2_B9E5_4433_87C0_68B6B72699C7);
    pub const EFI_SYSTEM: Self = Self::new(0xC12A7328_F81F_11D2_BA4B_00A0C93EC93B);
    /// The Boot Loader Specification's partition for kernels.
    pub const EXTENDED_BOOT: Self = Self::new(0xBC13C2FF_59E6_4262_A352_B275FD6F7172);
    pub const WINDOWS_RECOVERY: Self = Self::new(0xDE94BBA4_06D1_4D40_A16A_BFD50179D6AC);

    /// The GUID that is written with the same hexadecimal digits as `number`.
    pub const fn new(number: u128) -> Self {
        Self(Uuid::from_u128(number).to_bytes_le())
    }

    /// A version 4 GUID made of random bits.
    pub const fn from_random(bits: u128) -> Self {
        Self(Builder::from_random_bytes(bits.to_be_bytes()).into_uuid().to_bytes_le())
    }

    const fn number(self) -> u128 {
        Uuid::from_bytes_le(self.0).as_u128()
    }

    /// Reads the usual five groups, in either case. All zeros mark an unused entry, and are no GUID.
    pub fn parse(text: &str) -> Option<Self> {
        let uuid = text.parse::<Hyphenated>().ok()?.into_uuid();
        (!uuid.is_nil()).then(|| Self(uuid.to_bytes_le()))
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:X}", Uuid::from_bytes_le(self.0))
    }
}

impl GptHeader {
    const SIGNATURE: [u8; 8] = *b"EFI PART";
    /// The least room for entries that the standard allows, and what every tool leaves.
    pub const USUAL_ENTRIES_SIZE: usize = 128 * size_of::<GptEntry>();

    /// The primary and the backup header for `entries`: the whole array, in whole sectors. Each
    /// goes to its `this_sector`, and a copy of the array to its `entries_sector`. The disk must
    /// have room for them.
    pub fn pair(disk_id: Guid, disk_sectors: u64, sector_size: u32, entries: &[u8]) -> [Self; 2] {
        let array_sectors = (entries.len() as u64).div_ceil(sector_size.into());
        let last = disk_sectors - 1;
        [(1, last, 2), (last, 1, last - array_sectors)].map(|(this, other, array)| {
            let mut header = Self {
                signature: Self::SIGNATURE,
                revision: 0x1_0000.into(),
                header_size: (size_of::<Self>() as u32).into(),
                this_sector: this.into(),
                other_sector: other.into(),
                first_usable: (2 + array_sectors).into(),
                last_usable: (last - array_sectors - 1).into(),
                disk_id,
                entries_sector: array.into(),
                entry_count: ((entries.len() / size_of::<GptEntry>()) as u32).into(),
                entry_size: (size_of::<GptEntry>() as u32).into(),
                entries_crc: crc32fast::hash(entries).into(),
                ..Self::new_zeroed()
            };
            header.header_crc = crc32fast::hash(header.as_bytes()).into();
            header
        })
    }

    /// The header in `sector`, which is the disk's sector `number`, if it is sound.
    pub fn parse(sector: &[u8], number: u64) -> Option<Self> {
        let (header, _) = Self::read_from_prefix(sector).ok()?;
        let mut covered = sector.get(..header.header_size.get() as usize)?.to_vec();
        covered.get_mut(..size_of::<Self>())?[offset_of!(Self, header_crc)..][..4].fill(0);
        let is_sound = header.signature == Self::SIGNATURE
            && header.header_crc.get() == crc32fast::hash(&covered)
            && header.this_sector.get() == number
            && header.entry_size.get() as usize >= size_of::<GptEntry>();
        is_sound.then_some(header)
    }

    /// The `sector` of a sound header, with these fields and the checksum for them.
    pub fn stored_in(mut self, sector: &[u8]) -> Vec<u8> {
        let mut sector = sector.to_vec();
        self.header_crc.set(0);
        sector[..size_of::<Self>()].copy_from_slice(self.as_bytes());
        self.header_crc.set(crc32fast::hash(&sector[..self.header_size.get() as usize]));
        sector[..size_of::<Self>()].copy_from_slice(self.as_bytes());
        sector
    }

    pub fn entries_size(&self) -> u64 {
        u64::from(self.entry_count.get()) * u64::from(self.entry_size.get())
    }

    /// The entries in `array`, used or not, if it has the right checksum.
    pub fn entries(&self, array: &[u8]) -> Option<Vec<GptEntry>> {
        let entries = array.chunks((self.entry_size.get() as usize).max(1));
        let entries = entries.map(|bytes| Some(GptEntry::read_from_prefix(bytes).ok()?.0));
        (self.entries_crc.get() == crc32fast::hash(array)).then(|| entries.collect())?
    }
}

impl GptEntry {
    /// A partition on `sectors`, which is not empty. A long name is cut.
    pub fn new(type_id: Guid, id: Guid, sectors: Range<u64>, name: &str) -> Self {
        let (first_sector, last_sector) = (sectors.start.into(), (sectors.end - 1).into());
        let mut entry = Self { type_id, id, first_sector, last_sector, ..Self::new_zeroed() };
        entry.name.iter_mut().zip(name.encode_utf16()).for_each(|(slot, unit)| slot.set(unit));
        entry
    }

    pub fn is_used(&self) -> bool {
        self.type_id.number() != 0
    }

    /// The "legacy BIOS bootable" attribute, which stands for the MBR's active flag.
    pub fn is_active(&self) -> bool {
        self.attributes.get() & 1 << 2 != 0
    }

    pub fn name(&self) -> String {
        let units = self.name.map(U16::get);
        String::from_utf16_lossy(units.split(|&unit| unit == 0).next().unwrap_or_default())
    }

    /// What the type claims, for the common ones.
    pub fn type_name(&self) -> Option<&'static str> {
        Some(match self.type_id.number() {
            _ if self.type_id == Guid::BASIC_DATA => "basic data",
            _ if self.type_id == Guid::EFI_SYSTEM => "EFI system",
            0x21686148_6449_6E6F_744E_656564454649 => "BIOS boot",
            0xE3C9E316_0B5C_4DB8_817D_F92DF00215AE => "Microsoft reserved",
            _ if self.type_id == Guid::WINDOWS_RECOVERY => "Windows recovery",
            0x0FC63DAF_8483_4772_8E79_3D69D8477DE4 => "Linux",
            0x4F68BCE3_E8CD_4DB1_96E7_FBCAF984B709 => "Linux root",
            _ if self.type_id == Guid::EXTENDED_BOOT => "Linux boot",
            0x0657FD6D_A4AB_43C4_84E5_0933C84B4F4F => "Linux swap",
            0xE6D6D379_F507_44C2_A23C_238F2A3DF928 => "Linux LVM",
            0x48465300_0000_11AA_AA11_00306543ECAC => "Apple HFS",
            0x7C3457EF_0000_11AA_AA11_00306543ECAC => "Apple APFS",
            _ => return None,
        })
    }
}
