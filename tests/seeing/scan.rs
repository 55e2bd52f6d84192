//! What `userfat undelete --scan` finds where no entry leads.

use serde_json::{Value, json};
use userfat::FatType;

use crate::support::{Image, WIDTHS, assert_contains, random_bytes};
use crate::{column, report};

/// Erases the FATs and the root, and leaves the clusters where they are.
fn format_again(image: &Image) {
    let raw = image.raw();
    let cluster_size = raw.cluster_offset(3) - raw.cluster_offset(2);
    let bits = if raw.end_mark() > 0xFFFF { 32 } else { raw.end_mark().count_ones() };
    image.sh(&format!("mkfs.fat -F {bits} -s {} disk.img", cluster_size / 512));
}

/// Puts `DCIM` on the volume and beside it. Its directories take several small clusters.
fn add_photos(image: &Image) {
    image.sh(r#"mkdir -p DCIM/{100CAM,"101 Summer"}; seq 77 >DCIM/index.txt
                for n in {10..40}; do
                    seq $n ${n}00 >DCIM/100CAM/IMG_00$n.TXT; seq $n 999 >"DCIM/101 Summer/Day $n.note"
                done
                mcopy -s -i disk.img DCIM ::"#);
}

fn scanned(image: &Image, key: &str) -> Value {
    column(&report(image, "undelete --scan disk.img"), key)
}

#[test]
fn a_formatted_volume_gives_back_its_directories_with_all_names_but_the_topmost() {
    let large_clusters = Image::with("-F 12 -s 64", 8192);
    for image in WIDTHS.map(Image::new).into_iter().chain([large_clusters]) {
        add_photos(&image);
        let top = image.raw().first_cluster(image.raw().entry(b"DCIM       "));
        format_again(&image);
        let before = image.bytes();
        let text = image.sh("userfat undelete --scan disk.img --to out; diff -r DCIM out/*");
        assert_contains(&text, &format!("/cluster-{top}/  (name lost)\n"));
        assert_eq!(scanned(&image, "content"), json!(vec!["likely"; 66]));
        assert!(image.bytes() == before);
    }
}

#[test]
fn a_run_that_finds_nothing_suggests_a_scan_unless_it_was_one() {
    let image = Image::new(FatType::Fat12);
    for arguments in ["", "--json", "--to out", "'*.jpg'"] {
        let complaint =
            |flag| image.try_sh(&format!("userfat undelete {flag} disk.img {arguments}")).stderr;
        assert_contains(&complaint(""), "--scan");
        assert!(!complaint("--scan").contains("--scan"));
    }
}

#[test]
fn a_scan_adds_nothing_where_entries_lead_to_everything() {
    let image = Image::new(FatType::Fat16);
    add_photos(&image);
    image.sh("mdeltree -i disk.img ::DCIM");
    let outcome = image.try_sh("userfat undelete disk.img");
    assert_eq!(outcome.stderr, "");
    assert_eq!(image.sh("userfat undelete --scan disk.img"), outcome.stdout);
}

#[test]
fn a_directory_whose_entry_was_used_again_is_found_in_its_parent() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir -p LIVE/OLD; seq 999 >LIVE/OLD/photo.jpeg; mcopy -s -i disk.img LIVE ::
              mdeltree -i disk.img ::LIVE/OLD; touch NEW; mcopy -i disk.img NEW ::LIVE");
    assert_eq!(report(&image, "undelete disk.img"), json!([]));
    assert_eq!(scanned(&image, "path"), json!(["/LIVE/cluster-3", "/LIVE/cluster-3/photo.jpeg"]));
    let raw = image.raw();
    for (year, is_guessed) in [(1990_u16, false), (2100, true)] {
        raw.write(raw.entry(b"LIVE       ") + 16, &((year - 1980) << 9 | 1 << 5 | 1).to_le_bytes());
        assert_eq!(scanned(&image, "is_directory_guessed"), json!([is_guessed, is_guessed]));
    }
}

#[test]
fn what_is_left_of_a_directory_whose_start_is_gone_is_found() {
    let image = Image::new(FatType::Fat16);
    image.sh("mkdir D; for n in {10..49}; do seq $n 999 >D/F$n; done
              mmd -i disk.img ::D; mcopy -i disk.img D/* ::D");
    format_again(&image);
    image.raw().write(image.raw().cluster_offset(2), &[0; 512]);
    assert_eq!(scanned(&image, "is_directory_guessed"), json!(vec![true; 27]));
    crate::listed(&image, "undelete --scan disk.img --to out");
    image.sh("rm D/F{10..23}; diff -r D out/*");
}

#[test]
fn noise_and_text_in_the_free_clusters_are_no_directories() {
    let image = Image::sparse("-F 16 -s 1", 16 << 10);
    let raw = image.raw();
    let text = include_bytes!("../../LICENSE-APACHE");
    for cluster in 2..raw.cluster_count + 2 {
        // The last cluster of a file holds a few bytes, and then zeros.
        let length = [512, cluster as usize / 6 % 70][cluster as usize / 3 % 2];
        let excerpt = &text[cluster as usize % 9000..][..length];
        let bytes = match cluster % 3 {
            0 => random_bytes(cluster.into(), length),
            1 => excerpt.to_vec(),
            _ => excerpt.to_ascii_uppercase(),
        };
        raw.write(raw.cluster_offset(cluster), &bytes);
    }
    assert_eq!(scanned(&image, "path"), json!([]));
}

#[test]
fn directories_that_are_each_others_parents_are_each_listed_once() {
    let image = Image::new(FatType::Fat12);
    image.sh("mmd -i disk.img ::A ::B ::C");
    format_again(&image);
    let raw = image.raw();
    for (cluster, parent) in [(2, 3), (3, 2), (4, 4)] {
        raw.set_first_cluster(raw.cluster_offset(cluster) + 32, parent);
    }
    assert_eq!(
        scanned(&image, "path"),
        json!(["/cluster-3", "/cluster-3/cluster-2", "/cluster-4"])
    );
}

#[test]
fn a_scan_shows_its_progress_on_a_terminal_only() {
    let image = Image::new(FatType::Fat12);
    let command = "userfat undelete --scan disk.img";
    assert_contains(
        &image.sh(&format!("TERM=xterm script -qec '{command}' /dev/null")),
        "Scanning",
    );
    assert_eq!(image.try_sh(command).stderr, "");
}
