//! Mistakes that other FAT writers have shipped. Every image has junk in its free space.

use std::io::Write;
use std::time::{Duration, SystemTime};

use userfat::{ErrorKind, FatType, File, FileTimes, VolumeOptions};

use crate::support::*;

type Call<'a> = &'a dyn Fn(&userfat::Volume) -> userfat::Result<()>;

/// The offset of the directory that the root has under this short name.
fn directory(raw: &Raw, name: &[u8; 11]) -> u64 {
    raw.cluster_offset(raw.first_cluster(raw.entry(name)))
}

fn chain_length(image: &Image, name: &[u8; 11]) -> usize {
    let raw = image.raw();
    raw.chain(raw.first_cluster(raw.entry(name))).len()
}

#[test]
fn a_new_directory_opens_with_plain_dots_and_calls_the_root_0() {
    for image in WIDTHS.map(Image::new) {
        image.open().create_dir("a long name").unwrap();
        let raw = image.raw();
        let start = directory(&raw, b"ALONGN~1   ");
        assert_eq!(
            [raw.read(start, 11), raw.read(start + 32, 11)],
            [b".          ", b"..         "]
        );
        assert_eq!(
            (raw.cluster_offset(raw.first_cluster(start)), raw.first_cluster(start + 32)),
            (start, 0)
        );
        assert!(raw.number(start + 24, 2) > 0, "a valid date");
        assert_eq!(raw.read(start + 64, 448), [0; 448]);
    }
}

#[test]
fn dots_behind_long_name_slots_or_with_a_wrong_cluster_are_read_and_mended_by_a_move() {
    let image = Image::new(FatType::Fat32);
    image.sh("mmd -i disk.img DIR OTHER");
    let raw = image.raw();
    let start = directory(&raw, b"DIR        ");
    raw.set_first_cluster(start + 32, 2);
    let (dots, mut long) = (raw.read(start, 64), [0; 32]);
    (long[0], long[1], long[11]) = (0x41, b'.', 0x0F);
    raw.write(start, &[&long, &dots[..32], &long, &dots[32..]].concat());

    let volume = image.open();
    volume.write("DIR/../DIR/file", "text").unwrap();
    assert_eq!(names_in(&volume, "DIR"), ["file"]);
    volume.rename("DIR", "OTHER/DIR").unwrap();
    assert_eq!(raw.first_cluster(start + 96), raw.first_cluster(raw.entry(b"OTHER      ")));
}

#[test]
fn a_moved_replacing_or_exchanged_directory_gets_its_new_parent() {
    for image in WIDTHS.map(Image::new) {
        let volume = image.open();
        ["A/ONE", "B/TWO", "B/EMPTY", "THREE"]
            .iter()
            .for_each(|path| volume.create_dir_all(path).unwrap());
        volume.exchange("A/ONE", "THREE").unwrap();
        image.assert_clean();
        volume.rename("B/TWO", "TWO").unwrap();
        image.assert_clean();
        volume.rename("A/ONE", "B/EMPTY").unwrap();
        image.assert_clean();
    }
}

#[test]
fn a_directory_grows_into_zeroed_clusters() {
    for image in WIDTHS.map(Image::new) {
        let volume = image.open();
        volume.create_dir("DIR").unwrap();
        (0..15).for_each(|number| volume.write(format!("DIR/{number}"), "").unwrap());
        let raw = image.raw();
        let chain = raw.chain(raw.first_cluster(raw.entry(b"DIR        ")));
        assert_eq!(raw.read(raw.cluster_offset(chain[1]) + 32, 480), [0; 480]);
        image.assert_clean();
    }
}

#[test]
fn a_chain_has_exactly_the_clusters_that_its_size_needs() {
    for image in WIDTHS.map(Image::new) {
        let volume = image.open();
        let mut file = File::options().append(true).create(true).open(&volume, "FILE").unwrap();
        for (bytes, clusters) in [(0, 0), (512, 1), (512, 2), (1, 3), (511, 3)] {
            file.write_all(&vec![1; bytes]).and_then(|()| file.flush()).unwrap();
            assert_eq!(chain_length(&image, b"FILE       "), clusters);
        }
        for (size, clusters) in [(1025, 3), (1024, 2), (0, 0), (513, 2), (0, 0)] {
            file.set_len(size).unwrap();
            file.flush().unwrap();
            assert_eq!(chain_length(&image, b"FILE       "), clusters);
            image.assert_clean();
        }
    }
}

#[test]
fn growing_a_file_shows_zeros_in_its_old_last_cluster_and_in_new_ones() {
    for image in WIDTHS.map(Image::new) {
        let volume = image.open();
        let file = File::create(&volume, "FILE").unwrap();
        file.write_all_at(&[7; 400], 0).unwrap();
        file.set_len(1)
            .and_then(|()| file.set_len(1500))
            .and_then(|()| file.write_all_at(&[9], 3000))
            .unwrap();
        assert_eq!(volume.read("FILE").unwrap(), [&[7][..], &[0; 2999], &[9]].concat());
    }
}

#[test]
fn an_alias_is_unique_among_long_and_short_names_across_remounts() {
    let aliases = |image: &Image| image.sh("mdir -i disk.img | grep -o '^[^ ]*~[^ ]*'");
    let [one, other] = [(); 2].map(|()| {
        let image = Image::new(FatType::Fat32);
        image.open().write("Report~2.txt", "").unwrap();
        (0..40).for_each(|number| {
            image.open().write(format!("report number {number}.txt"), "").unwrap()
        });
        image.assert_clean();
        assert_eq!(image.open().read_dir("").unwrap().count(), 41);
        aliases(&image)
    });
    assert_eq!(one, other);
    assert!(one.starts_with("REPORT~2\nREPORT~1\nREPORT~3\n"), "{one}");
    assert_eq!(one.lines().collect::<std::collections::BTreeSet<_>>().len(), 41);
}

