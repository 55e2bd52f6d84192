//! The mark on an image file that stands in for a dirty flag which a power cut may have overtaken.

use userfat::{FatType, Volume};

use crate::support::*;

fn marks(image: &Image) -> String {
    image.sh("getfattr --match 'user.userfat' disk.img")
}

/// Leaves the image as a power cut can: marked clean, with an entry whose chain never arrived.
fn cut_after_a_new_file(image: &Image) {
    let volume = image.open();
    volume.write("OLD", "kept").unwrap();
    volume.sync_all().unwrap();
    let synced = image.bytes();
    volume.write("NEW", [1; 2000]).unwrap();
    image.sh("cp --preserve=xattr disk.img cut.img");
    drop(volume);
    image.sh("mv cut.img disk.img");
    let tables = crate::shape::Shape::of(&synced).tables();
    image.poke(tables.start as u64, &synced[tables]);
}

#[test]
fn an_image_is_marked_until_somebody_has_waited_for_its_last_flush() {
    let image = Image::new(FatType::Fat16);
    let volume = image.open();
    assert_eq!(marks(&image), "");
    volume.write("file", "text").unwrap();
    assert_contains(&marks(&image), "user.userfat.unflushed.0");
    volume.close().unwrap();
    assert_eq!(marks(&image), "");

    let mount = image.mount("rw");
    mount.sh("echo text >other");
    image.sh("userfat unmount mnt");
    assert_eq!(marks(&image), "");
}

/// `tar` fails if the status of a file changes while it is read.
#[test]
fn nothing_changes_in_an_image_after_an_unmount_that_does_not_wait() {
    let image = Image::new(FatType::Fat16);
    let mut mount = image.mount("rw");
    mount.sh("mkdir folder; echo text >folder/file; mv folder/file moved");
    let status = "stat --format '%y %z' disk.img";
    let before = image.sh(status);
    image.sh("umount --internal-only mnt");
    assert_eq!(mount.wait(), Some(0));
    assert_eq!(image.sh(status), before);

    // The next writer checks the volume, and the one after it need not.
    assert_contains(&marks(&image), "unflushed");
    assert_eq!(image.try_sh("userfat mkdir disk.img::/more").stderr, "");
    assert_eq!(marks(&image), "");
}

#[test]
fn a_crashed_image_that_looks_clean_is_not_written_before_a_repair() {
    for image in [Image::new(FatType::Fat16), Image::exfat(512, 1 << 10)] {
        cut_after_a_new_file(&image);
        assert_contains(&image.sh("userfat info disk.img"), "clean");
        let before = image.bytes();
        assert_contains(&image.sh_fails("userfat rm disk.img::/NEW"), "was not unmounted cleanly");
        assert!(Volume::open(image.path()).unwrap().is_read_only());
        let device = LoopDevice::new(&image.path(), "");
        image.sh_fails(&format!("userfat rm {}::/NEW", device.0.display()));
        drop(device);
        assert!(image.bytes() == before);

        assert_eq!(image.try_sh("userfat check --repair disk.img").status, 1);
        assert_eq!(marks(&image), "");
        assert_eq!(image.sh("userfat rm disk.img::/NEW; userfat cat disk.img::/OLD"), "kept");
    }
}

#[test]
fn on_a_filesystem_with_no_extended_attributes_every_writer_checks() {
    let image = Image::new(FatType::Fat16);
    cut_after_a_new_file(&image);
    image.sh("mkdir host; mount -t ramfs ramfs host");
    let _host = Unmounter(image.folder().join("host"));
    image.sh("cp disk.img host/");
    assert_contains(&image.sh_fails("userfat rm host/disk.img::/NEW"), "has damage");
    assert_eq!(image.try_sh("userfat check --repair host/disk.img").status, 1);
    assert_eq!(image.try_sh("userfat rm host/disk.img::/NEW").stderr, "");
}

#[test]
fn a_half_done_rename_that_looks_clean_is_repaired_with_no_room_for_a_copy() {
    for image in [Image::new(FatType::Fat12), Image::exfat(512, 1 << 10)] {
        let volume = image.open();
        let content = random_bytes(0, volume.space().unwrap().free as usize * 2 / 3);
        ["A", "B"].into_iter().for_each(|name| volume.create_dir(name).unwrap());
        volume.write("A/FILE", &content).unwrap();
        volume.sync_all().unwrap();
        let synced = image.bytes();
        volume.rename("A/FILE", "B/FILE").unwrap();
        image.sh("cp --preserve=xattr disk.img cut.img");
        drop(volume);
        image.sh("mv cut.img disk.img");
        let root = crate::reader::read(&synced).unwrap().remove(0).root;
        let all = crate::reading::flatten(&root);
        for &slot in &all.iter().find(|it| it.0 == "/A/FILE").unwrap().1.slots {
            image.poke(slot as u64, &synced[slot..][..32]);
        }

        assert_eq!(image.try_sh("userfat check --repair disk.img").status, 1);
        image.assert_clean();
        let volume = image.open();
        let found =
            Vec::from_iter(["A/FILE", "B/FILE"].iter().filter_map(|it| volume.read(it).ok()));
        assert!(found == [content]);
    }
}
