//! The answers to all that the survey and the repair ask of FAT.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::dots::Notes;
use super::entries::{birth, change_entry, content_of};
use super::names::short_entry;
use super::plausibility::{implausible_fields, likeness};
use super::tables::FatTables;
use super::{boot, names};
use crate::cluster::repair::{Now, RepairFormat, Room};
use crate::cluster::survey::{
    Content, DirectoryId, ItemId, Key, Likeness, Listed, Opened, Survey, SurveyFormat,
};
use crate::cluster::{Cluster, FatEntry, Run, SLOT_SIZE, Stamp, Step};
use crate::device::{Access, Window};
use crate::driver::{Attributes, VolumeOptions};
use crate::error::Result;
use crate::formats::fat::engine::commit::Committer;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::plan::{FatPatch, Plan};
use crate::formats::fat::engine::table::TableReader;
use crate::formats::fat::layout::entry::{DELETED_MARK, END_MARK, ShortEntry, ShortName};
use crate::formats::fat::layout::geometry::Root;
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Records};
use crate::jobs::CheckRequest;

impl SurveyFormat for FatTables {
    type Disk = Disk;
    type Notes = Notes;

    const FAT_TELLS_USE: bool = true;
    const HAS_DOTS: bool = true;
    const MAX_DIRECTORY_SIZE: u64 = MAX_READABLE_SLOTS as u64 * SLOT_SIZE as u64;
    const MAX_FILE_SIZE: u64 = u32::MAX as u64;
    const SLOTS_OF_NEW_RECORD: u32 = 1;

    fn open(
        window: &Window,
        access: Access,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<Opened<Self>> {
        boot::open(window, access, options, request)
    }

    fn root(disk: &Disk) -> Option<Cluster> {
        if let Root::Chain(first) = disk.geometry.root { Some(first) } else { None }
    }

    fn views(&self) -> usize {
        self.view_count()
    }

    fn view_in_use(&self) -> usize {
        self.in_use
    }

    fn link(&mut self, view: usize, cluster: Cluster) -> Result<FatEntry> {
        Ok(self.entry(view, cluster))
    }

    fn is_out_of_reach(disk: &Disk, cluster: Cluster) -> bool {
        (disk.geometry.clusters().end..disk.geometry.declared_clusters + Cluster::FIRST.0)
            .contains(&cluster.0)
    }

    fn torn_end_mark(disk: &Disk, cluster: Cluster) -> Option<Cluster> {
        let fat_type = disk.geometry.fat_type;
        fat_type.straddling_low_bits(cluster).map(|_| Cluster(fat_type.encode(FatEntry::Bad)))
    }

    fn link_patch(run: Run, last: FatEntry) -> FatPatch {
        FatPatch::Chain { run, last }
    }

    fn use_patch(_: Run) -> Option<FatPatch> {
        None
    }

    fn is_in_use(first_byte: u8) -> bool {
        first_byte != END_MARK && first_byte != DELETED_MARK
    }

    fn likeness(disk: &Disk, slots: &[u8], cluster: Cluster) -> Likeness {
        likeness(slots, cluster, &disk.geometry)
    }

    fn listed(Disk { geometry, .. }: &Disk, slots: &[u8]) -> Vec<Listed> {
        Records::new(slots)
            .filter(|it| it.kind == Kind::Named && implausible_fields(&it.entry, geometry) == 0)
            .map(|it| Listed {
                slots: it.slots(),
                content: content_of(&it.entry, geometry.fat_type),
            })
            .collect()
    }

    fn read_records(survey: &mut Survey<Self>, id: DirectoryId, slots: &[u8]) -> Result<u32> {
        survey.read_records(id, slots)
    }

    fn name(&self, record: &[u8]) -> String {
        Records::new(record).last().map(|record| self.rules.name_of(&record)).unwrap_or_default()
    }

    fn keys(&self, record: &[u8]) -> Vec<Key> {
        let (long_name, short_name) = names::names_of(record);
        names::keys(long_name.as_deref(), short_name).into_iter().flatten().collect()
    }

    fn is_leaving(record: &[u8]) -> bool {
        short_entry(record).accessed().date == 0
    }

    /// Its `..` leads to the true record's directory, and its `.` was born with that record.
    fn affinity(survey: &Survey<Self>, directory: DirectoryId, id: ItemId) -> u8 {
        let ([dot, dot_dot], item) = (survey.directories[directory].notes.dots, &survey.items[id]);
        let parent = dot_dot.map(|it| it.first_cluster(survey.disk.geometry.fat_type));
        2 * u8::from(parent == Some(survey.dot_dot_cluster(item.parent)))
            + u8::from(dot.is_some_and(|dot| birth(&dot) == item.created))
    }

    fn set_content(&self, record: &mut Vec<u8>, content: Content) {
        change_entry(record, |entry| {
            entry.set_first_cluster(self.geometry.fat_type, content.first);
            entry.size.set(content.size.filter(|_| !entry.is_directory()).unwrap_or(0) as u32);
        });
    }

    fn plan_removal(plan: &mut Plan, spans: &[Range<u64>]) {
        plan.remove_record(spans);
    }

    fn check_directory(survey: &mut Survey<Self>, id: DirectoryId) -> Result<()> {
        survey.check_dots(id)?;
        survey.check_names(id)
    }

    fn check_volume(survey: &mut Survey<Self>) -> Result<()> {
        survey.check_volume()
    }

    fn label_entries(notes: &Notes) -> u64 {
        notes.label.is_some().into()
    }

    /// In the words of `fsck.fat -v`.
    fn layout(Disk { geometry, .. }: &Disk) -> String {
        let sectors = |bytes: u64| bytes / u64::from(geometry.sector_size);
        let (fat, data, clusters) =
            (geometry.fat_offset, geometry.data_offset, geometry.cluster_count);
        let fat_size = geometry.fat_size;
        let lines = [
            format!("{:10} bytes per logical sector", geometry.sector_size),
            format!("{:10} bytes per cluster", geometry.cluster_size),
            format!("First FAT starts at byte {fat} (sector {})", sectors(fat)),
            format!("{:10} FATs, {} bit entries", geometry.fat_count, geometry.fat_type.bits()),
            format!("{fat_size:10} bytes per FAT (= {} sectors)", sectors(fat_size)),
            format!("Data area starts at byte {data} (sector {})", sectors(data)),
            format!("{clusters:10} data clusters ({} bytes)", geometry.bytes_in(clusters)),
            format!("{:10} sectors total", sectors(geometry.volume_size)),
        ];
        lines.join("\n")
    }
}

impl RepairFormat for FatTables {
    fn new_record(
        &self,
        name: &str,
        content: Content,
        is_directory: bool,
        (now, zone): &Now,
    ) -> Vec<u8> {
        let ((base, extension), mut text) =
            (name.split_once('.').unwrap_or((name, "")), ShortName::BLANK);
        text.0
            .iter_mut()
            .zip(format!("{base:8}{extension}").bytes())
            .for_each(|(byte, new)| *byte = new);
        let kind = if is_directory { Attributes::DIRECTORY } else { Attributes::ARCHIVE };
        let mut record =
            ShortEntry::new(text, kind, Stamp::from_system_time(*now, zone)).as_bytes().to_vec();
        self.set_content(&mut record, content);
        record
    }

