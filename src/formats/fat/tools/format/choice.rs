//! Choosing among the layouts that a volume could have, and saying what would work if none does.

use super::capacity::Contents;
use super::floppy::Floppy;
use super::parameters::{LEAST_FAT32_RESERVED, Layout, Parameters, Requested, safe_clusters};
use crate::device::exact_size;
use crate::error::{Error, Result};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::invalid;

/// The least that `mkfs.fat` makes, with any flags.
pub(super) const LEAST_SIZE: u64 = 34 << 10;
/// FatFs refuses a smaller volume, so none is chosen to fit a tree.
const LEAST_PORTABLE_SIZE: u64 = 64 << 10;
/// Larger clusters are legal, but DOS and many devices cannot use them.
const PORTABLE_CLUSTER_SIZE: u32 = 32 << 10;
const TYPES: [FatType; 3] = [FatType::Fat12, FatType::Fat16, FatType::Fat32];

/// All that decides a volume's parameters, but for its size.
#[derive(Clone, Copy)]
pub(super) struct Chooser<'a> {
    pub requested: Requested,
    /// The byte of its disk where the volume starts.
    pub start: u64,
    /// Some firmware reads nothing else.
    pub wants_fat32: bool,
    pub contents: Option<Contents<'a>>,
}

impl Chooser<'_> {
    /// The most usual volume in `size` bytes that holds the contents.
    pub fn choose(&self, size: u64) -> Result<Parameters> {
        self.check_later_size()?;
        let legal = self.legal(size);
        let usual = *legal.first().ok_or_else(|| self.refusal(size))?;
        let Some(contents) = self.contents else { return Ok(usual) };
        let large_enough = legal.into_iter().find(|it| self.will_do(it, usual.layout));
        large_enough.ok_or_else(|| contents.shortage((&usual).into(), self.least_size(1).ok()))
    }

    /// The least multiple of `step` bytes in which [`choose`](Self::choose) succeeds, though not
    /// below [`LEAST_PORTABLE_SIZE`] for any contents.
    pub fn least_size(&self, step: u64) -> Result<u64> {
        self.check_later_size()?;
        let step = step.max(self.requested.sector_size().into());
        let floor = if self.contents.is_some() { LEAST_PORTABLE_SIZE } else { LEAST_SIZE };
        let size_of = |layout: Layout| {
            let clusters =
                self.contents.map_or(1, |it| it.clusters(layout.fat_type, layout.cluster_size));
            let least = layout.size_with(clusters)?.max(floor).next_multiple_of(step);
            // A little more space can mean a longer FAT or a floppy's layout, and so fewer clusters.
            let works = |&size: &u64| {
                self.choose_empty(size).is_some_and(|usual| {
                    let is_as_good = |it: &Parameters| {
                        self.will_do(it, layout) && self.will_do(it, usual.layout)
                    };
                    self.legal(size).iter().any(is_as_good)
                })
            };
            Some((self.drawbacks(layout), (0..256).map(|extra| least + extra * step).find(works)?))
        };
        self.layouts(None).filter_map(size_of).min().map(|(_, size)| size).ok_or_else(|| {
            let largest = self.layouts(None).last().and_then(|layout| {
                layout
                    .in_size(layout.size_with((*safe_clusters(layout.fat_type).end()).into())?)
                    .ok()
            });
            match self.contents.zip(largest) {
                Some((contents, largest)) => contents.shortage((&largest).into(), None),
                None => invalid(format!("no {} is large enough", self.description())),
            }
        })
    }

    fn check_later_size(&self) -> Result<()> {
        let Some(size) = self.requested.grow_to else { return Ok(()) };
        let requested = Requested { grow_to: None, ..self.requested };
        let later = Self { requested, contents: None, ..*self }.choose(size);
        later.map(drop).map_err(|error| error.about("--grow-to"))
    }

    /// The most whole MiB that a volume of `size` bytes can be made ready for, if it is asked for more.
    fn most_growth(&self, size: u64) -> Option<u64> {
        let (mut low, mut high) = (size >> 20, self.requested.grow_to?.div_ceil(1 << 20));
        let works = |mib: u64| {
            let requested = Requested { grow_to: Some(mib << 20), ..self.requested };
            Self { requested, ..*self }.choose_empty(size).is_some()
        };
        while high - low > 1 {
            let middle = low.midpoint(high);
            *(if works(middle) { &mut low } else { &mut high }) = middle;
        }
        Some(low << 20).filter(|&it| it > size)
    }

    fn choose_empty(&self, size: u64) -> Option<Parameters> {
        self.legal(size).first().copied()
    }

    /// Whether a volume holds the contents, and is as portable as the layout `other`. A little more
    /// room is no reason for one that others refuse.
    fn will_do(&self, volume: &Parameters, other: Layout) -> bool {
        self.drawbacks(volume.layout) <= self.drawbacks(other)
            && self.contents.is_none_or(|contents| contents.fits(volume.into()))
    }

    /// The reasons that others have to refuse a layout, the weightier first.
    fn drawbacks(&self, layout: Layout) -> [bool; 2] {
        let lacks_fat32 = self.wants_fat32 && layout.fat_type != FatType::Fat32;
        [lacks_fat32, layout.cluster_size > PORTABLE_CLUSTER_SIZE]
    }

    /// The volumes that `size` bytes allow, the most usual first.
    fn legal(&self, size: u64) -> Vec<Parameters> {
        let floppy = Floppy::of_size(size).filter(|_| {
            let Requested { fat_type, sector_size, .. } = self.requested;
            self.start == 0
                && self.requested.grow_to.is_none()
                && fat_type.is_none_or(|it| it == FatType::Fat12)
                && sector_size.is_none_or(|it| it == 512)
        });
        let layouts = self.layouts(floppy).filter(|_| size >= LEAST_SIZE);
        let mut legal: Vec<_> = layouts.filter_map(|layout| layout.in_size(size).ok()).collect();
        let size = self.requested.grow_to.unwrap_or(size);
        legal.sort_by_key(|&Parameters { layout, is_trimmed, .. }| {
            let usual = usual_cluster_size(layout.fat_type, size);
            (
                self.drawbacks(layout),
                is_trimmed,
                layout.fat_type.bits().abs_diff(usual_type(size).bits()),
                layout.cluster_size.ilog2().abs_diff(usual.ilog2()),
            )
        });
        legal
    }

    /// The layouts that the request leaves open, by rising capacity.
    fn layouts(&self, floppy: Option<Floppy>) -> impl Iterator<Item = Layout> {
        let (requested, start) = (self.requested, self.start);
        let root_slots = self.contents.map_or(0, |it| it.fixed_root_slots());
        let fixed_size = requested.cluster_size.or(floppy.map(|it| it.cluster_size));
        let types = TYPES.into_iter().filter(move |&fat_type| {
            requested.fat_type.is_none_or(|it| it == fat_type)
                && (fat_type != FatType::Fat32 || allows_fat32(&requested))
        });
        types.flat_map(move |fat_type| {
            // Nobody expects FAT12 on more than 16 MiB.
            let is_unasked_fat12 = fat_type == FatType::Fat12 && requested.fat_type.is_none();
            let largest = if is_unasked_fat12 { 4 << 10 } else { 64 << 10 };
            (0..8)
                .map(move |shift| requested.sector_size() << shift)
                .filter(move |&size| fixed_size.map_or(size <= largest, |it| it == size))
                .map(move |cluster_size| Layout {
                    requested,
                    fat_type,
                    cluster_size,
                    floppy,
                    root_slots,
                    start,
                    least_fat: 0,
                })
                .filter_map(Layout::ready_to_grow)
        })
    }

    fn refusal(&self, size: u64) -> Error {
        let mut message = format!("{} cannot hold a {}", exact_size(size), self.description());
        let miss = |layout: Layout| Some((layout, layout.in_size(size).err()?));
        let distance = |(layout, count): &(Layout, u64)| {
            let safe = safe_clusters(layout.fat_type);
            count.abs_diff((*count).clamp((*safe.start()).into(), (*safe.end()).into()))
        };
        if size < LEAST_SIZE {
            message += &format!(": none is made smaller than {}", exact_size(LEAST_SIZE));
        } else if let Some((layout, count)) =
            self.layouts(None).filter_map(miss).min_by_key(distance)
            && distance(&(layout, count)) > 0
        {
            let (least, most) = safe_clusters(layout.fat_type).into_inner();
            let (fat_type, cluster) = (layout.fat_type, exact_size(layout.cluster_size.into()));
            message += &format!(
                ": it has room for {count} clusters of {cluster}, and {fat_type} takes {least} to {most}"
            );
        }
        match self.alternatives(size).join(", or ") {
            none if none.is_empty() => invalid(format!("{message}; set fewer parameters")),
            some => invalid(format!("{message}; the nearest that works: {some}")),
        }
    }

    /// For each requested parameter, the least change to it alone that would work.
    fn alternatives(&self, size: u64) -> Vec<String> {
        let (requested, empty) = (self.requested, Self { contents: None, ..*self });
        let with = |requested| Self { requested, ..empty }.legal(size);
        let cluster_size = requested.cluster_size.and_then(|wanted| {
            let sizes = with(Requested { cluster_size: None, ..requested }).into_iter();
            sizes
                .map(|it| it.layout.cluster_size)
                .min_by_key(|it| it.ilog2().abs_diff(wanted.ilog2()))
        });
        let fat_type =
            with(Requested { fat_type: None, ..requested }).first().map(|it| it.layout.fat_type);
        let sector_size = [512, 1024, 2048, 4096].into_iter().find(|&it| {
            let requested = Requested { sector_size: Some(it), ..requested };
            requested.check().is_ok() && !with(requested).is_empty()
        });
        let is_possible = |requested| !with(requested).is_empty();
        let alternatives = [
            cluster_size.map(|it| format!("clusters of {}", exact_size(it.into()))),
            fat_type.map(|it| it.to_string()),
            sector_size.map(|it| format!("sectors of {it} bytes")),
            is_possible(Requested { root_entries: None, ..requested })
                .then(|| "no set count of root entries".to_owned()),
            is_possible(Requested { reserved_sectors: None, ..requested })
                .then(|| "no set count of reserved sectors".to_owned()),
            empty.nearest_size(size).map(|it| format!("a volume of {}", exact_size(it))),
            empty.most_growth(size).map(|it| format!("growth to {}", exact_size(it))),
            requested.grow_to.map(|_| "exFAT, which needs no least count of clusters".to_owned()),
        ];
        alternatives.into_iter().flatten().collect()
    }

    fn nearest_size(&self, size: u64) -> Option<u64> {
        let countable = u64::from(self.requested.sector_size()) << 32;
        let largest_of = |layout: Layout| {
            let most = layout.size_with((*safe_clusters(layout.fat_type).end()).into())?;
            Some(most.min(countable) >> 10 << 10).filter(|&it| self.choose_empty(it).is_some())
        };
        let sizes = self.layouts(None).filter_map(largest_of).chain(self.least_size(1024).ok());
        sizes.min_by_key(|it| it.abs_diff(size))
    }

    fn description(&self) -> String {
        let Requested { fat_type, cluster_size, root_entries, grow_to, .. } = self.requested;
        let mut text = fat_type.map_or("FAT volume".to_owned(), |it| format!("{it} volume"));
        text.extend(cluster_size.map(|it| format!(" with clusters of {}", exact_size(it.into()))));
        text.extend(root_entries.map(|it| format!(" whose root is fixed at {it} entries")));
        text.extend(grow_to.map(|it| format!(" that is ready to grow to {}", exact_size(it))));
        text
    }
}

