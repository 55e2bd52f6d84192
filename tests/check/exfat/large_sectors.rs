//! A volume with 4 KiB sectors and names in several scripts, which exfat-fuse fills and reads back.

use crate::corpus::status;
use crate::support::*;

const SECTOR: u64 = 4096;
const FILL: &str = "seq 9000 >Отчёт.txt; echo one >été; echo two >étè; echo three >Ωmega
                    mkdir 日本語; for n in {1..60}; do echo $n >\"日本語/😀 файл номер $n\"; done";
const SUMS: &str = "find . -type f ! -name '*.CHK' -exec cksum {} + | sort";

/// The volume, and the sums of its files.
fn filled() -> (Image, String) {
    let image = Image::exfat_of_4k_sectors();
    let sums = image.under_exfat_fuse(&format!("{FILL}; {SUMS}"));
    image.assert_clean();
    (image, sums)
}

fn number(image: &Image, offset: u64) -> u64 {
    u32::from_le_bytes(image.bytes()[offset as usize..][..4].try_into().unwrap()).into()
}

/// Expects findings of these `kinds`, and one repair to mend them all.
#[track_caller]
fn repair(image: &Image, kinds: &[&str]) {
    let report = image.try_sh("userfat check --json disk.img").stdout;
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let found =
        report["findings"].as_array().unwrap().iter().map(|it| it["kind"].as_str().unwrap());
    assert_eq!(Vec::from_iter(found.filter(|&it| it != "not_portable")), kinds, "{report:#}");
    assert_eq!(status(image, "--repair"), 1);
    image.assert_clean();
}

#[test]
fn each_boot_region_is_restored_from_the_other() {
    let (image, sums) = filled();
    for (sector, kind) in [(0, "bad_boot_sector"), (12, "bad_backup_boot_sector")] {
        image.poke(sector * SECTOR, &[0; SECTOR as usize]);
        repair(&image, &[kind]);
    }
    // The checksum covers all of a sector, and not only its first 512 bytes.
    image.poke(SECTOR - 1, b"x");
    repair(&image, &["bad_boot_sector"]);
    assert_eq!(image.under_exfat_fuse(SUMS), sums);
}

#[test]
fn names_are_hashed_and_compared_by_the_up_case_table() {
    let (image, sums) = filled();
    let name_hash = image.find_entry_set("été").1[1][4..6].to_vec();
    image.edit_entry_set("Отчёт.txt", |set| set[1][4] ^= 1);
    image.edit_entry_set("étè", |set| {
        let capital = u8::try_from('É').unwrap();
        (set[2][2], set[2][6]) = (capital, capital);
        set[1][4..6].copy_from_slice(&name_hash);
    });
    repair(&image, &["bad_entry_set", "duplicate_name"]);
    assert_eq!(image.under_exfat_fuse(SUMS), sums.replace("étè", "ÉtÉ~1"));
}

#[test]
fn a_ruined_up_case_table_is_replaced_and_no_name_changes() {
    let (image, sums) = filled();
    // The table ends in the cluster before the root.
    image.poke((number(&image, 88) + number(&image, 96) - 3) * SECTOR, b"junk");
    repair(&image, &["bad_upcase_table", "lost_chain"]);
    assert_eq!(image.under_exfat_fuse(SUMS), sums);
}

#[test]
fn a_lost_file_and_a_lost_directory_come_back_whole_over_junk_in_the_fat() {
    let (image, _) = filled();
    // The entries of a file with no chain mean nothing, so they may hold anything.
    assert!(image.entry_set("Отчёт.txt").no_fat_chain);
    let first = number(&image, image.find_entry_set("Отчёт.txt").0 + 52);
    image.poke(number(&image, 80) * SECTOR + 4 * first, &[JUNK; 4 * 11]);
    for name in ["Отчёт.txt", "日本語"] {
        let (offset, mut set) = image.find_entry_set(name);
        set.iter_mut().for_each(|entry| entry[0] &= 0x7F);
        image.poke(offset, set.as_flattened());
    }
    // The manual says that `fsck.exfat` overlooks lost clusters.
    image.assert_clean_to_fsck();
    repair(&image, &["lost_directory", "lost_chain"]);
    let script = "cd FOUND.000; cmp -n $(seq 9000 | wc -c) FILE*.CHK <(seq 9000)
                  cat DIR*.CHK/😀* | sort -n";
    assert_eq!(image.under_exfat_fuse(script), image.sh("seq 60"));
}