    fn first_slots(&self, own: Cluster, parent: Option<Cluster>, (now, zone): &Now) -> Vec<u8> {
        let now = Stamp::from_system_time(*now, zone);
        ShortEntry::dots(own, parent, self.geometry.fat_type, now).as_bytes().to_vec()
    }

    fn mirror(survey: &Survey<Self>, committer: &mut Committer) -> Result<()> {
        survey.mirror(committer)
    }

    fn plan_with_room(room: &mut Room<'_, Self>) -> Result<Option<&'static str>> {
        Ok((!room.plan_moves()?)
            .then_some("a directory needs a free cluster to make room for `.` and `..`"))
    }

    fn mark_clean(disk: &Disk, committer: &mut Committer, _: u32) -> Result<()> {
        if let Some(clean) = disk.geometry.fat_type.clean_bit().filter(|_| disk.dirty_flags.in_fat)
        {
            let (value, mut plan) =
                (TableReader::new(disk).value(Cluster(1))? | clean, Plan::default());
            plan.set_entry(Step::Entries, Cluster(1), FatEntry::Next(Cluster(value)));
            committer.write(&plan)?;
        }
        if disk.dirty_flags.in_boot_sector { disk.write_dirty_flag(false) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FormatOptions;
    use crate::cluster::repair::repair;
    use crate::cluster::worn::Worn;

    #[test]
    fn an_unreadable_cluster_is_marked_bad_unless_a_file_has_it() {
        let (folder, options) = (tempfile::tempdir().unwrap(), VolumeOptions::new());
        let image = folder.path().join("disk.img");
        FormatOptions::new().size(1440 << 10).format(&image).unwrap();
        options.open(&image).unwrap().write("FILE", [7; 20_000]).unwrap();
        let mut bytes = std::fs::read(&image).unwrap();
        let disk = |window| Disk::open(window, Access::Read, 0).unwrap();
        let geometry = disk(Worn::new(bytes.clone(), &[]).window()).geometry;
        // Cluster 200 is lost. Its entry starts at byte 300 of each FAT.
        for fat in [512, 10 * 512] {
            bytes[fat + 300..][..2].copy_from_slice(&[0xFF, 0x0F]);
        }
        let bad = [4, 200, 300].map(|it| geometry.cluster_offset(Cluster(it)));
        let window = Worn::new(bytes, &bad).window();

        let request = CheckRequest { reads_every_cluster: true, ..CheckRequest::default() };
        let report = repair::<FatTables>(&window, &options, &request).unwrap();
        let left = Vec::from_iter(report.remaining().map(ToString::to_string));
        let unreadable = |path| format!("{path}: 1 cluster cannot be read");
        assert_eq!(left, ["/FILE", "/FOUND.000/FILE0000.CHK"].map(unreadable));
        let disk = disk(window);
        let mut table = TableReader::new(&disk);
        let entries = [4, 299, 300].map(|cluster| table.entry(Cluster(cluster)).unwrap());
        assert_eq!(entries, [FatEntry::Next(Cluster(5)), FatEntry::Free, FatEntry::Bad]);
    }
}
