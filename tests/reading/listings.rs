//! A damaged directory gives the entries that it has, and then an error.

use userfat::{ErrorKind, Volume, VolumeOptions};

use crate::reader::{Tree, sectors};
use crate::shape::Shape;
use crate::support::*;

const PHOTOS: usize = 60;

/// A card with [`PHOTOS`] files in `DCIM`, which other drivers have put there.
struct Photos {
    image: Image,
    shape: Shape,
    tree: Tree,
}

impl Photos {
    fn on_fat(mkfs_flags: &str) -> Self {
        let image = Image::sparse(mkfs_flags, 34 << 10);
        image.sh(&format!("{}; mcopy -s -i disk.img DCIM ::", Self::script()));
        Self::of(image)
    }

    fn on_exfat(cluster_size: usize) -> Self {
        let image = Image::exfat(cluster_size, 2048);
        image.under_exfat_fuse(&Self::script());
        Self::of(image)
    }

    fn both() -> [Self; 2] {
        [Self::on_fat("-F 16 -s 16"), Self::on_exfat(8192)]
    }

    fn script() -> String {
        format!("mkdir DCIM; for n in $(seq {PHOTOS}); do echo photo $n >DCIM/P$n; done")
    }

    fn of(image: Image) -> Self {
        let bytes = image.bytes();
        let shape = Shape::of(&bytes);
        Self { tree: Tree::read(&bytes, shape, 0), image, shape }
    }

    fn clusters(&self) -> &[usize] {
        &self.tree.named("/DCIM").next().unwrap().clusters
    }

    /// Fills a sector of `DCIM`.
    fn fill(&self, sector: usize, byte: u8) {
        self.image
            .poke(sectors(self.shape, self.clusters()).nth(sector).unwrap() as u64, &[byte; 512]);
    }

    /// How many photos the lenient reader finds now.
    fn left(&self) -> usize {
        Tree::read(&self.image.bytes(), self.shape, 0).files().count()
    }

    fn read_only(&self) -> Volume {
        VolumeOptions::new().read_only(true).open(self.image.path()).unwrap()
    }

    /// The library, `ls` and `cp` each give `count` whole photos, and an error with these `words`.
    #[track_caller]
    fn assert_gives(&self, count: usize, words: &str) {
        let volume = self.read_only();
        let mut listing = volume.read_dir("DCIM").map_or_else(|it| vec![Err(it)], Vec::from_iter);
        let error = listing.pop().unwrap().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert_contains(&error.to_string(), words);
        assert_eq!(listing.len(), count);
        for entry in listing.into_iter().map(Result::unwrap) {
            let wanted = format!("photo {}\n", &entry.file_name()[1..]);
            // A new volume has listed nothing yet.
            assert_eq!(self.read_only().read(entry.path()).unwrap(), wanted.as_bytes());
        }
        assert_eq!(volume.read("DCIM/MISSING").unwrap_err().kind(), ErrorKind::Damaged);
        for script in [
            "userfat ls disk.img::/DCIM",
            "mkdir -p copy; trap 'ls copy; rm -r copy' EXIT; userfat cp -r disk.img::/DCIM/. copy",
            "userfat cat 'disk.img::/DCIM/*'",
        ] {
            let outcome = self.image.try_sh(script);
            assert_eq!((outcome.status, outcome.stdout.lines().count()), (1, count), "{outcome:?}");
            assert_contains(&outcome.stderr, words);
        }
    }
}

#[test]
fn entries_behind_a_blank_sector_are_listed() {
    for sector in [0, 2] {
        for photos in Photos::both() {
            photos.fill(sector, 0);
            assert!((40..PHOTOS).contains(&photos.left()));
            photos.assert_gives(photos.left(), "hides live entries");
        }
    }
}

