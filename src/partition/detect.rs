//! Which kind of partition table a disk has.

use super::layout::mbr::{Mbr, MbrEntry};
use super::region::Region;
use super::table::{Entry, Partition, Table};
use super::{gpt, mbr};
use crate::error::Result;

/// The table that Linux would use, or else a GPT that has lost its protective MBR.
///
/// An MBR does not record the size of its sectors, so it is read with each size, and the reading
/// with the highest `score` counts.
pub(crate) fn read_table(disk: Region, score: &dyn Fn(&Table) -> usize) -> Result<Option<Table>> {
    let mbr = match disk.read_as::<Mbr>(0) {
        Ok(Some(mbr)) => mbr,
        Ok(None) => return Ok(None),
        Err(error) => return gpt::read_unannounced(disk).ok().flatten().map(Some).ok_or(error),
    };
    if mbr.announces_gpt() {
        gpt::read(disk)?.map_or_else(|| mbr::read(disk, &mbr, score).map(without_gpt), Ok).map(Some)
    } else if mbr.is_valid() {
        mbr::read(disk, &mbr, score).map(Some)
    } else {
        gpt::read_unannounced(disk)
    }
}

/// What is left when both copies of a GPT are ruined: the entries of a hybrid MBR, if any.
fn without_gpt(mut table: Table) -> Table {
    let is_protective = |partition: &Partition| match partition.entry {
        Entry::Mbr(entry) => entry.type_code == MbrEntry::PROTECTIVE,
        Entry::Gpt(_) => false,
    };
    table.partitions.retain(|partition| !is_protective(partition));
    let problem =
        "both copies of the GPT are damaged or missing; `gdisk` or `testdisk` may recover it";
    table.problems.push(problem.to_owned());
    table
}
