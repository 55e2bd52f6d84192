//! All that a repair would bring back, and the readable part of what it would not.

use userfat::FatType;

use crate::support::{Image, assert_contains};
use crate::{PHOTO_SIZE, Run, cards, offset_of, photo, rescue, with_photos};

/// A FAT16 volume, and the chains of its photos.
fn fat16(count: u64) -> (Image, Vec<Vec<u32>>) {
    let image = with_photos(Image::new(FatType::Fat16), count);
    let raw = image.raw();
    let first =
        |it| (offset_of(&image, &format!("/DCIM/Photo{it}.jpg")) - raw.data_offset) / 512 + 2;
    let chains = (0..count).map(|it| raw.chain(first(it) as u32)).collect();
    (image, chains)
}

#[test]
fn a_cut_off_image_gives_what_it_has_of_each_file() {
    for image in cards(3) {
        let end = offset_of(&image, "/DCIM/Photo1.jpg") + 92_001;
        image.sh(&format!("truncate -s {end} disk.img"));
        for _ in 0..2 {
            let run = rescue(&image);
            assert_eq!((run.status, &*run.ratings()), (1, "whole partial lost"), "{}", run.stderr);
            assert!(run.saved(&image, "1.jpg") == photo(1)[..92_001]);
            assert_eq!(image.sh("ls out/live/DCIM"), "Photo0.jpg\nPhoto1.jpg\n");
        }
    }
}

#[test]
fn a_chain_that_ends_early_is_partial_and_its_rest_is_saved_without_a_name() {
    let (image, chains) = fat16(2);
    image.raw().set_fat(chains[0][9], 0xFFFF);
    let run = rescue(&image);
    assert_eq!((run.status, &*run.ratings()), (1, "partial whole guess"));
    assert_eq!(run.row("0.jpg")["size"], PHOTO_SIZE);
    let joined = [run.saved(&image, "0.jpg"), run.saved(&image, "FILE0000.CHK")].concat();
    assert!(joined.starts_with(&photo(0)));
    assert_eq!(rescue(&image).rows, run.rows);
    assert_eq!(run.row("FILE0000.CHK")["modified"], "1980-01-01T00:00:00+00:00");
}

#[test]
fn a_chain_from_the_other_fat_is_likely_and_a_guessed_one_is_a_guess() {
    let (image, chains) = fat16(3);
    chains[0].iter().for_each(|&cluster| image.raw().set_fat_in(0, cluster, 0));
    chains[1].iter().for_each(|&cluster| image.raw().set_fat(cluster, 0));
    let run = rescue(&image);
    assert_eq!((run.status, &*run.ratings()), (0, "likely guess whole"));
    assert!((0..3).all(|it| run.saved(&image, &format!("{it}.jpg")) == photo(it)));
}