#[test]
fn a_mount_lists_what_linux_does_and_then_fails() {
    let photos = Photos::on_fat("-F 16 -s 16");
    photos.fill(1, 0);
    let before = photos.image.bytes();
    let mount = photos.image.mount("errors=continue");
    let names = mount.sh("! ls DCIM 2>../said; grep -q 'Input/output error' ../said");
    mount.sh("cat DCIM/P60");
    for change in
        ["rm DCIM/P60", "echo more >>DCIM/P60", "touch -d 2001-01-01 DCIM/P1", "touch DCIM/NEW"]
    {
        assert_contains(&mount.sh_fails(change), "Input/output error");
    }
    assert_eq!(mount.log().lines().count(), 1, "{}", mount.log());
    mount.unmount();
    assert!(photos.image.bytes()[512..] == before[512..]);
    assert_eq!(names.lines().count(), PHOTOS - 16);
    under_linux(&photos.image.path(), "ro", "ls DCIM").inspect(|linux| assert_eq!(&names, linux));
}

#[test]
fn a_single_end_mark_hides_nothing() {
    for photos in Photos::both() {
        let slot = photos.tree.named("/DCIM/P20").next().unwrap().slots[0];
        photos.image.poke(slot as u64, &[0]);
        photos.assert_gives(PHOTOS - 1, "hides live entries");
    }
}

#[test]
fn entries_behind_a_blank_sector_are_listed_even_if_the_bitmap_has_forgotten_them() {
    let photos = Photos::on_exfat(8192);
    photos.fill(3, 0);
    photos.image.poke(photos.shape.cluster(photos.tree.bitmap[0]).start as u64, &[0; 512]);
    photos.assert_gives(photos.left(), "hides live entries");
}

#[test]
fn an_erased_sector_is_told_of() {
    for (photos, words) in Photos::both().into_iter().zip(["holds junk", "of no entry set"]) {
        // On exFAT these three sectors hold whole sets.
        (0..3).for_each(|sector| photos.fill(sector, 0xFF));
        photos.assert_gives(photos.left(), words);
    }
}

#[test]
fn a_record_that_is_skipped_is_told_of() {
    let [fat, exfat] = Photos::both();
    let slot = |photos: &Photos| photos.tree.named("/DCIM/P20").next().unwrap().slots[0] as u64;
    fat.image.poke(slot(&fat) + 11, &[0x28]);
    fat.assert_gives(PHOTOS - 1, "holds junk");
    for (entry_type, words) in
        [(0x80, "critical"), (0xA5, "starts with type A5"), (0xC5, "of no entry set")]
    {
        exfat.image.poke(slot(&exfat), &[entry_type]);
        exfat.assert_gives(PHOTOS - 1, words);
    }
}

#[test]
fn a_directory_that_is_all_blank_is_not_empty() {
    let photos = Photos::on_fat("-F 16 -s 16");
    (0..16).for_each(|sector| photos.fill(sector, 0));
    photos.assert_gives(0, "breaks off at slot 0");
}

#[test]
fn a_broken_chain_gives_the_entries_before_the_break() {
    let fat = Photos::on_fat("-F 32 -s 1");
    fat.image.raw().set_fat(fat.clusters()[2] as u32, 0);
    fat.assert_gives(30, "which is free");

    let exfat = Photos::on_exfat(512);
    let link = exfat.shape.fat(0).start + 4 * exfat.clusters()[2];
    exfat.image.poke(link as u64, &[0xFF; 4]);
    exfat.assert_gives(16, "after 3 its chain ends");
}

#[test]
fn a_chain_that_only_the_first_fat_ends_early_is_followed() {
    let photos = Photos::on_fat("-F 32 -s 1");
    let raw = photos.image.raw();
    raw.set_fat_in(0, photos.clusters()[1] as u32, raw.end_mark());
    photos.assert_gives(PHOTOS, "past its last slot");
}

#[test]
fn an_exfat_directory_is_read_past_a_size_that_is_too_small() {
    let photos = Photos::on_exfat(512);
    for size in [3 * 512_u64, 512, 0] {
        photos.image.edit_entry_set("DCIM", |set| {
            [8, 24]
                .into_iter()
                .for_each(|at| set[1][at..][..8].copy_from_slice(&size.to_le_bytes()));
        });
        photos.assert_gives(PHOTOS, "past its last slot");
    }
}

#[test]
fn an_exfat_directory_with_a_wrong_checksum_still_gives_its_files() {
    let photos = Photos::on_exfat(8192);
    let (offset, set) = photos.image.find_entry_set("DCIM");
    photos.image.poke(offset + 2, &[!set[0][2]]);
    photos.assert_gives(PHOTOS, "wrong checksum");
}

