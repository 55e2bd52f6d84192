//! What the small attributes hold.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::bytes::{name_at, read_at, slice_at};
use super::reference::{RecordNumber, Reference};
use super::time::Time;

#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Times {
    pub creation_time: Time,
    pub last_data_change_time: Time,
    pub last_mft_change_time: Time,
    pub last_access_time: Time,
}

/// How `$STANDARD_INFORMATION` starts. The rest is about quotas and security.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct StandardInformation {
    pub times: Times,
    /// The low byte has the attributes of DOS.
    pub file_attributes: U32,
}

impl StandardInformation {
    pub const SYSTEM: u32 = 0x4;
    pub const REPARSE_POINT: u32 = 0x400;
    pub const OFFLINE: u32 = 0x1000;
    pub const RECALL_ON_DATA_ACCESS: u32 = 0x40_0000;

    pub fn has_any(&self, attributes: u32) -> bool {
        self.file_attributes.get() & attributes != 0
    }
}

/// How `$FILE_NAME` starts. Windows lets its times and sizes go stale, so they are never used.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct FileNameHeader {
    pub parent_directory: Reference,
    pub times: Times,
    pub allocated_size: U64,
    pub data_size: U64,
    pub file_attributes: U32,
    pub reparse_point_tag: U32,
    pub file_name_length: u8,
    pub file_name_type: u8,
}

const _: () = assert!(size_of::<FileNameHeader>() == 66);

/// The rules that a name keeps to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Namespace {
    Posix,
    Win32,
    /// The 8.3 alias of a `Win32` name in the same directory.
    Dos,
    /// A name that needs no alias.
    Win32AndDos,
}

/// One name of a file. It is stored twice: as an attribute, and as a key in its directory's index.
#[derive(Clone, Debug)]
pub(crate) struct FileName {
    pub parent: Reference,
    pub namespace: Namespace,
    pub name: Vec<u16>,
}

impl FileName {
    pub fn parse(value: &[u8]) -> Option<Self> {
        let header: FileNameHeader = read_at(value, 0)?;
        let namespace = match header.file_name_type {
            1 => Namespace::Win32,
            2 => Namespace::Dos,
            3 => Namespace::Win32AndDos,
            _ => Namespace::Posix,
        };
        let name = name_at(value, size_of::<FileNameHeader>(), header.file_name_length)?;
        (!name.is_empty()).then_some(Self { parent: header.parent_directory, namespace, name })
    }

    pub fn is(&self, directory: RecordNumber, name: &[u16]) -> bool {
        self.parent.number() == directory && self.name == name
    }

    pub fn is_alias(&self) -> bool {
        self.namespace == Namespace::Dos
    }
}

/// `$VOLUME_INFORMATION`, which only the file `$Volume` has.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct VolumeInformation {
    pub reserved: U64,
    pub major_ver: u8,
    pub minor_ver: u8,
    pub flags: U16,
}

impl VolumeInformation {
    /// Whether Windows is going to run `chkdsk`.
    pub fn is_dirty(&self) -> bool {
        self.flags.get() & 1 != 0
    }
}

/// One of the extended attributes in `$EA`. Its name, a NUL and its value follow.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct EaHeader {
    next_entry_offset: U32,
    flags: u8,
    name_length: u8,
    value_length: U16,
}

/// The mode that WSL and Linux's ntfs3 keep in `$EA`.
pub(crate) fn unix_mode(ea: &[u8]) -> Option<u32> {
    read_at::<U32>(ea_value(ea, b"$LXMOD")?, 0).map(U32::get)
}

/// The major and the minor number of a device. WSL has a word for each, and ntfs3 one for both.
pub(crate) fn device_numbers(ea: &[u8]) -> Option<(u32, u32)> {
    let value = ea_value(ea, b"$LXDEV")?;
    let first = read_at::<U32>(value, 0)?.get();
    Some(read_at::<U32>(value, 4).map_or((first >> 20, first & 0xF_FFFF), |it| (first, it.get())))
}

fn ea_value<'a>(mut ea: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    loop {
        let header: EaHeader = read_at(ea, 0)?;
        if slice_at(ea, size_of::<EaHeader>(), header.name_length.into())? == name {
            let start = size_of::<EaHeader>() + name.len() + 1;
            return slice_at(ea, start, header.value_length.get().into());
        }
        ea = ea.get(header.next_entry_offset.get() as usize..).filter(|it| it.len() < ea.len())?;
    }
}
