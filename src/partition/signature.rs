//! The magic numbers by which other formats are known, so that a refusal can say what an image is.

use uuid::uuid;

use super::region::Region;
use crate::device::{Selector, VolumeName};
use crate::error::{Error, ErrorKind, Result};

/// A format that cannot be opened, and what to do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Signature {
    pub name: &'static str,
    pub class: Class,
    /// `IMAGE` in it stands for the whole image.
    next_step: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// Compresses, encrypts or rearranges what is inside, so that no other mark in it counts.
    Wrapper,
    Filesystem,
    /// A partition table that is neither an MBR nor a GPT.
    Table,
}

const fn wrapper(name: &'static str, next_step: &'static str) -> Signature {
    Signature { name, class: Class::Wrapper, next_step }
}

const fn filesystem(name: &'static str, next_step: &'static str) -> Signature {
    Signature { name, class: Class::Filesystem, next_step }
}

const CONVERT: &str = "convert it with `qemu-img convert -O raw IMAGE IMAGE.raw`";
const UNLOCK: &str = "unlock it with `cryptsetup open`, and name the device that this makes";
const UNLOCK_BITLOCKER: &str =
    "unlock it with `cryptsetup open --type bitlk`, and name the device that this makes";
const MOUNT: &str = "mount it with the kernel's own driver, using `mount`";

impl Signature {
    pub const ISO: Self = filesystem("ISO 9660", "mount it with `mount -t iso9660` or `fuseiso`");
    pub const EMPTY_VHD: Self =
        filesystem("a blank fixed VHD", "make a volume in it with `userfat format --force IMAGE`");
    const BITLOCKER: Self = filesystem("BitLocker", UNLOCK_BITLOCKER);

    /// How many bytes from the start of a region hold all the marks.
    const PROBE_SIZE: u64 = 68 << 10;

    /// The `name` has its article.
    pub fn table(name: &'static str) -> Self {
        Self { name, class: Class::Table, next_step: "name it to learn where its volumes start" }
    }

    /// The format whose mark is in `region`.
    pub fn detect(region: Region) -> Result<Option<Self>> {
        let head = region.read(0, Self::PROBE_SIZE)?;
        match first_match(MARKS, &head) {
            None => Self::detect_lookalike(region, &head),
            signature => Ok(signature),
        }
    }

    /// The format that `region` really has, if its `boot_sector` only looks like FAT's.
    pub fn detect_lookalike(region: Region, boot_sector: &[u8]) -> Result<Option<Self>> {
        Ok(match bitlocker_metadata_offset(boot_sector) {
            Some(offset) if region.read_as(offset)? == Some(FVE_MARK) => Some(Self::BITLOCKER),
            _ => first_match(LOOKALIKES, boot_sector),
        })
    }

    /// What to do with the `volume` that has this format.
    pub fn next_step(&self, volume: &VolumeName) -> String {
        match volume.selector {
            Selector::Automatic => self.next_step.replace("IMAGE", &volume.words()),
            _ if self.next_step.contains("IMAGE") => {
                "copy it to a file of its own first".to_owned()
            }
            _ => self.next_step.to_owned(),
        }
    }

    /// The error for a `volume` that has this format.
    pub fn refusal(&self, volume: &VolumeName) -> Error {
        let (Self { name, class, .. }, next_step) = (self, self.next_step(volume));
        let message = match class {
            Class::Wrapper => format!("is in {name} format, not a raw image; {next_step}"),
            Class::Filesystem => format!("holds {name}, which userfat cannot open; {next_step}"),
            Class::Table => format!("holds {name}, which userfat does not read"),
        };
        Error::new(ErrorKind::Unrecognized, message)
    }
}

/// Where the first sector of BitLocker To Go says that its keys are. They start with [`FVE_MARK`].
fn bitlocker_metadata_offset(first_sector: &[u8]) -> Option<u64> {
    let offset = u64::from_le_bytes(*first_sector.get(440..)?.first_chunk()?);
    (has_mark(first_sector, 3, b"MSWIN4.1") && offset > 0).then_some(offset)
}

const FVE_MARK: [u8; 8] = *b"-FVE-FS-";

