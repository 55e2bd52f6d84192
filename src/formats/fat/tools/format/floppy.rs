//! The floppy formats of the IBM PC. Old systems go by the media byte and ignore the BPB, so these
//! sizes get exactly the layouts that DOS gave them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Floppy {
    kib: u64,
    pub media: u8,
    pub cluster_size: u32,
    pub root_entries: u32,
    pub sectors_per_track: u16,
    pub heads: u16,
}

const FLOPPIES: [Floppy; 8] = [
    Floppy::new(160, 0xFE, 512, 64, (8, 1)),
    Floppy::new(180, 0xFC, 512, 64, (9, 1)),
    Floppy::new(320, 0xFF, 1024, 112, (8, 2)),
    Floppy::new(360, 0xFD, 1024, 112, (9, 2)),
    Floppy::new(720, 0xF9, 1024, 112, (9, 2)),
    Floppy::new(1200, 0xF9, 512, 224, (15, 2)),
    Floppy::new(1440, 0xF0, 512, 224, (18, 2)),
    Floppy::new(2880, 0xF0, 1024, 240, (36, 2)),
];

impl Floppy {
    const fn new(
        kib: u64,
        media: u8,
        cluster_size: u32,
        root_entries: u32,
        (sectors_per_track, heads): (u16, u16),
    ) -> Self {
        Self { kib, media, cluster_size, root_entries, sectors_per_track, heads }
    }

    pub fn of_size(bytes: u64) -> Option<Self> {
        FLOPPIES.into_iter().find(|floppy| floppy.kib << 10 == bytes)
    }
}
