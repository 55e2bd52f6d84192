//! Bad repairs, planted to show that the verifier can fail, and that nothing is written then.

use std::sync::Arc;

use super::open::Located;
use crate::device::{Access, Storage, Window};
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::Result;
use crate::jobs::description::Description;
use crate::jobs::formatting::{FormatRequest, Formatter, VolumeType};
use crate::jobs::recognition::Recognition;
use crate::jobs::trim::Unused;
use crate::jobs::{CheckReport, CheckRequest, Format, Writability, WritableFormat};
use crate::jobs::{defrag, resize};
use crate::partition::Region;
use crate::tools::format::FormatOptions;
use crate::vfs::Volume;

#[path = "../../tests/support/raw.rs"]
#[expect(dead_code, reason = "the other tests use the rest")]
mod raw;
use raw::Raw;

const A: &[u8; 11] = b"A          ";
const B: &[u8; 11] = b"B          ";
const FAR: u32 = 3000;

/// A format whose repair does `mischief` too, and then checks afresh.
struct Planted {
    real: &'static dyn WritableFormat,
    raw: Raw,
    mischief: fn(&Raw, &Storage),
}

impl Format for Planted {
    fn name(&self) -> &'static str {
        self.real.name()
    }

    fn writable(&self) -> Option<&dyn WritableFormat> {
        Some(self)
    }

    fn recognize(&self, region: Region) -> Result<Option<Recognition>> {
        self.real.recognize(region)
    }

    fn describe(&self, window: Window, options: &VolumeOptions) -> Result<Description> {
        self.real.describe(window, options)
    }

    fn open(
        &self,
        window: Window,
        options: &VolumeOptions,
        durability: Durability,
    ) -> Result<Arc<dyn Driver>> {
        self.real.open(window, options, durability)
    }
}

impl WritableFormat for Planted {
    fn writability(&self, window: &Window) -> Result<Writability> {
        self.real.writability(window)
    }

    fn formatter<'a>(&self, request: &'a FormatRequest) -> Result<Box<dyn Formatter + 'a>> {
        self.real.formatter(request)
    }

    fn check(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        self.real.check(window, options, request)
    }

    fn repair(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        let report = self.real.repair(window, options, request)?;
        (self.mischief)(&self.raw, &Storage::new(window.clone(), Access::Write, 0));
        Ok(CheckReport {
            after_repair: Some(self.real.check(window, options, request)?.found),
            ..report
        })
    }

    fn unused(&self, window: Window, options: &VolumeOptions) -> Result<Unused> {
        self.real.unused(window, options)
    }

    fn defragment(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: defrag::Request<'_>,
    ) -> Result<defrag::Report> {
        self.real.defragment(window, options, request)
    }

    fn resize(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: resize::Request<'_>,
    ) -> Result<resize::Report> {
        self.real.resize(window, options, request)
    }
}

/// Repairs a dirty FAT16 volume with the files A and B of three clusters each, after `damage`.
/// Returns the obstacle.
fn obstacle(damage: fn(&Raw), mischief: fn(&Raw, &Storage)) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("disk.img");
    FormatOptions::new().size(8 << 20).fat_type(VolumeType::Fat16).format(&path).unwrap();
    let (volume, raw) = (Volume::open(&path).unwrap(), Raw::open(&path));
    volume.write("/A", vec![b'a'; 3 * raw.cluster_size as usize]).unwrap();
    volume.write("/B", vec![b'b'; 3 * raw.cluster_size as usize]).unwrap();
    volume.close().unwrap();
    raw.write(raw.state_offset(), &[1]);
    damage(&raw);
    let (bytes, options) = (std::fs::read(&path).unwrap(), VolumeOptions::new());
    let located = options.locate_in_image(&path).unwrap();
    let format =
        Box::leak(Box::new(Planted { real: located.format.writable().unwrap(), raw, mischief }));
    let report = Located { format, ..located }.repair(&options, &CheckRequest::default()).unwrap();
    assert_eq!(report.obstacle().is_none(), report.was_repaired());
    assert_eq!(report.obstacle().is_none(), report.is_clean());
    assert_eq!(report.obstacle().is_some(), std::fs::read(&path).unwrap() == bytes);
    report.obstacle
}

#[track_caller]
fn assert_objects(why: &str, damage: fn(&Raw), mischief: fn(&Raw, &Storage)) {
    let obstacle = obstacle(damage, mischief).unwrap_or_default();
    assert!(obstacle.contains(why) && obstacle.contains("userfat rescue"), "{obstacle}");
}

fn cluster(raw: &Raw, name: &[u8; 11], index: u32) -> u32 {
    raw.first_cluster(raw.entry(name)) + index
}

fn link(raw: &Raw, storage: &Storage, cluster: u32, value: u32) {
    for fat in (0..raw.fat_count).map(|copy| raw.fat_offset + copy * raw.fat_size) {
        storage.write_data(&value.to_le_bytes()[..2], fat + 2 * u64::from(cluster)).unwrap();
    }
}

fn scribble(raw: &Raw, storage: &Storage, cluster: u32) {
    storage.write_data(b"scribble", raw.cluster_offset(cluster) + 100).unwrap();
}

