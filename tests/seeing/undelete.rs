//! What `userfat undelete` finds, and what it says of it.

use serde_json::{Value, json};
use userfat::FatType;

use crate::support::{Image, WIDTHS, assert_contains, random_bytes, under_linux_each};
use crate::{column, floppy_with_a_split_file, host_file, recover_with_doubts, report};

/// Makes a tree whose directories take several clusters, with the same bytes wherever it is run.
const MAKE_TREE: &str = r#"
    mkdir -p "Old photos/Summer 2019" "Old photos/Winter"
    for n in $(seq 1 12); do
        seq $n $((n * 200)) >"Old photos/Summer 2019/Day $n at the café.note"
        seq $n 90 >"Old photos/Winter/Snow$n.txt"
    done
    seq 5000 >"A report.text"; seq 300 >"Thirteen.char"; touch "Old photos/Empty file"
    find "Old photos" "A report.text" Thirteen.char -exec touch -d '2019-07-01 12:00:02' {} +"#;
const TOP: &str = r#""Old photos" "A report.text" Thirteen.char"#;

/// An image with the tree beside it, in `tree`.
fn image_and_tree(width: FatType) -> Image {
    let image = Image::new(width);
    image.sh(&format!("mkdir tree; cd tree; {MAKE_TREE}"));
    image
}

#[track_caller]
fn assert_the_tree_comes_back(image: &Image) {
    let before = image.bytes();
    let found = report(image, "undelete disk.img --to out");
    assert_eq!(column(&found, "content"), json!(vec!["likely"; 30]), "{found:#}");
    image.sh("diff -r tree out");
    let times = image.sh("find out -type f -printf '%TF %TT\n' | sort -u");
    assert_eq!(times, "2019-07-01 12:00:02.0000000000\n");
    assert!(image.bytes() == before);
}

fn listing(image: &Image, key: &str) -> Value {
    column(&report(image, "undelete disk.img"), key)
}

fn recovered(image: &Image, name: &str) -> Vec<u8> {
    std::fs::read(image.folder().join("out").join(name)).unwrap()
}

#[test]
fn a_tree_deleted_through_our_mount_comes_back() {
    for (width, options) in WIDTHS.into_iter().zip(["", "barrier", ""]) {
        let image = image_and_tree(width);
        for script in ["cp -rp ../tree/* .".to_owned(), format!("rm -r {TOP}")] {
            let mount = image.mount(options);
            mount.sh(&script);
            mount.unmount();
        }
        assert_the_tree_comes_back(&image);
    }
}

