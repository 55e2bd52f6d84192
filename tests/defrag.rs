//! `userfat defrag`, judged by mtools, exfat-fuse and both `fsck`. Its crashes are in `tests/crash`.

pub mod support;

use serde_json::Value;
use support::*;
use userfat::{Attributes, FatType, File, Volume};

/// Grows `paths` side by side, `rounds` times by a cluster or so.
fn interleave(volume: &Volume, paths: &[String], rounds: u64) {
    let open = |path| File::options().write(true).create(true).open(volume, path).unwrap();
    for round in 0..rounds {
        for (index, path) in paths.iter().enumerate() {
            let bytes = random_bytes(round * 1000 + index as u64, 600);
            open(path).write_all_at(&bytes, round * 600).unwrap();
        }
    }
}

/// Fragmented files and directories, with holes between them.
fn scattered(width: FatType) -> Image {
    let image = Image::new(width);
    image.sh("mmd -i disk.img ::music ::music/live ::photos
              head -c 700 /dev/urandom >small
              for n in $(seq 40); do
                for folder in '' music/ music/live/ photos/; do
                  mcopy -i disk.img small \"::${folder}Track $((n * 7 % 41)).mp3\"
                done
              done
              mdel -i disk.img '::photos/Track 1*' '::music/Track 2*' '::Track 3*'
              seq 20000 >large
              mcopy -i disk.img large ::photos/large");
    let volume = image.open();
    interleave(&volume, &["one", "music/two", "three"].map(String::from), 20);
    volume.remove_file("three").unwrap();
    image
}

fn defrag(image: &Image, flags: &str) -> Value {
    serde_json::from_str(&image.sh(&format!("userfat defrag --json {flags} disk.img"))).unwrap()
}

/// Every name, size, time, attribute and byte, as mtools reads them, in no particular order.
fn content(image: &Image) -> String {
    image.sh("rm -rf out; mkdir out; mcopy -smn -i disk.img :: out
              find out -type f -printf '%p %s %T@\\n' -exec cksum {} + | sort
              mattrib -/ -i disk.img :: | sort")
}

/// The lines of `mshowfat` that have more than one run.
fn in_pieces(image: &Image) -> Vec<String> {
    let all =
        image.sh("mdir -/ab -i disk.img :: | sed 's|/$||' | xargs -d '\\n' mshowfat -i disk.img");
    all.lines().filter(|line| line.contains("> <")).map(String::from).collect()
}

fn free_runs(image: &Image) -> usize {
    let raw = image.raw();
    let is_free: Vec<_> = (2..raw.cluster_count + 2).map(|it| raw.fat(it) == 0).collect();
    is_free.chunk_by(|one, other| one == other).filter(|run| run[0]).count()
}

#[test]
fn every_chain_becomes_one_run_and_so_does_the_free_space() {
    for width in WIDTHS {
        let image = scattered(width);
        let (expected, pieces) = (content(&image), in_pieces(&image).len() as u64);
        let report = defrag(&image, "");
        image.assert_clean();
        assert_eq!((in_pieces(&image), free_runs(&image)), (vec![], 1), "{width}");
        assert_eq!(content(&image), expected);

        let before = |key: &str| report["before"][key].as_u64().unwrap();
        let root = u64::from(width == FatType::Fat32);
        assert!(before("fragmented_files") > 0 && before("fragmented_directories") > root);
        assert_eq!(before("fragmented_files") + before("fragmented_directories"), pieces + root);
        assert_eq!(
            (&report["after"]["extra_runs"], &report["after"]["free_runs"]),
            (&0.into(), &1.into())
        );

        let bytes = image.bytes();
        assert_contains(&image.sh("userfat defrag disk.img"), "Moved 0 B.");
        assert!(image.bytes() == bytes);
    }
}

#[test]
fn a_dry_run_writes_nothing_and_foretells_the_real_one() {
    let image = scattered(FatType::Fat16);
    let bytes = image.bytes();
    let mut foretold = defrag(&image, "--sort --dry-run");
    assert_contains(&image.sh("userfat defrag --dry-run disk.img"), "Would move ");
    assert!(image.bytes() == bytes);
    assert_eq!(std::mem::replace(&mut foretold["dry_run"], false.into()), true);
    assert_eq!(defrag(&image, "--sort"), foretold);
}

#[test]
fn sorting_puts_numbers_in_order_and_drops_dead_slots() {
    for width in WIDTHS {
        let image = scattered(width);
        image.sh("mlabel -i disk.img ::TUNES");
        let expected = content(&image);
        assert_eq!(defrag(&image, "--sort")["sorted_directories"], 4);
        image.assert_clean();
        assert_eq!((content(&image), in_pieces(&image)), (expected, vec![]));
        for folder in ["", "music", "music/live", "photos"] {
            let list = format!("mdir -b -i disk.img ::{folder} | sed 's|/$||'");
            let sorted = format!("{list} | tr A-Z a-z | sort -V");
            assert_eq!(image.sh(&list).to_lowercase(), image.sh(&sorted), "{width}");
        }
        let raw = image.raw();
        let root = raw.read(raw.root_offset, 512);
        assert!(root.starts_with(b"TUNES ") && root.iter().step_by(32).all(|&it| it != 0xE5));
        assert_eq!(image.sh("userfat undelete --json disk.img | grep -ci track || true"), "0\n");
        assert_eq!(defrag(&image, "--sort")["sorted_directories"], 0);
    }
}

#[test]
fn system_files_and_bad_clusters_stay_where_they_are() {
    let image = Image::new(FatType::Fat16);
    image.raw().set_fat(9, 0xFFF7);
    let volume = image.open();
    interleave(&volume, &["ZIO.SYS", "gone", "A.TXT"].map(String::from), 6);
    volume.set_attributes("ZIO.SYS", Attributes::SYSTEM).unwrap();
    volume.remove_file("gone").and_then(|()| volume.close()).unwrap();
    let place = || image.sh("mshowfat -i disk.img ::ZIO.SYS");
    let before = (place(), image.raw().entry(b"ZIO     SYS"), content(&image));

    let text = image.sh("userfat defrag --sort disk.img");
    assert_contains(&text, "/ZIO.SYS: left in pieces, since it is a system file");
    assert_eq!((place(), image.raw().entry(b"ZIO     SYS"), content(&image)), before);
    assert_eq!((in_pieces(&image).len(), image.raw().fat(9)), (1, 0xFFF7));
    image.assert_clean();
}

#[test]
fn the_core_image_of_grub_stays_where_its_block_list_has_it() {
    let image = Image::new(FatType::Fat16);
    image.sh("seq 9999 >file; mmd -i disk.img ::i386-pc
         for name in gap1 core.img gap2 i386-pc/core.img; do mcopy -i disk.img file ::$name; done
         mdel -i disk.img ::gap1 ::gap2");
    let places = || {
        ["core.img", "i386-pc/core.img"].map(|it| image.sh(&format!("mshowfat -i disk.img ::{it}")))
    };
    let before = places();
    image.sh("userfat defrag disk.img");
    let after = places();
    assert!(before[0] != after[0] && before[1] == after[1], "{before:?} {after:?}");
}

/// Two files that take turns over the whole volume, but for `spare` clusters.
fn nearly_full(width: FatType, spare: u64) -> Image {
    let image = Image::new(width);
    let volume = image.open();
    interleave(&volume, &["one", "two"].map(String::from), 100);
    let rest = volume.space().unwrap().free - spare * 512;
    volume.write("rest", random_bytes(1, rest as usize)).unwrap();
    image
}

#[test]
fn a_few_free_clusters_are_enough() {
    let image = nearly_full(FatType::Fat12, 8);
    let expected = content(&image);
    assert_eq!(defrag(&image, "")["left"], serde_json::json!([]));
    assert_eq!((in_pieces(&image), content(&image)), (vec![], expected));
    image.assert_clean();
}

#[test]
fn a_directory_sorted_into_the_room_that_its_parent_left_still_leads_back_to_it() {
    for spare in 1..=4 {
        let image = Image::with("-F 12 -s 2", 360);
        let volume = image.open();
        volume.create_dir("P").unwrap();
        volume.write("HOLE", vec![0; spare * 1024]).unwrap();
        volume.create_dir("P/C").unwrap();
        for number in (11..=30).rev() {
            volume.write(format!("P/F{number}"), "").unwrap();
            volume.write(format!("P/C/F{number}"), "").unwrap();
        }
        volume.write("FILL", vec![0; volume.space().unwrap().free as usize]).unwrap();
        volume.remove_file("HOLE").unwrap();
        drop(volume);
        assert_eq!(defrag(&image, "--sort")["sorted_directories"], 3);
        image.assert_clean();
    }
}

#[test]
fn a_full_volume_is_left_as_it_is_and_the_report_says_why() {
    let image = nearly_full(FatType::Fat16, 0);
    let bytes = image.bytes();
    assert_contains(&image.sh("userfat defrag disk.img"), "/one: left in pieces for want of room");
    assert_eq!(
        defrag(&image, "")["left"][0],
        serde_json::json!({"path": "/one", "reason": "no-room"})
    );
    assert!(image.bytes() == bytes);
}

#[test]
fn a_full_fixed_root_is_left_unsorted_and_the_report_says_so() {
    let image = Image::with("-F 12 -r 32", 400);
    let volume = image.open();
    (0..32).rev().for_each(|number| volume.write(number.to_string(), "").unwrap());
    drop(volume);
    assert_contains(&image.sh("userfat defrag --sort disk.img"), "/: left unsorted");
    image.open().remove_file("7").unwrap();
    assert_eq!(defrag(&image, "--sort")["sorted_directories"], 1);
    let expected: Vec<_> = (0..32).filter(|&it| it != 7).map(|it| it.to_string()).collect();
    assert_eq!(names_in(&image.open(), "/"), expected);
    image.assert_clean();
}

#[test]
fn ctrl_c_stops_it_with_a_clean_volume() {
    // With one free cluster there are thousands of commits to come.
    let image = nearly_full(FatType::Fat16, 1);
    let expected = content(&image);
    let mut command = shell(image.folder(), "exec userfat defrag disk.img >report");
    let mut child = command.spawn().unwrap();
    wait_until("it writes", || image.raw().is_dirty());
    image.sh(&format!("kill -INT {}", child.id()));
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_contains(&image.sh("cat report"), "Interrupted.");
    image.assert_clean();
    assert_eq!(content(&image), expected);
}

#[test]
fn progress_shows_on_a_terminal_only() {
    let image = scattered(FatType::Fat12);
    assert_eq!(image.try_sh("userfat defrag --dry-run disk.img").stderr, "");
    let shown = image.sh("TERM=xterm script -qec 'userfat defrag disk.img' /dev/null");
    assert_contains(&shown, "Defragmenting");
}

#[test]
fn a_mounted_or_damaged_volume_is_refused() {
    let image = scattered(FatType::Fat16);
    let mount = image.mount("ro");
    assert_contains(&image.sh_fails("userfat defrag disk.img"), "mnt");
    mount.unmount();

    image.raw().set_fat(5000, 0xFFFF);
    let bytes = image.bytes();
    assert_contains(&image.sh_fails("userfat defrag disk.img"), "userfat check --repair");
    assert!(image.bytes() == bytes);
}

#[test]
fn only_the_chosen_partition_changes() {
    let image = scattered(FatType::Fat16);
    image.sh("head -c 1M /dev/urandom >edge; cat edge disk.img edge >whole.img
              userfat defrag --sort --offset 1M whole.img; userfat defrag --sort disk.img
              cat edge disk.img edge | cmp - whole.img");
}

/// Files that exfat-fuse has grown side by side, in directories with entry sets across sectors.
fn scattered_exfat() -> Image {
    let image = Image::exfat(512, 2048);
    image.under_exfat_fuse(
        "mkdir music music/live
         for round in 1 2 3; do
           for n in $(seq 12); do
             for folder in . music music/live; do seq $((n * 30)) >>\"$folder/Track $((n * 7 % 13))\"; done
           done
         done
         rm 'Track 3' 'music/Track 1'*",
    );
    image
}

/// Every name, size, time and byte, as exfat-fuse reads them, in the order of the entries.
fn exfat_content(image: &Image) -> Vec<String> {
    let script = "find . -mindepth 1 -printf '%p %T@ ' -type f -exec cksum {} ';' -o -printf '\\n'";
    image.under_exfat_fuse(script).lines().map(String::from).collect()
}

#[test]
fn on_exfat_every_file_becomes_one_run_and_loses_its_chain() {
    let image = scattered_exfat();
    let (expected, boot_code) = (exfat_content(&image), image.bytes()[120..382].to_vec());
    assert!(!image.entry_set("Track 7").no_fat_chain || !image.entry_set("Track 1").no_fat_chain);
    let (mut foretold, report) = (defrag(&image, "--dry-run"), defrag(&image, ""));
    foretold["dry_run"] = false.into();
    assert_eq!(report, foretold);
    image.assert_clean();
    assert_eq!((exfat_content(&image), &image.bytes()[120..382]), (expected, &boot_code[..]));
    assert!(report["before"]["fragmented_files"].as_u64() > Some(20));
    assert_eq!(
        (&report["after"]["extra_runs"], &report["after"]["free_runs"]),
        (&0.into(), &1.into())
    );
    assert!(image.entry_set("Track 7").no_fat_chain && image.entry_set("Track 1").no_fat_chain);

    let bytes = image.bytes();
    assert_contains(&image.sh("userfat defrag disk.img"), "Moved 0 B.");
    assert!(image.bytes() == bytes);
}

#[test]
fn on_exfat_sorting_puts_numbers_in_order_and_keeps_the_label_and_the_tables_first() {
    let image = scattered_exfat();
    image.sh("exfatlabel disk.img TUNES");
    let mut expected = exfat_content(&image);
    assert_eq!(defrag(&image, "--sort")["sorted_directories"], 3);
    image.assert_clean();
    let mut content = exfat_content(&image);
    let tracks = (1..=12).filter(|&it| it != 3).map(|it| format!("Track {it}"));
    assert_eq!(
        names_in(&image.open(), "/"),
        Vec::from_iter(["music".to_owned()].into_iter().chain(tracks))
    );
    content.sort();
    expected.sort();
    assert_eq!(content, expected);
    assert_contains(&image.sh("dump.exfat disk.img"), "TUNES");
    assert_eq!(defrag(&image, "--sort")["sorted_directories"], 0);
}

#[test]
fn on_exfat_a_file_with_an_unknown_critical_entry_stays_as_it_is() {
    let image = Image::exfat(512, 600);
    let volume = image.open();
    interleave(&volume, &["gone", "sealed"].map(String::from), 4);
    volume.remove_file("gone").and_then(|()| volume.close()).unwrap();
    image.edit_entry_set("sealed", |set| {
        set.push(std::array::from_fn(|at| [0, 0xC2][usize::from(at == 0)]))
    });
    let before = image.find_entry_set("sealed");
    defrag(&image, "");
    assert_eq!(image.find_entry_set("sealed"), before);
    assert_contains(
        &image.sh_fails("userfat resize --size 8M disk.img"),
        "/sealed has an entry of an unknown type",
    );
}