#[test]
fn an_empty_root_is_an_error_only_beside_clusters_in_use() {
    for photos in Photos::both().into_iter().chain([Photos::on_fat("-F 32 -s 1")]) {
        photos.image.poke(photos.tree.root_sectors(photos.shape)[0] as u64, &[0; 512]);
        for command in ["ls disk.img", "cp -r disk.img:: copy", "cat disk.img::/DCIM/P1"] {
            let said = photos.image.sh_fails(&format!("userfat {command}"));
            assert_contains(&said, "it is empty");
            assert_contains(&said, "`userfat rescue disk.img --to DIR`");
        }
    }
    let worn = Image::sparse("-F 16", 34 << 10);
    worn.raw().set_fat(9, 0xFFF7);
    for image in [worn, Image::exfat(4096, 2048)] {
        assert_eq!(image.sh("userfat ls disk.img 2>&1"), "");
    }
}

/// A camera that does not zero a new directory leaves such entries.
#[test]
fn stale_entries_behind_an_end_mark_stay_unlisted_and_quiet() {
    for photos in Photos::both() {
        let (bytes, start) =
            (photos.image.bytes(), photos.shape.cluster(photos.clusters()[0]).start);
        // Some of the stale entries lead to the clusters of moved files, and the others to free ones.
        photos
            .image
            .sh("userfat mv 'disk.img::/DCIM/P4?' disk.img::/; userfat rm 'disk.img::/DCIM/*'");
        photos.fill(1, 0);
        photos.image.poke(start as u64 + 1024, &bytes[start + 1024..start + 8192]);
        assert_eq!(photos.image.sh("userfat ls disk.img::/DCIM 2>&1"), "");
        photos.image.open().write("DCIM/NEW", "new").unwrap();
    }
}

#[test]
fn a_copy_of_a_whole_volume_tells_of_a_directory_that_has_lost_its_last_entries() {
    for card in Photos::both() {
        card.image.sh("userfat cp -r disk.img:: sound");
        (3..16).for_each(|sector| card.fill(sector, 0));
        let complaint = card.image.sh_fails("userfat cp -r disk.img:: copy");
        assert_contains(&complaint, "files may have been lost: no entry leads to");
        assert_contains(&complaint, "`userfat rescue disk.img --to DIR`");
        card.image.sh("cmp sound/DCIM/P1 copy/DCIM/P1");
    }
}

#[test]
fn clusters_that_a_camera_or_a_crash_leaves_fail_no_copy() {
    let card = Photos::on_fat("-F 16 -s 16");
    let (raw, copy) = (card.image.raw(), "userfat cp -r disk.img:: copy 2>&1");
    let last = card.tree.named("/DCIM/P1").next().unwrap().clusters[0] as u32;
    for (cluster, next) in [(last, 1000), (1000, 1001), (1001, 0xFFFF), (1002, 0xFFF7)] {
        raw.set_fat(cluster, next);
    }
    assert_eq!(card.image.sh(copy), "");
    raw.set_fat(1003, 0xFFFF);
    assert_contains(&card.image.sh_fails("userfat cp -r disk.img:: copy"), "leads to 8 KiB");
    raw.set_fat(1, 0x7FFF);
    assert_contains(&card.image.sh(copy), "as after a crash");
}

#[test]
fn the_clusters_of_a_deleted_directory_fail_no_copy() {
    let card = Photos::on_exfat(8192);
    let raw = card.image.bytes();
    let directory = sectors(card.shape, card.clusters()).next().unwrap();
    let entry = card.image.find_entry_set("DCIM").0 as usize;
    card.image.sh("userfat rm 'disk.img::/DCIM/*'");
    assert_ne!(card.image.bytes()[directory], raw[directory]);
    for slot in (entry..entry + 96).step_by(32) {
        card.image.poke(slot as u64, &[raw[slot] & 0x7F]);
    }
    assert_contains(&card.image.try_sh("userfat check disk.img").stdout, "belongs to no file");
    assert_eq!(card.image.sh("userfat cp -r disk.img:: copy 2>&1"), "");
}
