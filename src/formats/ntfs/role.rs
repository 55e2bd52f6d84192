//! What a file is to Linux. NTFS has only files and directories, and a reparse point makes
//! anything else of them, or takes their content away.

use super::content::Content;
use super::disk::Disk;
use super::file::File;
use super::layout::attribute::AttributeType;
use super::layout::name;
use super::layout::reparse::{self, Interix, Reparse};
use super::layout::values::{self, StandardInformation};
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result, damaged};

/// Windows allows a file no more extended attributes than this.
const MAX_EA_SIZE: u64 = 64 << 10;
const DOWNLOAD: &str = "download it from OneDrive, or whichever service keeps it";

pub(super) enum Role {
    File,
    /// A file whose `$DATA` has the right size, but not the content. The text says where that is.
    Hollow(String),
    Directory,
    /// A directory whose index may lack some of its names, or all. The text says where they are.
    HollowDirectory(String),
    WindowsLink {
        target: Vec<u16>,
        is_relative: bool,
    },
    UnixLink(Vec<u8>),
    /// A FIFO, a socket, or a device with its major and minor number.
    Special(NodeKind, (u32, u32)),
}

impl Role {
    pub fn of(file: &File, disk: &Disk) -> Result<Self> {
        let Some(stream) = file.stream(AttributeType::REPARSE_POINT, &[]) else {
            return Self::without_reparse_point(file, disk);
        };
        let reparse = disk
            .read_whole(stream, reparse::MAX_SIZE)
            .and_then(|value| {
                Reparse::parse(&value).ok_or_else(|| damaged("its reparse point is cut off"))
            })
            .map_err(|error| error.about(file.number))?;
        let absent = StandardInformation::OFFLINE | StandardInformation::RECALL_ON_DATA_ACCESS;
        let is_absent = file.standard.has_any(absent);
        let filter = |tag: u32| format!("kept by a filter with the reparse tag {tag:#010X}");
        let hollow = |cause: &str, advice: &str| Self::Hollow(format!("it is {cause}; {advice}"));
        Ok(match reparse {
            Reparse::WindowsLink { target, is_relative } => {
                Self::WindowsLink { target, is_relative }
            }
            Reparse::UnixLink(target) => Self::UnixLink(target),
            Reparse::Unknown(tag)
                if file.is_directory && (is_absent || tag & reparse::MAY_HAVE_CHILDREN == 0) =>
            {
                Self::HollowDirectory(format!("its names are {}; copy it in Windows", filter(tag)))
            }
            Reparse::Cloud if file.is_directory && is_absent => Self::HollowDirectory(format!(
                "it is online-only, and has only the names that Windows has fetched; {DOWNLOAD}"
            )),
            _ if file.is_directory => Self::Directory,
            Reparse::UnixLinkInContent => {
                let content =
                    disk.read_whole(file.require(AttributeType::DATA, &[])?, reparse::MAX_SIZE);
                Self::UnixLink(content.map_err(|error| error.about(file.number))?)
            }
            Reparse::Socket => Self::Special(NodeKind::Socket, (0, 0)),
            Reparse::Fifo => Self::Special(NodeKind::Fifo, (0, 0)),
            Reparse::CharDevice => Self::device(NodeKind::CharDevice, &ea(file, disk)?),
            Reparse::BlockDevice => Self::device(NodeKind::BlockDevice, &ea(file, disk)?),
            Reparse::Unknown(tag) => hollow(&filter(tag), "copy it in Windows"),
            // An empty file has no content to miss.
            _ if file.data().is_some_and(|data| data.size == 0) => Self::File,
            Reparse::Cloud if !is_absent => Self::File,
            Reparse::Cloud => hollow("online-only", DOWNLOAD),
            Reparse::Wof(how) => {
                hollow(how, "copy it in Windows, or run `compact /u /exe` on it there")
            }
            Reparse::Deduplicated => hollow("deduplicated", "copy it in Windows Server"),
        })
    }

    fn without_reparse_point(file: &File, disk: &Disk) -> Result<Self> {
        let is_empty = file.data().is_some_and(|data| data.size == 0);
        if file.standard.has_any(StandardInformation::REPARSE_POINT) {
            Err(damaged("it has lost its $REPARSE_POINT").about(file.number))
        } else if file.is_directory {
            Ok(Self::Directory)
        } else if is_empty {
            Ok(Self::of_ntfs3(&ea(file, disk)?))
        } else {
            Ok(Self::of_interix(file, disk).unwrap_or(Self::File))
        }
    }

    /// Linux's ntfs3 stores a special file as an empty one with a mode.
    fn of_ntfs3(ea: &[u8]) -> Self {
        use NodeKind::{BlockDevice, CharDevice, Fifo, Socket};
        let bits = values::unix_mode(ea).map(|mode| mode & libc::S_IFMT);
        let mut kinds = [Fifo, Socket, CharDevice, BlockDevice].into_iter();
        kinds.find(|it| Some(it.mode_bits()) == bits).map_or(Self::File, |it| Self::device(it, ea))
    }

    fn device(kind: NodeKind, ea: &[u8]) -> Self {
        Self::Special(kind, values::device_numbers(ea).unwrap_or_default())
    }

    fn of_interix(file: &File, disk: &Disk) -> Option<Self> {
        let is_candidate =
            file.standard.has_any(StandardInformation::SYSTEM) && !file.number.is_system();
        let data = file.data().filter(|data| is_candidate && data.size <= Interix::MAX_SIZE)?;
        let content = Content::new(disk, data).and_then(|it| it.read(0..data.size)).ok()?;
        Some(match Interix::parse(&content)? {
            Interix::Link(target) => Self::UnixLink(name::encode(target.into_iter())),
            Interix::CharDevice(major, minor) => {
                Self::Special(NodeKind::CharDevice, (major, minor))
            }
            Interix::BlockDevice(major, minor) => {
                Self::Special(NodeKind::BlockDevice, (major, minor))
            }
        })
    }

    pub fn kind(&self) -> NodeKind {
        match self {
            Self::File | Self::Hollow(_) => NodeKind::File,
            Self::Directory | Self::HollowDirectory(_) => NodeKind::Directory,
            Self::WindowsLink { .. } | Self::UnixLink(_) => NodeKind::Symlink,
            Self::Special(kind, _) => *kind,
        }
    }

    /// Fails unless the unnamed `$DATA` is what a reader should get.
    pub fn check_has_content(&self) -> Result<()> {
        match self {
            Self::File => Ok(()),
            Self::Hollow(cause) => Err(Error::new(ErrorKind::Unsupported, cause)),
            Self::Directory | Self::HollowDirectory(_) => Err(ErrorKind::IsADirectory.into()),
            other => {
                Err(Error::new(ErrorKind::InvalidInput, format!("is a {}", other.kind().noun())))
            }
        }
    }
}

fn ea(file: &File, disk: &Disk) -> Result<Vec<u8>> {
    let Some(stream) = file.stream(AttributeType::EA, &[]) else { return Ok(Vec::new()) };
    disk.read_whole(stream, MAX_EA_SIZE).map_err(|error| error.about(file.number))
}