#[test]
fn a_record_is_removed_whole_and_a_reused_slot_is_written_whole() {
    let image = Image::new(FatType::Fat16);
    let (volume, raw) = (image.open(), image.raw());
    let first_bytes = |count| {
        (0..count).map(|slot| raw.read(raw.root_offset + slot * 32, 1)[0]).collect::<Vec<_>>()
    };
    volume.write("ReadBiosSector.c", "text").unwrap();
    volume.rename("ReadBiosSector.c", "This is a very long file name.docx").unwrap();
    assert_eq!(first_bytes(8), [0xE5, 0xE5, 0xE5, 0x43, 2, 1, b'T', 0]);
    volume.remove_file("THISIS~1.DOC").unwrap();
    assert_eq!(first_bytes(7), [0xE5; 7]);
    assert_eq!(raw.number(raw.root_offset + 6 * 32 + 28, 4), 4, "the size stays, for undeletion");

    volume.write("NEW", "").unwrap();
    assert_eq!(raw.read(raw.root_offset, 13), b"NEW        \x20\0");
    assert_eq!([raw.number(raw.root_offset + 20, 2), raw.number(raw.root_offset + 26, 6)], [0, 0]);
}

#[test]
fn a_call_that_finds_no_room_changes_nothing() {
    let long_name = format!("DIR/{}", "n".repeat(255));
    for flags in ["-F 12 -s 1", "-F 32 -s 1"] {
        // The directory needs two clusters for the name, and a new directory one more.
        for (spare, expected_failures) in [(0, 4), (1, 4), (2, 2), (3, 1), (4, 0)] {
            let image = Image::with(flags, 300);
            let volume = image.open();
            volume.create_dir("DIR").unwrap();
            (0..14).for_each(|number| volume.write(format!("DIR/{number}"), "").unwrap());
            volume
                .write("BALLAST", vec![0; volume.space().unwrap().free as usize - spare * 512])
                .unwrap();
            drop(volume);
            let before = image.bytes();
            let calls: [Call<'_>; 4] = [
                &|volume| volume.create_dir(&long_name),
                &|volume| File::create(volume, &long_name).map(drop),
                &|volume| volume.rename("BALLAST", &long_name),
                &|volume| File::options().write(true).open(volume, "DIR/0")?.set_len(4 * 512),
            ];
            let mut failures = 0;
            for call in calls {
                std::fs::write(image.path(), &before).unwrap();
                let volume = image.open();
                if let Err(error) = call(&volume) {
                    assert_eq!(
                        (error.kind(), volume.space().unwrap().free),
                        (ErrorKind::StorageFull, spare as u64 * 512)
                    );
                    drop(volume);
                    assert!(image.bytes() == before);
                    failures += 1;
                }
                image.assert_clean();
            }
            assert_eq!(failures, expected_failures);
        }
    }
}

#[test]
fn a_full_fixed_root_and_a_directory_of_65536_slots_refuse_more() {
    let image = Image::with("-F 16 -s 2 -r 16 -a", 8 << 10);
    let volume =
        VolumeOptions::new().durability(userfat::Durability::Barrier).open(image.path()).unwrap();
    volume.create_dir("DIR").unwrap();
    let fill = |prefix: &str| {
        (0..).take_while(|n| volume.write(format!("{prefix}{n}"), "").is_ok()).count()
    };
    assert_eq!((fill(""), fill(&format!("DIR/{}", "n".repeat(190)))), (15, 65_534 / 16));
    let free = volume.space().unwrap().free;
    assert_eq!(volume.create_dir("MORE").unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(volume.space().unwrap().free, free);
    volume.close().unwrap();
    image.assert_clean();
}

#[test]
fn entries_stay_in_their_slots() {
    let image = Image::new(FatType::Fat12);
    let volume = image.open();
    ["IO.SYS", "MSDOS.SYS", "TEMP", "COMMAND.COM", "NEW"]
        .iter()
        .for_each(|it| volume.write(it, "1").unwrap());
    volume.remove_file("TEMP").unwrap();
    volume.write("IO.SYS", "rewritten").unwrap();
    volume.rename("NEW", "MSDOS.SYS").unwrap();
    let raw = image.raw();
    let slots = [b"IO      SYS", b"MSDOS   SYS", b"COMMAND COM"]
        .map(|name| (raw.entry(name) - raw.root_offset) / 32);
    assert_eq!(slots, [0, 1, 3]);
}

#[test]
fn a_time_shows_as_it_is_stored_before_and_after_a_remount() {
    let image = Image::new(FatType::Fat12);
    let open = || VolumeOptions::new().time_zone("America/New_York").open(image.path()).unwrap();
    for seconds in [1_610_712_001, 1_626_350_401] {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let volume = open();
        volume
            .write("FILE", "")
            .and_then(|()| volume.set_times("FILE", FileTimes::new().set_modified(time)))
            .unwrap();
        let shown = volume.metadata("FILE").unwrap().modified();
        drop(volume);
        assert_eq!(
            [shown, open().metadata("FILE").unwrap().modified()],
            [time - Duration::from_secs(1); 2]
        );
    }
}
