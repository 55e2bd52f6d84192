//! The rules for a new volume that FAT and exFAT share, and their wording.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::slot::Slot;
use crate::device::exact_size;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::{FormatRequest, Tree, invalid};

pub(crate) fn requested_serial(request: &FormatRequest) -> Result<Option<u32>> {
    let too_long = |serial| invalid(format!("the serial {serial:X} has more than 32 bits"));
    request.serial.map(|it| u32::try_from(it).map_err(|_| too_long(it))).transpose()
}

/// Refuses sizes that no volume can have. `largest` gives the largest cluster for a sector size.
pub(crate) fn check_unit_sizes(
    sector_size: u32,
    cluster_size: Option<u32>,
    largest: fn(u32) -> u32,
) -> Result<()> {
    check_value("a sector size", Some(sector_size), |it| nearest_power_of_two(it, 512..=4096))?;
    check_value("a cluster size", cluster_size, |size| {
        nearest_power_of_two(size, sector_size..=largest(sector_size))
    })
}

/// Refuses a `value` that differs from the `nearest` legal one.
pub(crate) fn check_value(
    what: &str,
    value: Option<u32>,
    nearest: impl Fn(u32) -> u32,
) -> Result<()> {
    match value.map(|value| (value, nearest(value))) {
        Some((value, nearest)) if value != nearest => Err(invalid(format!(
            "{what} of {value} is not possible; the nearest that works is {nearest}"
        ))),
        _ => Ok(()),
    }
}

fn nearest_power_of_two(value: u32, range: RangeInclusive<u32>) -> u32 {
    let value = value.clamp(*range.start(), *range.end());
    let (below, above) = (1 << value.ilog2(), value.next_power_of_two());
    if value - below < above - value { below } else { above }
}

/// Refuses a quick format that would have to change a parameter. Each comes as its description,
/// its requested value and its present one.
pub(crate) fn check_unchanged(parameters: &[(&str, Option<u32>, u32)]) -> Result<()> {
    parameters.iter().try_for_each(|&(what, wanted, present)| match wanted {
        Some(wanted) if wanted != present => Err(invalid(format!(
            "--quick keeps the volume's parameters, and it has {present} {what}, not {wanted}; \
             format it without --quick"
        ))),
        _ => Ok(()),
    })
}

/// The clusters that a volume needs for `tree` and its spare space. `other_sizes` are those of all
/// else that takes clusters, which includes the root unless that is fixed.
pub(crate) fn clusters_for_tree(
    tree: &Tree,
    other_sizes: impl IntoIterator<Item = u64>,
    cluster_size: u32,
) -> u64 {
    // Even a directory with no entries has a cluster.
    let directories = tree.directories.iter().skip(1).map(|it| Slot(it.slots.max(1)).position());
    let sizes = directories.chain(tree.file_sizes.iter().copied()).chain(other_sizes);
    let used = sizes.map(|it| it.div_ceil(cluster_size.into())).fold(0, u64::saturating_add);
    tree.spare.map_or(used, |spare| spare.added_to(used, cluster_size))
}

/// Says that `tree` takes `needed` clusters, and a volume of this type has only `available`.
pub(crate) fn too_few_clusters(
    tree: &Tree,
    volume_type: impl Display,
    cluster_size: u32,
    (needed, available): (u64, u32),
) -> String {
    let spare = if tree.spare.is_some() { "with --spare " } else { "" };
    let cluster = exact_size(cluster_size.into());
    format!(
        "too little room: {spare}it takes {needed} clusters of {cluster}, and the {volume_type} volume has {available}"
    )
}

/// The error for a `tree` that does not fit, with the size of a volume that would be `enough`.
pub(crate) fn does_not_fit(tree: &Tree, mut reason: String, enough: Option<u64>) -> Error {
    reason.extend(
        enough.map(|size| {
            format!("; it fits a volume of {}, which --size fit makes", exact_size(size))
        }),
    );
    Error::new(ErrorKind::StorageFull, reason).about(tree.top.display())
}

pub(crate) fn too_many_names(slots: u32, limit: u32) -> Error {
    let message = format!(
        "its entries take {slots} directory slots, and there is room for {limit}; \
         move some into a subdirectory"
    );
    Error::new(ErrorKind::StorageFull, message)
}
