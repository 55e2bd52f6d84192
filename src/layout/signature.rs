//! The marks by which other formats are known, so that a refusal can say what an image is.

/// A format that is not FAT, and what to do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    pub name: &'static str,
    pub class: Class,
    pub next_step: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// Compresses, encrypts or rearranges what is inside, so that no other mark in it counts.
    Wrapper,
    Filesystem,
}

const fn wrapper(name: &'static str, next_step: &'static str) -> Format {
    Format { name, class: Class::Wrapper, next_step }
}

const fn filesystem(name: &'static str, next_step: &'static str) -> Format {
    Format { name, class: Class::Filesystem, next_step }
}

const CONVERT: &str = "convert it with `qemu-img convert -O raw IMAGE raw.img`";
const UNLOCK: &str = "unlock it with `cryptsetup open`, and name the device that this makes";
const MOUNT: &str = "mount it with the kernel's own driver, using `mount`";

impl Format {
    pub const NTFS: Self = filesystem("NTFS", "mount it with `ntfs-3g` or `mount -t ntfs3`");
    pub const EXFAT: Self =
        filesystem("exFAT", "mount it with `mount -t exfat` or `mount.exfat-fuse`");
    pub const ISO: Self = filesystem("ISO 9660", "mount it with `mount -t iso9660` or `fuseiso`");
    pub const EMPTY_VHD: Self =
        filesystem("a blank fixed VHD", "make a volume in it with `userfat format IMAGE --force`");
    const EXT: &str = "mount it with `mount -t ext4` or `fuse2fs`";

    /// How many bytes from the start of an image [`detect`](Self::detect) looks at.
    pub const PROBE_SIZE: usize = 68 << 10;

    /// The format of an image that starts with `head`.
    pub fn detect(head: &[u8]) -> Option<Self> {
        let marked = MARKS.iter().find(|(at, mark, _)| has_mark(head, *at, mark));
        marked.map(|&(_, _, format)| format).or_else(|| Self::detect_ext(head))
    }

    /// The mark has only two bytes, so the block size and the revision must make sense too.
    fn detect_ext(head: &[u8]) -> Option<Self> {
        let word = |at: usize| Some(u32::from_le_bytes(*head.get(1024 + at..)?.first_chunk()?));
        let (has_journal, has_ext4_features) = (word(0x5C)? & 4 != 0, word(0x60)? & !0x1F != 0);
        let name = match (has_ext4_features, has_journal) {
            (true, _) => "ext4",
            (false, true) => "ext3",
            (false, false) => "ext2",
        };
        (has_mark(head, 1080, b"\x53\xEF") && word(0x18)? <= 6 && word(0x4C)? <= 1)
            .then_some(filesystem(name, Self::EXT))
    }
}

/// Whether `last_sector` is the footer of a fixed VHD, which is a plain image up to there.
pub(crate) fn is_fixed_vhd_footer(last_sector: &[u8]) -> bool {
    has_mark(last_sector, 0, b"conectix") && has_mark(last_sector, 60, &[0, 0, 0, 2])
}

fn has_mark(bytes: &[u8], at: usize, mark: &[u8]) -> bool {
    bytes.get(at..).is_some_and(|rest| rest.starts_with(mark))
}

/// Where each mark is, and what it means. The first that matches counts.
const MARKS: &[(usize, &[u8], Format)] = &[
    (0, b"QFI\xFB", wrapper("qcow2", CONVERT)),
    (0, b"conectix", wrapper("VHD", CONVERT)),
    (0, b"vhdxfile", wrapper("VHDX", CONVERT)),
    (0, b"KDMV", wrapper("VMDK", CONVERT)),
    (0, b"COWD", wrapper("VMDK", CONVERT)),
    (0, b"# Disk DescriptorFile", wrapper("VMDK", CONVERT)),
    (64, b"\x7F\x10\xDA\xBE", wrapper("VDI", CONVERT)),
    (0, b"\x3A\xFF\x26\xED", wrapper("Android sparse", "expand it with `simg2img`")),
    (0, b"\x1F\x8B\x08", wrapper("gzip", "unpack it with `gunzip -k`")),
    (0, b"\xFD7zXZ\0", wrapper("xz", "unpack it with `unxz -k`")),
    (0, b"\x28\xB5\x2F\xFD", wrapper("zstd", "unpack it with `unzstd`")),
    (4, b"1AY&SY", wrapper("bzip2", "unpack it with `bunzip2 -k`")),
    (0, b"PK\x03\x04", wrapper("zip", "unpack it with `unzip`")),
    (0, b"PK\x05\x06", wrapper("zip", "unpack it with `unzip`")),
    (0, b"7z\xBC\xAF\x27\x1C", wrapper("7z", "unpack it with `7z x`")),
    (0, b"LUKS\xBA\xBE", wrapper("LUKS", UNLOCK)),
    (3, b"NTFS    ", Format::NTFS),
    (3, b"EXFAT   ", Format::EXFAT),
    (3, b"-FVE-FS-", filesystem("BitLocker", UNLOCK)),
    (257, b"ustar", filesystem("tar", "unpack it with `tar -xf`")),
    (0, b"XFSB", filesystem("XFS", MOUNT)),
    (0, b"hsqs", filesystem("SquashFS", MOUNT)),
    (32, b"NXSB", filesystem("APFS", "open it on macOS, or with `apfs-fuse`")),
    (0x8001, b"CD001", Format::ISO),
    (0x8001, b"BEA01", filesystem("UDF", MOUNT)),
    (1024, b"H+\0\x04", filesystem("HFS+", MOUNT)),
    (1024, b"\x10\x20\xF5\xF2", filesystem("F2FS", MOUNT)),
    (0x1_0040, b"_BHRfS_M", filesystem("Btrfs", MOUNT)),
    (4086, b"SWAPSPACE2", filesystem("Linux swap", "there are no files in it")),
    (536, b"LVM2 001", filesystem("LVM", "activate it with `vgchange -ay`, and name a volume")),
];