/// Puts a copy of cluster `source` in the place of A's second.
fn replace_middle(raw: &Raw, storage: &Storage, source: u32) {
    let start = raw.cluster_offset(source);
    storage.copy(start..start + raw.cluster_size, raw.cluster_offset(FAR)).unwrap();
    let [first, middle, last] = [0, 1, 2].map(|index| cluster(raw, A, index));
    [(first, FAR), (FAR, last), (middle, 0)]
        .into_iter()
        .for_each(|it| link(raw, storage, it.0, it.1));
}

fn remove_b(raw: &Raw, storage: &Storage) {
    storage.write_data(&[0xE5], raw.entry(B)).unwrap();
    (0..3).for_each(|index| link(raw, storage, cluster(raw, B, index), 0));
}

#[test]
fn a_repair_that_leaves_new_damage_is_refused() {
    assert_objects(
        "new damage",
        |_| {},
        |raw, storage| storage.write_data(A, raw.entry(B)).unwrap(),
    );
}

#[test]
fn a_repair_that_removes_cuts_or_changes_a_readable_file_is_refused() {
    assert_objects("lose or change /B", |_| {}, remove_b);
    assert_objects(
        "lose or change /A",
        |_| {},
        |raw, storage| {
            let size = 3 * raw.cluster_size as u32 - 1;
            storage.write_data(&size.to_le_bytes(), raw.entry(A) + 28).unwrap();
        },
    );
    assert_objects(
        "lose or change /A",
        |_| {},
        |raw, storage| scribble(raw, storage, cluster(raw, A, 2)),
    );
    assert_objects(
        "lose or change /A",
        |_| {},
        |raw, storage| replace_middle(raw, storage, cluster(raw, B, 1)),
    );
}

#[test]
fn a_copy_counts_only_if_it_is_made_before_its_source_is_written() {
    let in_time = |raw: &Raw, storage: &Storage| {
        replace_middle(raw, storage, cluster(raw, A, 1));
        scribble(raw, storage, cluster(raw, A, 1));
    };
    assert_eq!(obstacle(|_| {}, in_time), None);
    assert_objects(
        "lose or change /A",
        |_| {},
        |raw, storage| {
            scribble(raw, storage, cluster(raw, A, 1));
            replace_middle(raw, storage, cluster(raw, A, 1));
        },
    );
}

#[test]
fn the_second_of_two_cross_linked_files_counts_as_readable() {
    let cross_link = |raw: &Raw| {
        raw.set_fat(cluster(raw, B, 0), cluster(raw, A, 1));
        (1..3).for_each(|index| raw.set_fat(cluster(raw, B, index), 0));
    };
    assert_eq!(obstacle(cross_link, |_, _| {}), None);
    assert_objects("lose or change /B", cross_link, |raw, storage| {
        storage
            .write_data(&(3 * raw.cluster_size as u32 - 1).to_le_bytes(), raw.entry(B) + 28)
            .unwrap();
    });
}

#[test]
fn a_write_on_a_found_file_is_refused() {
    let lose_b = |raw: &Raw| raw.write(raw.entry(B), &[0xE5]);
    assert_eq!(obstacle(lose_b, |_, _| {}), None);
    assert_objects("over the content of /FOUND.000/", lose_b, |raw, storage| {
        scribble(raw, storage, cluster(raw, A, 4));
    });
}

#[test]
fn a_write_on_what_the_entry_of_a_broken_file_leads_to_is_refused() {
    let break_b = |raw: &Raw| raw.set_fat(cluster(raw, B, 1), raw.end_mark());
    assert_objects("over the content of /B", break_b, |raw, storage| {
        storage.write_data(&[0xE5], raw.entry(B)).unwrap();
        (0..2).for_each(|index| link(raw, storage, cluster(raw, B, index), 0));
        scribble(raw, storage, cluster(raw, B, 1));
    });
}

#[test]
fn a_broken_entry_that_leads_to_blank_clusters_does_not_keep_them_from_use() {
    fn lead_to(raw: &Raw, fill: u8) {
        raw.set_fat(cluster(raw, B, 0), FAR);
        raw.write(raw.cluster_offset(FAR), &vec![fill; raw.cluster_size as usize]);
    }
    let take = |raw: &Raw, storage: &Storage| {
        // This starts from the tables as they were, whatever the real repair made of them.
        let tables = raw.read(raw.fat_offset, (raw.data_offset - raw.fat_offset) as usize);
        storage.write_data(&tables, raw.fat_offset).unwrap();
        storage.write_data(&(raw.cluster_size as u32).to_le_bytes(), raw.entry(B) + 28).unwrap();
        link(raw, storage, cluster(raw, B, 0), raw.end_mark());
        (1..3).for_each(|index| link(raw, storage, cluster(raw, B, index), 0));
        scribble(raw, storage, FAR);
    };
    assert_eq!(obstacle(|raw| lead_to(raw, 0), take), None);
    assert_eq!(obstacle(|raw| lead_to(raw, 0xFF), take), None);
    assert_objects("over the content of /B", |raw| lead_to(raw, b'b'), take);
}
