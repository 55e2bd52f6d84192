//! A partition table with one partition, which starts at 1 MiB, or where an SD card has it.

use zerocopy::{FromZeros, IntoBytes};

use super::mbr_program::MBR_PROGRAM;
use super::options::PartitionTable;
use super::sd_card::SdCard;
use crate::device::{BlockDevice, exact_size};
use crate::error::Result;
use crate::jobs::formatting::{Identity, NOT_BOOTABLE, invalid, write_at};
use crate::partition::layout::gpt::{GptEntry, GptHeader, Guid};
use crate::partition::layout::mbr::{Chs, Mbr, MbrEntry, Tracks};

const PARTITION_START: u64 = 1 << 20;
/// The partition is a whole number of these, so that it suits sectors of any size.
pub(super) const PARTITION_UNIT: u64 = 4096;
const GPT_LEGACY_BOOTABLE: u64 = 1 << 2;

#[derive(Clone, Copy)]
enum Kind {
    /// Without a code, the volume's type gives it.
    Mbr(Option<u8>),
    Gpt(Guid),
}

#[derive(Clone, Copy)]
pub(super) struct Table {
    kind: Kind,
    is_bootable: bool,
    pub card: Option<SdCard>,
    /// The byte where the partition starts.
    pub start: u64,
}

/// What a table says of its disk and its partition. Lengths are in bytes.
pub(super) struct TableFields {
    pub sector_size: u32,
    pub disk_size: u64,
    pub partition_size: u64,
    /// The MBR type that suits the volume.
    pub usual_code: u8,
    pub name: String,
    pub identity: Identity,
}

impl Table {
    pub fn new(
        table: PartitionTable,
        type_name: Option<&str>,
        is_bootable: bool,
        card: Option<SdCard>,
    ) -> Result<Self> {
        let name = type_name.unwrap_or("data").to_ascii_lowercase();
        let kind = match (table, &*name) {
            (PartitionTable::Mbr, "data") => Some(Kind::Mbr(None)),
            (PartitionTable::Mbr, "esp" | "efi") => Some(Kind::Mbr(Some(MbrEntry::EFI_SYSTEM))),
            (PartitionTable::Mbr, "xbootldr") => Some(Kind::Mbr(Some(0xEA))),
            (PartitionTable::Mbr, code) => parse_code(code).map(|code| Kind::Mbr(Some(code))),
            (PartitionTable::Gpt, "data") => Some(Kind::Gpt(Guid::BASIC_DATA)),
            (PartitionTable::Gpt, "esp" | "efi") => Some(Kind::Gpt(Guid::EFI_SYSTEM)),
            (PartitionTable::Gpt, "xbootldr") => Some(Kind::Gpt(Guid::EXTENDED_BOOT)),
            (PartitionTable::Gpt, guid) => Guid::parse(guid).map(Kind::Gpt),
        };
        let own = if table == PartitionTable::Mbr { "two hex digits such as 0c" } else { "a GUID" };
        let unknown = || {
            invalid(format!(
                "{name:?} is no type for a FAT or exFAT partition; give data, esp, xbootldr or {own}"
            ))
        };
        let start = card.map_or(PARTITION_START, |it| it.boundary_unit.into());
        Ok(Self { kind: kind.ok_or_else(unknown)?, is_bootable, card, start })
    }

    pub fn is_efi_system(&self) -> bool {
        matches!(self.kind, Kind::Mbr(Some(MbrEntry::EFI_SYSTEM)) | Kind::Gpt(Guid::EFI_SYSTEM))
    }

    /// The bytes of a disk that are not the partition's.
    pub fn overhead(&self) -> u64 {
        let backup = GptHeader::USUAL_ENTRIES_SIZE as u64 + PARTITION_UNIT;
        self.start + if matches!(self.kind, Kind::Gpt(_)) { backup } else { 0 }
    }

    /// The length of the partition on a disk of `disk_size` bytes.
    pub fn partition_size(&self, disk_size: u64, sector_size: u32) -> Result<u64> {
        let reach = u64::from(sector_size) << 32;
        if matches!(self.kind, Kind::Mbr(_)) && disk_size > reach {
            return Err(invalid(format!("an MBR reaches only {}; use a GPT", exact_size(reach))));
        }
        let unit = if self.card.is_some() { sector_size.into() } else { PARTITION_UNIT };
        Ok(disk_size.saturating_sub(self.overhead()) / unit * unit)
    }

    /// Sector 0 is written last, so that an unfinished table is never taken for one.
    pub fn write(&self, disk: &dyn BlockDevice, fields: &TableFields) -> Result<()> {
        let sector_size = u64::from(fields.sector_size);
        let end = self.start + fields.partition_size;
        let sectors = self.start / sector_size..end / sector_size;
        let mut mbr = match self.kind {
            Kind::Mbr(code) => {
                let (code, tracks) = match self.card {
                    Some(it) => (SdCard::partition_type(fields.usual_code, sectors.end), it.tracks),
                    None => (code.unwrap_or(fields.usual_code), Tracks::USUAL),
                };
                let [first, last] =
                    [sectors.start, sectors.end - 1].map(|it| Chs::from_sector(it, tracks));
                let length = (sectors.end - sectors.start) as u32;
                let status = if self.is_bootable { MbrEntry::ACTIVE } else { 0 };
                let entry = MbrEntry {
                    status,
                    first,
                    last,
                    ..MbrEntry::new(code, sectors.start as u32, length)
                };
                Mbr::new(fields.identity.number("disk"), entry)
            }
            Kind::Gpt(type_id) => {
                let id = Guid::from_random(fields.identity.bits("partition"));
                let mut entry = GptEntry::new(type_id, id, sectors, &fields.name);
                entry.attributes.set(if self.is_bootable { GPT_LEGACY_BOOTABLE } else { 0 });
                write_gpt(disk, entry, fields)?;
                Mbr::protective(fields.disk_size / sector_size)
            }
        };
        let code = if matches!(self.kind, Kind::Mbr(_)) { MBR_PROGRAM } else { &NOT_BOOTABLE };
        mbr.code[..code.len()].copy_from_slice(code);
        write_at(disk, mbr.as_bytes(), 0)
    }
}

fn write_gpt(disk: &dyn BlockDevice, only: GptEntry, fields: &TableFields) -> Result<()> {
    let mut entries =
        [GptEntry::new_zeroed(); GptHeader::USUAL_ENTRIES_SIZE / size_of::<GptEntry>()];
    entries[0] = only;
    let (id, sector_size) =
        (Guid::from_random(fields.identity.bits("disk")), u64::from(fields.sector_size));
    let headers =
        GptHeader::pair(id, fields.disk_size / sector_size, fields.sector_size, entries.as_bytes());
    headers.iter().try_for_each(|header| {
        write_at(disk, entries.as_bytes(), header.entries_sector.get() * sector_size)?;
        write_at(disk, header.as_bytes(), header.this_sector.get() * sector_size)
    })
}

/// Refuses the codes that would make the entry something other than a partition.
fn parse_code(text: &str) -> Option<u8> {
    let code = u8::from_str_radix(text.strip_prefix("0x").unwrap_or(text), 16).ok()?;
    let is_special =
        matches!(code, 0 | MbrEntry::PROTECTIVE) || MbrEntry::new(code, 1, 1).is_extended();
    (!is_special).then_some(code)
}
