//! Bad sectors, a device that dies, and ddrescue's map.

use std::ops::Range;

use crate::card::{Card, State};
use crate::support::{Image, LoopDevice, assert_contains};
use crate::{PHOTO_SIZE, Run, cards, offset_of, photo, with_photos};

const PAGE: u64 = 4096;

fn starts(image: &Image, count: u64) -> Vec<u64> {
    (0..count).map(|it| offset_of(image, &format!("/DCIM/Photo{it}.jpg"))).collect()
}

fn touching(reads: &[Range<u64>], byte: u64) -> usize {
    reads.iter().filter(|read| read.contains(&byte)).count()
}

/// Photo `number`, which starts at byte `start` of the disk, without the `lost` bytes of the disk.
fn photo_without(number: u64, start: u64, lost: Range<u64>) -> Vec<u8> {
    let mut bytes = photo(number);
    bytes[(lost.start - start) as usize..(lost.end - start) as usize].fill(0);
    bytes
}

#[test]
fn a_bad_sector_costs_one_page_and_is_left_alone_once_it_is_found() {
    for image in cards(3) {
        let start = starts(&image, 3)[1];
        let page = (start + 50_000).next_multiple_of(PAGE);
        let card = Card::new(&image, State { bad: page + 512..page + 1024, ..State::default() });
        let run = Run::of(&image, "rescue card --to out");
        assert_eq!((run.status, &*run.ratings()), (1, "whole partial whole"), "{}", run.stderr);
        assert!(run.saved(&image, "1.jpg") == photo_without(1, start, page..page + PAGE));
        assert_contains(&run.stderr, "4 KiB could not be read");
        // The first failure does not tell which page of a long read is the bad one.
        assert_eq!(touching(&card.plug_in_again(), page + 512), 2);
    }
}

#[test]
fn a_bad_sector_of_a_block_device_costs_one_page_too() {
    let [image, _] = cards(3);
    let start = starts(&image, 3)[1];
    let page = (start + 50_000).next_multiple_of(PAGE);
    let _card = Card::new(&image, State { bad: page..page + 512, ..State::default() });
    let device = LoopDevice::new(&image.folder().join("card"), "--read-only");
    let run = Run::of(&image, &format!("rescue {} --to out", device.0.display()));
    assert_eq!(run.ratings(), "whole partial whole", "{}", run.stderr);
    assert!(run.saved(&image, "1.jpg") == photo_without(1, start, page..page + PAGE));
}

#[test]
fn a_long_bad_stretch_is_not_taken_for_a_dead_device() {
    let [image, _] = cards(4);
    let starts = starts(&image, 4);
    let bad = starts[1] + PAGE..starts[3] - PAGE;
    let _card = Card::new(&image, State { bad, ..State::default() });
    let run = Run::of(&image, "rescue card --to out");
    assert_eq!(run.ratings(), "whole partial partial whole", "{}", run.stderr);
    assert!(!run.stderr.contains("stopped answering"), "{}", run.stderr);
}

#[test]
fn the_directories_are_read_first_then_the_files_in_the_order_of_the_disk_and_then_the_rest() {
    let image = Image::exfat(4096, 4096);
    let volume = image.open();
    let paths = ["z/3", "a/2", "m/1", "z/0"];
    for (number, path) in (0..).zip(paths) {
        volume.create_dir_all(&path[..1]).unwrap();
        volume.write(path, photo(number)).unwrap();
    }
    volume.close().unwrap();
    let card = Card::new(&image, State::default());
    image.sh("userfat rescue card --to out");
    let reads = card.plug_in_again();
    let when = |byte| reads.iter().position(|read| read.contains(&byte)).unwrap();
    let mut files = paths.map(|path| offset_of(&image, &format!("/{path}")) + 50_000);
    files.sort_unstable();
    let directories = ["/a", "/m", "/z"].map(|path| when(offset_of(&image, path)));
    let times = [directories.into_iter().max().unwrap()].into_iter().chain(files.map(when));
    assert!(times.chain([when(2 << 20)]).is_sorted(), "{reads:?}");
    assert_eq!(files.map(|byte| touching(&reads, byte)), [1; 4]);
}