/// Whether `last_sector` is the footer of a fixed VHD, which is a plain image up to there.
pub(crate) fn is_fixed_vhd_footer(last_sector: &[u8]) -> bool {
    has_mark(last_sector, 0, b"conectix") && has_mark(last_sector, 60, &[0, 0, 0, 2])
}

fn first_match(marks: &[(usize, &[u8], Signature)], bytes: &[u8]) -> Option<Signature> {
    marks.iter().find(|(at, mark, _)| has_mark(bytes, *at, mark)).map(|&(_, _, format)| format)
}

fn has_mark(bytes: &[u8], at: usize, mark: &[u8]) -> bool {
    bytes.get(at..).is_some_and(|rest| rest.starts_with(mark))
}

/// The formats that put a BPB in their first sector. BitLocker To Go even has FATs and a few files,
/// for systems that cannot decrypt it, and shows only by one of two GUIDs: the second if just the
/// space in use is encrypted.
const LOOKALIKES: &[(usize, &[u8], Signature)] = &[
    (3, &FVE_MARK, Signature::BITLOCKER),
    (424, &uuid!("4967D63B-2E29-4AD8-8399-F6A339E3D001").to_bytes_le(), Signature::BITLOCKER),
    (424, &uuid!("92A84D3B-DD80-4D0E-9E4E-B1E3284EAED8").to_bytes_le(), Signature::BITLOCKER),
    (54, b"HPFS    ", filesystem("HPFS", MOUNT)),
    (54, b"JFS     ", filesystem("JFS", MOUNT)),
];

/// Where each mark is, and what it means. The first that matches counts.
const MARKS: &[(usize, &[u8], Signature)] = &[
    (0, b"QFI\xFB", wrapper("qcow2", CONVERT)),
    (0, b"conectix", wrapper("VHD", CONVERT)),
    (0, b"vhdxfile", wrapper("VHDX", CONVERT)),
    (0, b"KDMV", wrapper("VMDK", CONVERT)),
    (0, b"COWD", wrapper("VMDK", CONVERT)),
    (0, b"# Disk DescriptorFile", wrapper("VMDK", CONVERT)),
    (64, b"\x7F\x10\xDA\xBE", wrapper("VDI", CONVERT)),
    (
        0,
        b"\x3A\xFF\x26\xED",
        wrapper("Android sparse", "expand it with `simg2img IMAGE IMAGE.raw`"),
    ),
    (0, b"\x1F\x8B\x08", wrapper("gzip", "unpack it with `gunzip <IMAGE >IMAGE.raw`")),
    (0, b"\xFD7zXZ\0", wrapper("xz", "unpack it with `unxz <IMAGE >IMAGE.raw`")),
    (0, b"\x28\xB5\x2F\xFD", wrapper("zstd", "unpack it with `unzstd <IMAGE >IMAGE.raw`")),
    (4, b"1AY&SY", wrapper("bzip2", "unpack it with `bunzip2 <IMAGE >IMAGE.raw`")),
    (0, b"PK\x03\x04", wrapper("zip", "unpack it with `unzip IMAGE`")),
    (0, b"PK\x05\x06", wrapper("zip", "unpack it with `unzip IMAGE`")),
    (0, b"7z\xBC\xAF\x27\x1C", wrapper("7z", "unpack it with `7z x IMAGE`")),
    (0, b"LUKS\xBA\xBE", wrapper("LUKS", UNLOCK)),
    (257, b"ustar", filesystem("tar", "unpack it with `tar -x <IMAGE`")),
    (0, b"XFSB", filesystem("XFS", MOUNT)),
    (0, b"hsqs", filesystem("SquashFS", MOUNT)),
    (32, b"NXSB", filesystem("APFS", "open it on macOS, or with `apfs-fuse`")),
    (0x8001, b"CD001", Signature::ISO),
    (0x8001, b"BEA01", filesystem("UDF", MOUNT)),
    (1024, b"H+\0\x04", filesystem("HFS+", MOUNT)),
    (1024, b"\x10\x20\xF5\xF2", filesystem("F2FS", MOUNT)),
    (0x1_0040, b"_BHRfS_M", filesystem("Btrfs", MOUNT)),
    (4086, b"SWAPSPACE2", filesystem("Linux swap", "there are no files in it")),
    (536, b"LVM2 001", filesystem("LVM", "activate it with `vgchange -ay`, and name a volume")),
];