fn allows_fat32(requested: &Requested) -> bool {
    requested.root_entries.is_none()
        && requested.reserved_sectors.is_none_or(|count| count >= LEAST_FAT32_RESERVED)
}

fn usual_type(size: u64) -> FatType {
    match size >> 20 {
        ..16 => FatType::Fat12,
        16..512 => FatType::Fat16,
        _ => FatType::Fat32,
    }
}

/// What Windows would take, roughly. The nearest legal size is used.
fn usual_cluster_size(fat_type: FatType, size: u64) -> u32 {
    match (fat_type, size.div_ceil(1 << 30)) {
        (FatType::Fat12, _) => 512,
        (FatType::Fat16, _) => 2 << 10,
        (_, ..=8) => 4 << 10,
        (_, 9..=16) => 8 << 10,
        (_, 17..=32) => 16 << 10,
        _ => 32 << 10,
    }
}

#[cfg(test)]
mod tests {
    use super::super::empty::boot_sector;
    use super::*;
    use crate::formats::fat::layout::geometry::Geometry;

    /// Every sector near the limits of FAT12 and FAT16, and then steps of 0.1% up to 2 TiB.
    fn sizes() -> impl Iterator<Item = u64> {
        let limits = [4085, 65_525].into_iter().flat_map(|count| (0..4).map(move |it| count << it));
        let near_limits = limits.flat_map(|sectors: u64| sectors - 100..sectors + 1200);
        let rising = std::iter::successors(Some(LEAST_SIZE / 512), |it| Some(it + 1 + it / 1000));
        let sectors = near_limits.chain(rising.take_while(|&it| it < 1 << 32)).chain([1 << 32]);
        sectors.map(|sectors| sectors * 512)
    }

    #[test]
    fn every_size_gets_an_aligned_volume_that_reads_back_as_chosen() {
        for size in sizes() {
            let cluster_size = Some(512).filter(|_| size < 1 << 30);
            for requested in
                [Requested::default(), Requested { cluster_size, ..Requested::default() }]
            {
                let chosen = Chooser { requested, start: 0, wants_fat32: false, contents: None }
                    .choose(size)
                    .unwrap();
                let read = Geometry::parse(&boot_sector(&chosen, 0)).unwrap();
                assert_eq!(read.fat_type, chosen.layout.fat_type, "{size}");
                assert_eq!([read.cluster_count, read.declared_clusters], [chosen.clusters; 2]);
                assert!(!matches!(read.cluster_count, 4079..=4086 | 65_510..=65_540), "{size}");
                assert!((size - size / 60..=size).contains(&read.volume_size), "{size}");
                let alignment = read.cluster_size.max(4096).into();
                assert!(
                    chosen.layout.floppy.is_some() || read.data_offset.is_multiple_of(alignment)
                );
            }
        }
    }
}
