//! Whether content starts as its name promises. Only types that always have a signature are known.

/// The bytes that stand at an offset.
type Signature = (usize, &'static [u8]);

/// Cameras and phones share this container, whose first box may be of several types.
const ISO_MEDIA: &[Signature] =
    &[(4, b"ftyp"), (4, b"moov"), (4, b"mdat"), (4, b"wide"), (4, b"free"), (4, b"skip")];

const TYPES: &[(&str, &[Signature])] = &[
    ("jpg jpeg jpe thm mpo", &[(0, b"\xFF\xD8\xFF")]),
    ("png", &[(0, b"\x89PNG")]),
    ("gif", &[(0, b"GIF8")]),
    ("bmp", &[(0, b"BM")]),
    ("tif tiff cr2 nef nrw arw dng pef srw orf rw2", &[(0, b"II"), (0, b"MM")]),
    ("raf", &[(0, b"FUJIFILM")]),
    ("psd", &[(0, b"8BPS")]),
    ("mp4 m4v m4a mov 3gp lrv heic heif hif avif cr3", ISO_MEDIA),
    ("avi wav webp", &[(0, b"RIFF"), (0, b"RF64")]),
    ("mkv webm", &[(0, b"\x1A\x45\xDF\xA3")]),
    ("wmv wma", &[(0, b"\x30\x26\xB2\x75")]),
    ("mp3", &[(0, b"ID3"), (0, b"\xFF\xFB"), (0, b"\xFF\xFA"), (0, b"\xFF\xF3"), (0, b"\xFF\xF2")]),
    ("flac", &[(0, b"fLaC"), (0, b"ID3")]),
    ("ogg oga opus", &[(0, b"OggS")]),
    ("pdf", &[(0, b"%PDF")]),
    ("zip jar apk epub odt ods odp", &[(0, b"PK")]),
    // An Office file with a password is in the older container.
    ("docx xlsx pptx", &[(0, b"PK"), (0, b"\xD0\xCF\x11\xE0")]),
    ("gz tgz", &[(0, b"\x1F\x8B")]),
    ("bz2", &[(0, b"BZh")]),
    ("xz", &[(0, b"\xFD7zXZ")]),
    ("7z", &[(0, b"7z\xBC\xAF")]),
    ("rar", &[(0, b"Rar!")]),
    ("exe dll efi", &[(0, b"MZ")]),
];

/// `None` if the name promises nothing. `head` needs no more than the first 16 bytes.
pub(crate) fn starts_as_named(name: &str, head: &[u8]) -> Option<bool> {
    // macOS keeps the attributes of `a.jpg` in `._a.jpg`, and a recycle bin its name in `$I….jpg`.
    let is_companion = name.starts_with("._") || name.starts_with("$I");
    let (_, extension) = name.rsplit_once('.').filter(|_| !is_companion)?;
    let is_named = |names: &str| names.split(' ').any(|it| it.eq_ignore_ascii_case(extension));
    let (_, signatures) = TYPES.iter().find(|(names, _)| is_named(names))?;
    Some(
        signatures
            .iter()
            .any(|(at, bytes)| head.get(*at..).is_some_and(|it| it.starts_with(bytes))),
    )
}