#[test]
fn cross_linked_files_are_both_guesses_even_where_a_repair_has_no_room() {
    for is_full in [false, true] {
        let (image, chains) = fat16(3);
        if is_full {
            image.sh("n=$(mdir -i disk.img :: | tr -d ' ' | sed -n 's/bytesfree//p')
                      head -c $n /dev/urandom >zfill; mcopy -i disk.img zfill ::DCIM/");
        }
        image.raw().set_fat(chains[1][9], chains[0][10]);
        let run = rescue(&image);
        assert!(run.ratings().starts_with("guess guess whole"), "{}", run.ratings());
        assert!(run.saved(&image, "0.jpg") == photo(0));
        assert!(run.saved(&image, "1.jpg") == [&photo(1)[..5120], &photo(0)[5120..]].concat());
    }
}

#[test]
fn the_files_of_a_lost_directory_come_once_and_as_live_ones() {
    let (fat, _) = fat16(3);
    fat.poke(fat.raw().root_offset, &[0; 512]);
    let [_, exfat] = cards(3);
    exfat.poke(exfat.find_entry_set("DCIM").0, &[0; 96]);
    for image in [fat, exfat] {
        let run = rescue(&image);
        assert_eq!(run.ratings(), "likely likely likely", "{:#?}", run.rows);
        assert!(run.files().all(|row| row["origin"] == "live"));
        assert!((0..3).all(|it| run.saved(&image, &format!("{it}.jpg")) == photo(it)));
    }
}

#[test]
fn a_file_that_a_repair_cuts_in_a_lost_directory_is_not_passed_off_as_a_shorter_one() {
    let (image, chains) = fat16(2);
    image.poke(image.raw().root_offset, &[0; 512]);
    image.raw().set_fat(chains[0][9], 0xFFFF);
    let run = rescue(&image);
    for row in run.files().filter(|row| row["path"].as_str().unwrap().ends_with("0.jpg")) {
        assert_eq!(row["size"], PHOTO_SIZE);
    }
    assert!(run.ratings().contains("partial") && run.status == 1, "{}", run.ratings());
}

#[test]
fn a_directory_with_a_blank_sector_gives_what_lies_behind_it_and_is_partial() {
    for image in [Image::with("-F 16 -s 4", 16 << 10), Image::exfat(4096, 4096)] {
        let image = with_photos(image, 20);
        image.poke(offset_of(&image, "/DCIM") + 512, &[0; 512]);
        let run = rescue(&image);
        assert_eq!((run.status, &run.row("/DCIM")["content"]), (1, &"partial".into()));
        assert!([0, 19].iter().all(|it| run.saved(&image, &format!("o{it}.jpg")) == photo(*it)));
    }
}

#[test]
fn a_ruined_boot_sector_needs_no_option() {
    for image in [Image::new(FatType::Fat32), Image::exfat(4096, 4096)] {
        let image = with_photos(image, 2);
        image.poke(0, &[0; 512]);
        let run = Run::of(&image, "rescue disk.img --to out");
        assert_eq!((run.status, &*run.ratings()), (0, "whole whole"), "{}", run.stderr);
    }
}

#[test]
fn ext_gives_links_private_modes_holes_and_any_name_and_a_cut_one_what_it_has() {
    let image = Image::blank();
    std::fs::write(image.folder().join("photo"), photo(0)).unwrap();
    image.sh(r"mkdir -p t/d; mv photo t/d/photo.jpg; ln t/d/photo.jpg t/second; ln -s d/photo.jpg t/link
               ln -s /etc t/out; echo x >t/$'\xff'; echo s >t/secret; chmod 600 t/secret; mkfifo t/fifo
               truncate -s 1G t/sparse; echo end >>t/sparse; mke2fs -qt ext4 -d t disk.img 4M; rm t/fifo");
    for _ in 0..2 {
        let run = rescue(&image);
        assert_eq!((run.status, &*run.ratings()), (0, "whole whole whole whole whole"));
        assert!(run.stderr.contains("1 special file left out"), "{}", run.stderr);
        image.sh("diff -r --no-dereference -x lost+found -x sparse t out/live");
    }
    let facts = image
        .sh("cd out/live; stat -c %a secret; stat -c %h second; tail -c4 sparse; du -m sparse");
    assert_eq!(facts, "600\n2\nend\n1\tsparse\n");
    let end = offset_of(&image, "/d/photo.jpg") + 5000;
    image.sh(&format!("rm -r out; truncate -s {end} disk.img"));
    let run = rescue(&image);
    assert_eq!((run.status, &run.row("/second")["content"]), (1, &"partial".into()));
    assert!(run.saved(&image, "photo.jpg") == photo(0)[..5000]);
}

#[test]
fn ntfs_gives_small_files_and_named_streams() {
    let image = Image::blank();
    image
        .sh("truncate -s 4M disk.img; mkntfs -FQq disk.img 2>/dev/null; echo small >a; seq 9999 >b
              ntfscp disk.img a a; ntfscp disk.img b b; ntfscp -N extra disk.img b a");
    let run = rescue(&image);
    assert_eq!((run.status, &*run.ratings()), (0, "whole whole whole"), "{}", run.stderr);
    assert!(!run.stderr.contains("photorec"), "{}", run.stderr);
    image.sh("cmp a out/live/a; cmp b out/live/b; cmp b out/live/a:extra");
}

#[test]
fn a_pattern_hides_no_damaged_directory_that_may_have_had_a_match() {
    for image in [Image::with("-F 16 -s 4", 16 << 10), Image::exfat(4096, 4096)] {
        let image = with_photos(image, 20);
        image.sh("echo text >note.txt; userfat cp note.txt disk.img::");
        image.poke(offset_of(&image, "/DCIM") + 512, &[0; 512]);
        for pattern in ["'*.jpg'", "'/dcim/*.jpg'", "'/*/Photo0.jpg'"] {
            let run = Run::of(&image, &format!("rescue disk.img --to out {pattern}"));
            assert_eq!((run.status, &run.row("/DCIM")["content"]), (1, &"partial".into()));
            assert_contains(&run.stderr, "without a name; give none to get all");
        }
        let run = Run::of(&image, "rescue disk.img --to out /note.txt");
        assert_eq!((run.status, run.rows.len()), (0, 1), "{}", run.stderr);
    }
}

#[test]
fn lost_clusters_are_saved_where_a_repair_has_no_slot_for_their_name() {
    let image = Image::with("-F 12 -s 1 -r 16", 360);
    image.sh("for n in $(seq 16); do echo $n >F$n; done; mcopy -i disk.img F* ::");
    let raw = image.raw();
    raw.set_fat(300, 0xFFF);
    image.poke(raw.cluster_offset(300), &photo(0)[..512]);
    let run = rescue(&image);
    assert_eq!(run.row("/FOUND.000/FILE0000.CHK")["content"], "guess");
    assert!(run.saved(&image, "FILE0000.CHK") == photo(0)[..512]);
}

#[test]
fn a_run_that_is_killed_leaves_no_short_file_under_its_name() {
    let [image, _] = cards(2);
    // The limit on the size of a file kills it at the first write past that.
    image.sh_fails(
        "ulimit -c 0; ulimit -f 50; env --default-signal=XFSZ userfat rescue disk.img --to out",
    );
    assert_eq!(image.sh("ls out/live/DCIM; find out -name '.userfat-*' | wc -l"), "1\n");
    assert_eq!(rescue(&image).ratings(), "whole whole");
    assert_eq!(image.sh("ls out/live/DCIM"), "Photo0.jpg\nPhoto1.jpg\n");
}

#[test]
fn a_note_does_not_recommend_the_rescue_that_it_comes_from() {
    let (image, _) = fat16(2);
    image.poke(offset_of(&image, "/DCIM"), &[0; 512]);
    let note = rescue(&image).row("/DCIM")["note"].to_string();
    assert!(note.contains("no entry leads to") && !note.contains("userfat"), "{note}");
}
