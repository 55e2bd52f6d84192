//! `$REPARSE_POINT` hands a file to another part of Windows, which its *tag* names. That is how
//! links are stored, and files whose content is elsewhere. The layouts are those of MS-FSCC.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::bytes::{read_at, slice_at, units};

/// Windows stores no larger one.
pub(crate) const MAX_SIZE: u64 = 16 << 10;

#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct ReparseHeader {
    reparse_tag: U32,
    reparse_data_length: U16,
    reserved: U16,
}

/// How the data of a junction or a symbolic link starts. Both count bytes, from where the names start.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct LinkHeader {
    substitute_name_offset: U16,
    substitute_name_length: U16,
    /// The print name is only for show, and may be missing.
    print_name_offset: U16,
    print_name_length: U16,
}

const MOUNT_POINT: u32 = 0xA000_0003;
const SYMLINK: u32 = 0xA000_000C;
const DEDUP: u32 = 0x8000_0013;
const WOF: u32 = 0x8000_0017;
const CLOUD: u32 = 0x9000_001A;
/// The bits in which the sixteen cloud tags differ.
const CLOUD_MASK: u32 = 0x0000_F000;
/// A directory with such a tag has names of its own.
pub(crate) const MAY_HAVE_CHILDREN: u32 = 0x1000_0000;
const LX_SYMLINK: u32 = 0xA000_001D;
const AF_UNIX: u32 = 0x8000_0023;
const LX_FIFO: u32 = 0x8000_0024;
const LX_CHR: u32 = 0x8000_0025;
const LX_BLK: u32 = 0x8000_0026;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reparse {
    /// A junction or a symbolic link, with its target as Windows writes it.
    WindowsLink {
        target: Vec<u16>,
        is_relative: bool,
    },
    /// A symbolic link that was made by WSL, with its target as Linux writes it.
    UnixLink(Vec<u8>),
    /// The first WSL kept the target as the content of the file.
    UnixLinkInContent,
    Socket,
    Fifo,
    CharDevice,
    BlockDevice,
    /// It belongs to OneDrive or the like. Its attributes say whether it has been downloaded.
    Cloud,
    /// The Windows Overlay Filter has its content, in a way that reads well after "is".
    Wof(&'static str),
    Deduplicated,
    Unknown(u32),
}

impl Reparse {
    pub fn parse(value: &[u8]) -> Option<Self> {
        let header: ReparseHeader = read_at(value, 0)?;
        let length = header.reparse_data_length.get().into();
        let data = slice_at(value, size_of::<ReparseHeader>(), length)?;
        Some(match header.reparse_tag.get() {
            MOUNT_POINT => Self::WindowsLink { target: substitute(data, 0)?, is_relative: false },
            // Only a symbolic link has flags before its names.
            SYMLINK => Self::WindowsLink {
                target: substitute(data, size_of::<U32>())?,
                is_relative: read_at::<U32>(data, size_of::<LinkHeader>())?.get() & 1 != 0,
            },
            LX_SYMLINK => match data.split_first_chunk()? {
                ([1, 0, 0, 0], []) => Self::UnixLinkInContent,
                (_version, target) => Self::UnixLink(target.to_vec()),
            },
            AF_UNIX => Self::Socket,
            LX_FIFO => Self::Fifo,
            LX_CHR => Self::CharDevice,
            LX_BLK => Self::BlockDevice,
            DEDUP => Self::Deduplicated,
            WOF => Self::Wof(wof_method(data)),
            tag if tag & !CLOUD_MASK == CLOUD => Self::Cloud,
            tag => Self::Unknown(tag),
        })
    }
}

fn substitute(data: &[u8], flags_size: usize) -> Option<Vec<u16>> {
    let header: LinkHeader = read_at(data, 0)?;
    let start =
        size_of::<LinkHeader>() + flags_size + usize::from(header.substitute_name_offset.get());
    slice_at(data, start, header.substitute_name_length.get().into()).map(units)
}

/// The words are a version, the provider, its own version, and for provider 2 the method.
fn wof_method(data: &[u8]) -> &'static str {
    match read_at::<[U32; 4]>(data, 0).map(|words| words.map(U32::get)) {
        Some([_, 1, ..]) => "kept in a WIM file by WOF",
        Some([_, 2, _, 0 | 2 | 3]) => "compressed by WOF, with XPRESS",
        Some([_, 2, _, 1]) => "compressed by WOF, with LZX",
        _ => "compressed by WOF",
    }
}

/// Interix had no reparse points, and ntfs-3g follows it by default: a link or a device is a file
/// with the system attribute, whose content starts with a mark.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Interix {
    Link(Vec<u16>),
    CharDevice(u32, u32),
    BlockDevice(u32, u32),
}

impl Interix {
    /// The mark, and a target of `PATH_MAX` units.
    pub const MAX_SIZE: u64 = 8 + 2 * 4096;

    pub fn parse(content: &[u8]) -> Option<Self> {
        let (mark, rest) = content.split_first_chunk()?;
        let numbers = <[U64; 2]>::read_from_bytes(rest).ok().map(|it| it.map(|it| it.get() as u32));
        match (mark, numbers) {
            (b"IntxLNK\x01", _) if rest.len() >= 2 => Some(Self::Link(units(rest))),
            (b"IntxCHR\0", Some([major, minor])) => Some(Self::CharDevice(major, minor)),
            (b"IntxBLK\0", Some([major, minor])) => Some(Self::BlockDevice(major, minor)),
            _ => None,
        }
    }
}
