//! A new volume and its place on a disk, which are settled before anything is written.

use std::ops::Range;
use std::sync::Arc;

use super::options::Size;
use super::region::DeviceLimits;
use super::sd_card::SdCard;
use super::table::{PARTITION_UNIT, Table, TableFields};
use crate::device::{SECTOR_SIZE, Window, exact_size};
use crate::error::Result;
use crate::jobs::formatting::{FormatRequest, Formatter, NewVolume, Position, Tree, invalid};

pub(super) struct DiskLayout {
    /// The bytes that the volume may use, counted from the start of the region that is formatted.
    pub partition: Range<u64>,
    pub volume: Box<dyn NewVolume>,
    pub table_fields: TableFields,
}

impl DiskLayout {
    pub fn volume_in(&self, disk: &Window) -> Window {
        Window::new(Arc::new(disk.clone()), self.partition.clone())
    }
}

/// All that decides a disk's layout, but for the device.
pub(super) struct Planner<'a> {
    pub request: &'a FormatRequest,
    pub size: Option<Size>,
    pub formatter: Box<dyn Formatter + 'a>,
    pub table: Option<Table>,
    pub tree: Option<Tree>,
}

impl Planner<'_> {
    pub fn plan(&mut self, device: DeviceLimits) -> Result<DiskLayout> {
        if let Some(card) = self.table.and_then(|it| it.card).filter(SdCard::pads_before_partition)
        {
            // A later start can shorten the FATs, so each sector is tried in turn.
            loop {
                let layout = self.plan_with(device, None)?;
                let heap = layout.partition.start + layout.volume.summary().data_offset;
                if heap.is_multiple_of(card.boundary_unit.into()) {
                    break;
                }
                self.table.iter_mut().for_each(|it| it.start += SECTOR_SIZE as u64);
            }
        }
        self.plan_with(device, self.tree.as_ref())
    }

    fn plan_with(&self, device: DeviceLimits, tree: Option<&Tree>) -> Result<DiskLayout> {
        let start = self.table.map_or(0, |it| it.start);
        let position = Position {
            start: device.start + start,
            sector_size: self.sector_size(device)?,
            table_size: self.table.map_or(0, |it| it.overhead()),
            old_disk_id: device.disk_id,
            is_efi_system: self.table.map_or(device.is_efi_system, |it| it.is_efi_system()),
        };
        let disk_size = self.disk_size(device, position)?;
        let partition_size = self.partition_size(device, position, disk_size)?;
        self.check_growth(device, partition_size)?;
        let volume = self.formatter.plan(position, tree, partition_size)?;
        let table_fields = TableFields {
            sector_size: device.sector_size,
            // A GPT's backup belongs at the very end, even of a device that is only partly used.
            disk_size: device.size.filter(|_| self.table.is_some()).unwrap_or(disk_size),
            partition_size,
            usual_code: volume.partition_type(),
            name: self.request.label.clone().unwrap_or_default(),
            identity: volume.identity(),
        };
        Ok(DiskLayout { partition: start..start + partition_size, volume, table_fields })
    }

    fn check_growth(&self, device: DeviceLimits, size: u64) -> Result<()> {
        let Some(later) = self.request.grow_to else { return Ok(()) };
        if later < size {
            let (later, size) = (exact_size(later), exact_size(size));
            return Err(invalid(format!(
                "--grow-to {later} is less than the {size} that it has now"
            )));
        }
        self.table.iter().try_for_each(|it| it.partition_size(later, device.sector_size).map(drop))
    }

    fn sector_size(&self, device: DeviceLimits) -> Result<u32> {
        let sector_size = self.request.sector_size.unwrap_or(device.usual_sector_size);
        if sector_size < device.sector_size && device.sector_size > 512 {
            return Err(invalid(format!(
                "has sectors of {} bytes, so a volume on it cannot have sectors of {sector_size}",
                device.sector_size
            )));
        }
        self.formatter.check_parameters(sector_size).map(|()| sector_size)
    }

    /// The bytes to use, for the volume and its table together.
    fn disk_size(&self, device: DeviceLimits, position: Position) -> Result<u64> {
        let is_exact = self.request.mkfs.like_dosfstools.is_some();
        let size = match (self.size, device.size) {
            (Some(Size::Bytes(size)), _) if !is_exact => {
                size - size % u64::from(position.sector_size)
            }
            (Some(Size::Bytes(size)), _) | (None, Some(size @ 1..)) => size,
            (Some(Size::Fit), _) => self.least_disk_size(position)?,
            (None, None) if self.tree.is_some() => self.least_disk_size(position)?,
            (None, _) => return Err(invalid("has no size yet; give one, such as --size 64M")),
        };
        if let Some(available) = device.size.filter(|&it| it < size) {
            let (available, size) = (exact_size(available), exact_size(size));
            return Err(invalid(format!("has room for {available}, not for {size}")));
        }
        Ok(size)
    }

    fn least_disk_size(&self, position: Position) -> Result<u64> {
        let step = self.table.map_or(1, |_| PARTITION_UNIT);
        Ok(self.formatter.least_size(position, self.tree.as_ref(), step)? + position.table_size)
    }

    fn partition_size(
        &self,
        device: DeviceLimits,
        position: Position,
        disk_size: u64,
    ) -> Result<u64> {
        let Some(table) = self.table else { return Ok(disk_size) };
        let (size, smallest) = (
            table.partition_size(disk_size, device.sector_size)?,
            self.formatter.smallest_volume(),
        );
        if size >= smallest {
            return Ok(size);
        }
        let [size, start, volume, least] =
            [disk_size, table.start, smallest, self.least_disk_size(position)?].map(exact_size);
        let option = if table.card.is_some() { "--sd" } else { "--table" };
        Err(invalid(format!(
            "{size} is too small for a table: the partition starts at {start}, and a volume \
             takes at least {volume}; give a size of {least} or more, or leave out {option}"
        )))
    }
}
