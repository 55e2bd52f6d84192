//! The answers to all that the survey and the repair ask of exFAT.

use std::ops::Range;

use super::boot;
use super::plausibility::likeness;
use super::sets::{content_of, set_content, set_of};
use super::tables::ExFatTables;
use crate::cluster::repair::{Now, RepairFormat, Room};
use crate::cluster::survey::{
    Content, DirectoryId, Key, Likeness, Listed, Opened, RepairPlan, Survey, SurveyFormat,
};
use crate::cluster::{Cluster, Committer, FatEntry, Run};
use crate::device::{Access, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::entry::{Allocation, EntryType, FileEntry, StreamEntry};
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::layout::table;
use crate::formats::exfat::layout::time::Time;
use crate::jobs::CheckRequest;

impl SurveyFormat for ExFatTables {
    type Disk = Disk;
    /// The slots of each benign entry that owns clusters, with what it owns.
    type Notes = Vec<(Range<u32>, Vec<Allocation>)>;

    const FAT_TELLS_USE: bool = false;
    const HAS_DOTS: bool = false;
    const MAX_DIRECTORY_SIZE: u64 = MAX_DIRECTORY_SIZE;
    const MAX_FILE_SIZE: u64 = u64::MAX;
    const SLOTS_OF_NEW_RECORD: u32 = 3;

    fn open(
        window: &Window,
        access: Access,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<Opened<Self>> {
        boot::open(window, access, options, request)
    }

    fn root(disk: &Disk) -> Option<Cluster> {
        Some(disk.geometry.root)
    }

    /// Linux ends a chain at any value above the mark of a bad cluster, but only one is the end mark.
    fn link(&mut self, _: usize, cluster: Cluster) -> Result<FatEntry> {
        let value = self.fat.value(cluster)?;
        Ok(match table::decode(value.to_le_bytes()) {
            FatEntry::End if value != u32::MAX => FatEntry::Next(Cluster(value)),
            entry => entry,
        })
    }

    fn link_patch(run: Run, last: FatEntry) -> TablePatch {
        TablePatch::Chain { run, last }
    }

    fn use_patch(run: Run) -> Option<TablePatch> {
        Some(TablePatch::Mark { run, in_use: true })
    }

    fn is_in_use(first_byte: u8) -> bool {
        EntryType(first_byte).is_in_use()
    }

    fn likeness(_: &Disk, slots: &[u8], _: Cluster) -> Likeness {
        likeness(slots)
    }

    fn listed(_: &Disk, slots: &[u8]) -> Vec<Listed> {
        let listed = Records::new(slots).filter_map(|record| match &record.kind {
            Kind::Set(set) => {
                Some(Listed { slots: record.slots(), content: content_of(set.stream.allocation()) })
            }
            _ => None,
        });
        listed.collect()
    }

    fn read_records(survey: &mut Survey<Self>, id: DirectoryId, slots: &[u8]) -> Result<u32> {
        survey.read_records(id, slots)
    }

    fn name(&self, record: &[u8]) -> String {
        set_of(record).map(|set| set.name()).unwrap_or_default()
    }

    fn keys(&self, record: &[u8]) -> Vec<Key> {
        Vec::from_iter(set_of(record).map(|set| self.disk.upcase.fold(&set.name_units())))
    }

    fn is_leaving(record: &[u8]) -> bool {
        set_of(record).is_some_and(|set| set.file.accessed_timestamp == 0)
    }

    fn set_content(&self, record: &mut Vec<u8>, content: Content) {
        if let Some(mut set) = set_of(record) {
            let valid = set.stream.valid_data_length.get();
            set_content(&mut set, content, valid);
            *record = set.to_bytes();
        }
    }

    fn plan_removal(plan: &mut RepairPlan<Self>, spans: &[Range<u64>]) {
        plan.remove_set(spans);
    }

    fn claim_tables(survey: &mut Survey<Self>) {
        survey.check_tables();
    }

    fn claim_extras(survey: &mut Survey<Self>, directories: Range<DirectoryId>) -> Result<()> {
        survey.claim_extras(directories)
    }

    fn check_directory(survey: &mut Survey<Self>, id: DirectoryId) -> Result<()> {
        survey.check_names(id)
    }

    fn check_volume(survey: &mut Survey<Self>) -> Result<()> {
        survey.check_volume()
    }
}

impl RepairFormat for ExFatTables {
    fn new_record(
        &self,
        name: &str,
        content: Content,
        is_directory: bool,
        (now, zone): &Now,
    ) -> Vec<u8> {
        let attributes = if is_directory { FileEntry::DIRECTORY } else { FileEntry::ARCHIVE };
        let (file, name) =
            (FileEntry::new(attributes, Time::from_system_time(*now, zone)), name.encode_utf16());
        let mut set =
            EntrySet::new(file, StreamEntry::empty(), &Vec::from_iter(name), &self.disk.upcase);
        set_content(&mut set, content, u64::MAX);
        set.to_bytes()
    }

    fn plan_with_room(room: &mut Room<'_, Self>) -> Result<Option<&'static str>> {
        room.plan_tables()
    }

    fn mark_clean(disk: &Disk, _: &mut Committer<Disk>, used: u32) -> Result<()> {
        disk.write_dirty_flag(false, Some(disk.geometry.percent_in_use(used)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::repair::{check, repair};
    use crate::cluster::worn::Worn;
    use crate::formats::exfat::disk::TableReader;
    use crate::jobs::CheckReport;
    use crate::{FatType, FormatOptions};

    #[test]
    fn an_unreadable_cluster_is_marked_bad_if_it_is_free_and_stops_no_repair() {
        let (sound, options) = (Worn::new(vec![0; 2 << 20], &[]), VolumeOptions::new());
        FormatOptions::new().fat_type(FatType::ExFat).format_device(sound.clone()).unwrap();
        options.open_device(sound.clone()).unwrap().write("file", [7; 20_000]).unwrap();
        let heap = Disk::open(sound.window(), Access::Read, 0).unwrap().geometry.heap;
        // The file has clusters 6 to 10, cluster 202 is lost, and cluster 300 is free.
        let mut bytes = sound.bytes();
        bytes[heap.data_offset as usize + 200 / 8] = 1;
        let bad = [7, 202, 300].map(|it| heap.cluster_offset(Cluster(it)));
        let window = Worn::new(bytes, &bad).window();

        let request = CheckRequest { reads_every_cluster: true, ..CheckRequest::default() };
        let unreadable = |report: CheckReport| {
            let texts = report.remaining().map(ToString::to_string);
            Vec::from_iter(texts.filter_map(|it| Some(it.split_once(" cannot be")?.0.to_owned())))
        };
        let found = unreadable(check::<ExFatTables>(&window, &options, &request).unwrap());
        assert_eq!(found, ["1 free cluster", "1 lost cluster", "/file: 1 cluster"]);
        let left = unreadable(repair::<ExFatTables>(&window, &options, &request).unwrap());
        assert_eq!(left, ["/file: 1 cluster", "/FOUND.000/FILE0000.CHK: 1 cluster"]);

        // It would count as lost without its mark, and be found again without its bit.
        assert!(
            check::<ExFatTables>(&window, &options, &CheckRequest::default()).unwrap().is_clean()
        );
        let disk = Disk::open(window, Access::Read, 0).unwrap();
        assert_eq!(TableReader::new(&disk).entry(Cluster(300)).unwrap(), FatEntry::Bad);
    }
}
