//! Whether a stretch of a disk holds anything at all. To read all of a card would take an hour.

use crate::error::Result;
use crate::partition::Region;

/// The bytes at each end that are read whenever a disk is opened.
const MARGIN: u64 = 1 << 20;
/// The bytes at the start that a search reads whole. Cards keep their tables and first files there.
const HEAD: u64 = 64 << 20;
/// Up to here it reads a page of each MiB, so as not to miss a few photos behind a zeroed start.
const DENSE: u64 = 1 << 30;
const PAGE: u64 = 4096;
/// A search reads this many samples of the rest, and one at each power of two.
const SAMPLES: u64 = 256;
const SAMPLE_SIZE: u64 = 64 << 10;

pub(super) fn has_blank_ends(region: Region) -> Result<bool> {
    let ends = [0, region.size.saturating_sub(MARGIN)].map(|offset| (offset, MARGIN));
    Ok(first_data_in(region, ends.into_iter())?.is_none())
}

/// A byte of the disk that lies in `region` and is not zero, if a search of bounded length finds one.
pub(crate) fn find_data(region: Region) -> Result<Option<u64>> {
    let head = (0..HEAD).step_by(MARGIN as usize);
    let whole = head.chain([region.size.saturating_sub(MARGIN)]).map(|offset| (offset, MARGIN));
    let dense = (HEAD..DENSE).step_by(MARGIN as usize).map(|offset| (offset, PAGE));
    // Partitions start at round numbers, and files fill a volume from its start.
    let round = (HEAD.ilog2()..u64::BITS).map(|power| 1 << power);
    let even = (0..SAMPLES).map(|number| region.size / SAMPLES / MARGIN * MARGIN * number);
    let samples = round.chain(even).filter(|&it| it >= HEAD).map(|offset| (offset, SAMPLE_SIZE));
    first_data_in(region, whole.chain(dense).chain(samples))
}

/// Each of the `places` is an offset and a length.
fn first_data_in(region: Region, places: impl Iterator<Item = (u64, u64)>) -> Result<Option<u64>> {
    static ZEROS: [u8; MARGIN as usize] = [0; _];
    for (offset, length) in places {
        let bytes = region.read(offset, length)?;
        if !ZEROS.starts_with(&bytes) {
            let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
            return Ok(Some(region.start + offset + zeros as u64));
        }
    }
    Ok(None)
}