#[test]
fn what_a_dead_device_still_has_is_named_and_a_second_run_goes_on_from_there() {
    for image in cards(5) {
        let starts = starts(&image, 5);
        let card = Card::new(&image, State { fatal: Some(starts[2] + 50_000), ..State::default() });
        let first = Run::of(&image, "rescue card --to out");
        assert_eq!((first.status, &*first.ratings()), (1, "whole whole lost lost lost"));
        assert_contains(&first.stderr, "the device has stopped answering");
        assert_eq!(image.sh("ls out/live/DCIM"), "Photo0.jpg\nPhoto1.jpg\n");
        image.sh("ddrescuelog --show-status out/userfat-progress.map");

        // The place that has killed it comes last.
        card.plug_in_again();
        assert_eq!(
            Run::of(&image, "rescue card --to out").ratings(),
            "whole whole lost whole whole"
        );
        card.plug_in_again();
        card.state.lock().unwrap().fatal = None;
        let last = Run::of(&image, "rescue card --to out");
        assert_eq!((last.status, &*last.ratings()), (0, "whole whole whole whole whole"));
        let reads = card.plug_in_again();
        assert_eq!(
            Vec::from_iter(starts.iter().map(|it| touching(&reads, it + 50_000))),
            [0, 0, 1, 0, 0]
        );
        assert!((0..5).all(|it| last.saved(&image, &format!("{it}.jpg")) == photo(it)));
        assert_eq!(image.sh("find out -type f | wc -l"), "5\n");
    }
}

#[test]
fn files_on_the_unread_blocks_of_a_mapfile_are_named_and_filled_in_later() {
    for image in cards(4) {
        let starts = starts(&image, 4);
        let (hole, end) = (starts[1] + 1024..starts[1] + 1536, starts[3]);
        let map =
            format!("0 + 1\n0 {0} +\n{0} 512 -\n{1} {2} +\n", hole.start, hole.end, end - hole.end);
        std::fs::write(image.folder().join("map"), map).unwrap();
        // ddrescue makes the image, and a map in its own words.
        image.sh("ddrescue --quiet --test-mode map disk.img copy.img copy.map
                  truncate -r disk.img copy.img");
        let listed = Run::of(&image, "rescue copy.img --mapfile copy.map");
        let run = Run::of(&image, "rescue copy.img --mapfile copy.map --to out");
        assert_eq!((run.status, &*run.ratings()), (1, "whole partial whole lost"));
        assert_eq!((listed.status, listed.ratings()), (1, run.ratings()));
        assert!(run.saved(&image, "1.jpg") == photo_without(1, starts[1], hole));

        let run = Run::of(&image, "rescue disk.img --to out");
        assert_eq!((run.status, &*run.ratings()), (0, "whole whole whole whole"));
        assert!(run.saved(&image, "1.jpg") == photo(1));
        assert_eq!(image.sh("find out -type f | wc -l"), "4\n");
    }
}

#[test]
fn a_mapfile_may_be_old_or_edited_and_anything_else_is_refused() {
    let image = with_photos(Image::new(userfat::FatType::Fat12), 1);
    let at = starts(&image, 1)[0] + PHOTO_SIZE as u64 / 2;
    let rest = at + 512;
    for map in [
        format!("# Rescue Logfile\n0x0 +\n0x0 {at:#X} +\n{at:#X} 0x200 /\n{rest:#x} 0x100000 +"),
        format!("\u{FEFF}# Mapfile\r\n\r\n 0\t?\t1\r\n0 {at} + # good\r\n{rest} 1048576 +\r\n"),
        format!("0{rest:o} 04000000 +\n0 0{at:o} +\n0x200000 0x7FFFFFFFFFDFFFFF ?\n"),
    ] {
        std::fs::write(image.folder().join("map"), &map).unwrap();
        let run = Run::of(&image, "rescue disk.img --mapfile map");
        assert_eq!(run.row("0.jpg")["note"], "512 of its bytes cannot be read", "{map}");
    }
    for (preparation, complaint) in [
        ("printf '0 + 1\\n0 512 x\\n' >map", "map: is no mapfile of GNU ddrescue: line 2 is not"),
        ("cp disk.img map", "line 1 is not"),
        (": >map", "it lists no block"),
        ("rm map", "map: cannot open"),
    ] {
        let script = format!("{preparation}; userfat rescue disk.img --mapfile map --to out");
        assert_contains(&image.sh_fails(&script), complaint);
    }
}

#[test]
fn the_map_of_another_card_vouches_for_no_file() {
    let [first, second] = [(); 2].map(|()| with_photos(Image::new(userfat::FatType::Fat16), 0));
    for (image, number) in [(&first, 1), (&second, 2)] {
        std::fs::write(image.folder().join("A.JPG"), photo(number)).unwrap();
        image.sh(&format!("touch -d 2020-01-01 A.JPG; mcopy -m -i disk.img A.JPG ::; fatlabel -i disk.img 0000000{number}"));
    }
    first.sh("echo '0 0x300000 +' >map; userfat rescue disk.img --mapfile map --to out; test -e out/*.map");
    let run = Run::of(&first, &format!("rescue {:?} --to out", second.path()));
    assert_eq!(run.row("A.JPG")["recovered_to"], "out/live/A (2).JPG");
    assert!(run.saved(&first, "A.JPG") == photo(2));
}