#[test]
fn a_tree_deleted_by_mtools_comes_back() {
    for width in WIDTHS {
        let image = image_and_tree(width);
        image.sh(r#"mcopy -sm -i disk.img tree/* ::; mdeltree -i disk.img "::Old photos"
                    mdel -i disk.img "::A report.text" ::Thirteen.char"#);
        assert_the_tree_comes_back(&image);
    }
}

#[test]
fn a_tree_deleted_by_linux_comes_back_and_its_renames_are_no_loss() {
    let images = WIDTHS.map(image_and_tree);
    let paths = images.each_ref().map(Image::path);
    let script = format!(
        "mkdir Kept 'Old folder'; echo one >'Old name'; {MAKE_TREE}; sync
         mv 'Old name' 'Old folder' Kept; echo two >>'Kept/Old name'; rm -r {TOP}"
    );
    if under_linux_each(&paths.each_ref().map(|it| it.as_path()), "utf8,tz=UTC", &script).is_some()
    {
        images.iter().for_each(assert_the_tree_comes_back);
    }
}

#[test]
fn the_old_entry_of_a_renamed_file_is_no_loss() {
    for width in WIDTHS {
        let image = Image::new(width);
        image.sh("mkdir -p From/Folder; seq 999 | tee From/{ours,theirs,Folder/inner} >/dev/null
                  touch From/empty; mcopy -s -i disk.img From ::; mmd -i disk.img ::To
                  mmove -i disk.img ::From/theirs ::To");
        let volume = image.open();
        for name in ["ours", "empty", "Folder"] {
            volume.rename(format!("From/{name}"), format!("To/{name}")).unwrap();
        }
        volume.close().unwrap();
        assert_contains(&image.sh("userfat inspect disk.img::/From"), "deleted");
        assert_eq!(report(&image, "undelete disk.img"), json!([]));
    }
}

#[test]
fn a_directory_that_was_moved_and_then_deleted_is_found_where_it_was_last() {
    let image = Image::new(FatType::Fat16);
    let volume = image.open();
    ["First", "Parent"].iter().for_each(|name| volume.create_dir(name).unwrap());
    volume.write("First/Inner", "text").unwrap();
    volume.rename("First", "Parent/Second").unwrap();
    volume.remove_dir_all("Parent/Second").unwrap();
    volume.close().unwrap();
    assert_eq!(listing(&image, "path"), json!(["/Parent/Second", "/Parent/Second/Inner"]));
}

#[test]
fn a_deleted_mark_before_zeros_or_junk_is_not_a_file() {
    for width in WIDTHS {
        let image = Image::sparse(
            &format!("-F {} -s 8", &width.to_string()[3..]),
            match width {
                FatType::Fat12 => 4096,
                _ => 32 << 10,
            },
        );
        let raw = image.raw();
        for slot in 0..128 {
            let mut bytes = match slot {
                0..4 => vec![[0, b'G', b' ', 0xFF][slot as usize]; 32],
                _ => random_bytes(slot, 32),
            };
            bytes[0] = 0xE5;
            raw.write(raw.root_offset + slot * 32, &bytes);
        }
        assert_eq!(
            image.sh("userfat undelete disk.img"),
            "No deleted files or directories found.\n"
        );
    }
}

#[test]
fn an_odd_field_that_does_not_hide_a_live_entry_does_not_hide_a_deleted_one() {
    let anywhere: [(u64, &[u8]); 9] = [
        (2, b"low"),
        (2, b"+,;"),
        (2, b"\x01"),
        (7, b"\0"),
        (12, b"\xE7"),
        (13, &[0xFF; 7]),
        (20, b"\x34\x12"),
        (22, &[0xFF; 4]),
        (22, &[0; 4]),
    ];
    let in_directory: [(u64, &[u8]); 3] = [(11, b"\xD0"), (28, b"\0\x04"), (28, &[0xFF; 4])];
    let in_file: [(u64, &[u8]); 2] = [(11, b"\x60"), (11, b"\xA0")];
    let changes = (anywhere.iter().chain(&in_directory).map(|it| (b"\xE5RIP       ", it)))
        .chain(anywhere.iter().chain(&in_file).map(|it| (b"\xE5HOTO   RAW", it)));
    let image = Image::new(FatType::Fat16);
    host_file(&image, "PHOTO.RAW", 5000);
    image.sh(
        "mmd -i disk.img ::TRIP; mcopy -i disk.img PHOTO.RAW ::TRIP; mdeltree -i disk.img ::TRIP",
    );
    let raw = image.raw();
    for (name, &(field, value)) in changes {
        let directory = if name[1] == b'R' { raw.root_offset } else { raw.cluster_offset(2) };
        let at = raw.entry_in(directory, name) + field;
        let before = raw.read(at, value.len());
        raw.write(at, value);
        println!("{value:?} at byte {field} of {}", name.escape_ascii());
        image.sh("userfat undelete disk.img --to out; cmp PHOTO.RAW out/*/*; rm -r out");
        assert_eq!(listing(&image, "size"), json!([0, 5000]));
        raw.write(at, &before);
    }
}

#[test]
fn an_entry_whose_size_or_cluster_is_wrong_is_listed_for_what_it_is_worth() {
    let image = Image::new(FatType::Fat16);
    image.sh("seq 999 | tee XA XB XC XD XE XF >/dev/null; mcopy -i disk.img X? ::; mdel -i disk.img '::*'");
    let raw = image.raw();
    let entry = |letter| raw.entry(&[0xE5, letter, 32, 32, 32, 32, 32, 32, 32, 32, 32]);
    raw.write(entry(b'A') + 28, &[0xFF; 4]);
    raw.write(entry(b'B') + 28, &[0; 4]);
    for (letter, cluster) in [(b'C', 0), (b'D', 1), (b'E', u32::MAX)] {
        raw.set_first_cluster(entry(letter), cluster);
    }
    let contents = json!(["guess", "likely", "lost", "lost", "lost", "likely"]);
    assert_eq!(listing(&image, "content"), contents);
    recover_with_doubts(&image);
    image.sh("cmp -n $(wc -c <XA) XA out/_A; cmp XF out/_F");
}

#[test]
fn a_name_is_restored_as_far_as_its_slots_allow() {
    let image = Image::new(FatType::Fat12);
    let names =
        ["A name that needs three slots.txt", "Stale long name", "PLAIN.TXT", "Ærø.txt", ".hidden"];
    let volume = image.open();
    names.iter().for_each(|name| volume.write(name, name).unwrap());
    names.iter().for_each(|name| volume.remove_file(name).unwrap());
    volume.close().unwrap();
    let raw = image.raw();
    raw.write(raw.root_offset, &[b"NEW        ", &[0; 21][..]].concat());
    raw.write(raw.entry(b"\xE5TALEL~1   ") + 1, b"OTHER  ");

    let paths =
        ["/.hidden", "/A name that needs three sl.TXT", "/_LAIN.TXT", "/_OTHER", "/Ærø.txt"];
    assert_eq!(listing(&image, "path"), json!(paths));
    let states = ["whole", "cut_short", "first_letter_lost", "first_letter_lost", "whole"];
    assert_eq!(listing(&image, "name_state"), json!(states));
}

#[test]
fn a_file_that_lay_around_another_is_a_guess_that_skips_it() {
    let image = floppy_with_a_split_file();
    image.sh("mdel -i disk.img ::SPLIT.BIN");
    let text = recover_with_doubts(&image);
    image.sh("cmp SPLIT.BIN out/_PLIT.BIN");
    assert_contains(&text, "fragmented     guess    /_PLIT.BIN  (first letter lost)");
}

#[test]
fn deleted_files_that_claim_the_same_clusters_are_both_guesses() {
    let image = floppy_with_a_split_file();
    image.sh("mdel -i disk.img ::SPLIT.BIN ::C.BIN ::A.BIN");
    assert_eq!(listing(&image, "size"), json!([1024, 1024, 2500]));
    assert_eq!(listing(&image, "clusters"), json!(["free", "shared", "shared"]));
    assert_eq!(listing(&image, "content"), json!(["likely", "guess", "guess"]));
}

/// `OLD/DATA.BIN` is deleted from clusters 3-6, and then a file of `length` bytes is written.
fn overwritten_by(length: usize) -> (Image, Vec<u8>) {
    let image = Image::new(FatType::Fat12);
    let content = host_file(&image, "DATA.BIN", 2000);
    host_file(&image, "NEW.BIN", length);
    image.sh(
        "mmd -i disk.img ::OLD; mcopy -i disk.img DATA.BIN ::OLD; mdel -i disk.img ::OLD/DATA.BIN
              mcopy -i disk.img NEW.BIN ::",
    );
    (image, content)
}

#[test]
fn clusters_that_are_in_use_again_come_back_as_zeros() {
    let (image, mut content) = overwritten_by(600);
    assert_contains(&recover_with_doubts(&image), "partly reused  guess");
    content[..1024].fill(0);
    assert!(recovered(&image, "OLD/_ATA.BIN") == content);
}

#[test]
fn a_newer_file_in_the_middle_is_not_skipped_over() {
    let (image, mut content) = overwritten_by(0);
    let (raw, next_century) = (image.raw(), (120_u16 << 9 | 1 << 5 | 1).to_le_bytes());
    let entry = raw.entry(b"NEW     BIN");
    raw.write(entry + 16, &next_century);
    raw.write(entry + 28, &[1]);
    raw.set_first_cluster(entry, 4);
    raw.set_fat(4, raw.end_mark());
    assert_contains(&recover_with_doubts(&image), "partly reused  guess");
    content[512..1024].fill(0);
    assert!(recovered(&image, "OLD/_ATA.BIN") == content);
}

#[test]
fn a_file_with_no_free_cluster_is_listed_but_not_made_up() {
    let (image, _) = overwritten_by(5000);
    assert_eq!(listing(&image, "content"), json!(["lost"]));
    assert_contains(&image.sh_fails("userfat undelete disk.img --to out"), "nothing was recovered");
    assert_eq!(image.sh("find out -type f"), "");
}

#[test]
fn a_directory_whose_cluster_held_other_data_since_is_not_read() {
    let image = Image::new(FatType::Fat12);
    image.sh("mmd -i disk.img ::Gone; mrd -i disk.img ::Gone");
    assert_eq!(listing(&image, "clusters"), json!(["free"]));
    image.raw().write(image.raw().cluster_offset(2), &[b"FILE    TXT", &[0; 21][..]].concat());
    assert_eq!(listing(&image, "clusters"), json!(["reused"]));
}

#[test]
fn each_piece_of_a_deleted_directory_goes_to_its_own() {
    let image = Image::new(FatType::Fat16);
    // mtools puts a directory's later clusters after all that it holds, and so after theirs too.
    let (mut random, mut folders) = (fastrand::Rng::with_seed(5), vec![image.folder().join("Top")]);
    std::fs::create_dir(&folders[0]).unwrap();
    for number in 0..400 {
        let name = format!("Name {number}{}", "x".repeat(random.usize(..20)));
        let path = folders[random.usize(..folders.len())].join(name);
        if number % 25 == 0 {
            std::fs::create_dir(&path).unwrap();
            folders.push(path);
        } else {
            std::fs::write(path, random_bytes(number, random.usize(1..2000))).unwrap();
        }
    }
    image.sh("mcopy -s -i disk.img Top ::; cp disk.img formatted.img; mdeltree -i disk.img ::Top
              userfat undelete disk.img --to out >log || [ $? = 1 ]; diff -r Top out/Top
              mkfs.fat -F 16 -s 1 formatted.img
              userfat undelete --scan formatted.img --to scanned >log || [ $? = 1 ]
              diff -r Top scanned/*");
}

#[test]
fn a_piece_that_nothing_ties_to_its_directory_is_said_to_be_guessed() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir D; touch D/F{10..24}; mcopy -s -i disk.img D ::; mdeltree -i disk.img ::D");
    let guessed = listing(&image, "is_directory_guessed");
    assert_eq!(guessed.as_array().unwrap().iter().filter(|&it| it == true).count(), 1);
    assert_contains(&image.sh("userfat undelete disk.img"), "(directory guessed)");
}

#[test]
fn the_empty_entry_that_linux_leaves_of_a_file_renamed_at_once_is_no_loss() {
    let image = floppy_with_a_split_file();
    let raw = image.raw();
    let live = raw.entry(b"C       BIN");
    raw.write(live + 13, &[57]);
    raw.write(live + 22, &raw.read(live + 14, 4));
    let old = [b"\xE5EW     TMP", &raw.read(live + 11, 15)[..], &[0; 6]].concat();
    raw.write(live + 32, &old);
    assert_eq!(listing(&image, "path"), json!([]));
    raw.write(live + 32 + 13, &[58]);
    assert_eq!(listing(&image, "path"), json!(["/_EW.TMP"]));
}
