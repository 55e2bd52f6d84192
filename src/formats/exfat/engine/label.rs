//! The label, which is an entry of the root directory, and the serial number, which is in the boot
//! sector and so under the checksum of the boot region.

use std::mem::offset_of;

use zerocopy::IntoBytes;

use super::state::ExFat;
use crate::cluster::engine::{Engine, Place};
use crate::cluster::{Slot, Step};
use crate::driver::NodeId;
use crate::error::Result;
use crate::formats::exfat::layout::boot::{
    BootSector, CHECKSUM_SECTOR, REGION_SECTORS, Region, fill_checksum_sector,
};
use crate::formats::exfat::layout::entry::LabelEntry;
use crate::formats::exfat::layout::name::legal_label;

const SERIAL: usize = offset_of!(BootSector, serial);
const FLAGS: usize = offset_of!(BootSector, volume_flags);

impl Engine<ExFat> {
    pub(super) fn label(&self) -> Result<Option<String>> {
        let stored = self.nodes.directory(NodeId::ROOT)?.others.label;
        Ok(stored.map(|(_, entry)| entry.text()).filter(|text| !text.is_empty()))
    }

    pub(super) fn set_identity(&mut self, label: Option<&str>, serial: Option<u32>) -> Result<()> {
        let label = label.map(legal_label).transpose()?;
        self.prepare_directory(NodeId::ROOT)?;
        let region = serial.map(|serial| self.boot_region_with(serial)).transpose()?;
        label.map_or(Ok(()), |units| self.set_label(&units))?;
        region.inspect(|region| self.write_boot_regions(region));
        Ok(())
    }

    /// An empty label keeps its entry, with no characters.
    fn set_label(&mut self, units: &[u16]) -> Result<()> {
        let (parent, entry) = (NodeId::ROOT, LabelEntry::new(units));
        let slot = match self.nodes.directory(parent)?.others.label {
            Some((slot, _)) => slot,
            None if units.is_empty() => return Ok(()),
            None => Slot(self.take_slots(parent, 1)?.start),
        };
        let offset = self.slot_offset(Place { parent, slot })?;
        self.pending.plan.update_entry(offset, entry.as_bytes());
        self.nodes.directory_mut(parent)?.others.label = Some((slot, entry));
        Ok(())
    }

    /// The main boot region as it is to be, but for its flags.
    fn boot_region_with(&self, serial: u32) -> Result<Vec<u8>> {
        let mut region = vec![0; (REGION_SECTORS * self.disk.geometry.sector_size) as usize];
        self.disk.read_metadata(&mut region, 0)?;
        region[SERIAL..][..4].copy_from_slice(&serial.to_le_bytes());
        region[FLAGS] &= !(BootSector::VOLUME_DIRTY as u8);
        fill_checksum_sector(&mut region);
        Ok(region)
    }

    /// The number and its checksum lie in two sectors. The backup is made whole before the main
    /// region is touched, so one of the two is sound at any moment.
    fn write_boot_regions(&mut self, region: &[u8]) {
        let sector_size = self.disk.geometry.sector_size;
        let checksum = (CHECKSUM_SECTOR * sector_size) as usize;
        self.close_plan();
        self.pending.plan.write(Step::Entries, Region::Backup.offset(sector_size), region);
        self.close_plan_in_order();
        self.pending.plan.write(Step::Entries, SERIAL as u64, &region[SERIAL..][..4]);
        self.pending.plan.write(Step::Entries, checksum as u64, &region[checksum..]);
        self.close_plan_in_order();
    }
}
