//! The account, the folder, patterns, and disks with several volumes or none.

use userfat::FatType;

use crate::support::{Image, assert_contains, random_bytes};
use crate::{Run, photo, rescue, with_photos};

/// A blank card with two live photos and a deleted one.
fn card() -> Image {
    let image = with_photos(Image::sparse("-F 16", 16 << 10), 3);
    image.sh("userfat rm disk.img::/DCIM/Photo1.jpg");
    image
}

#[test]
fn live_and_deleted_files_are_kept_apart_and_counted() {
    let image = card();
    let list = image.sh("userfat rescue disk.img; ls");
    assert_contains(&list, "whole    live/DCIM/Photo0.jpg\n");
    assert_contains(&list, "likely   deleted/DCIM/Photo1.jpg\n");
    assert!(list.ends_with("Add --to DIR to copy what is not lost.\ndisk.img\n"), "{list}");
    assert_eq!(
        image.sh("userfat rescue disk.img --to out 2>&1; find out -type f | sort"),
        "out/live: 2 whole, 0 likely, 0 partial, 0 guessed, 0 lost\n\
         out/deleted: 0 whole, 1 likely, 0 partial, 0 guessed, 0 lost\n\
         out/deleted/DCIM/Photo1.jpg\nout/live/DCIM/Photo0.jpg\nout/live/DCIM/Photo2.jpg\n"
    );
}

#[test]
fn content_without_an_entry_is_measured_and_left_to_photorec() {
    let image = card();
    image.poke(8 << 20, &random_bytes(1, 3 << 20));
    assert_contains(&rescue(&image).stderr, "About 3 MiB of content has no entry; `photorec`");
}

#[test]
fn patterns_choose_among_all_and_one_without_a_match_stops_nothing() {
    let image = card();
    let run = Run::of(&image, "rescue disk.img --to out '/dcim/*[01].jpg' live");
    assert_eq!((run.status, &*run.ratings()), (1, "whole likely"));
    assert_contains(&run.stderr, r#"nothing matches "live""#);
    assert_eq!(image.sh("find out -type f | wc -l"), "2\n");
}

#[test]
fn nothing_in_the_folder_is_overwritten_or_followed() {
    let image = card();
    image.sh("mkdir -p out/live/DCIM outside; ln -s ../outside out/deleted; echo mine >out/live/DCIM/Photo0.jpg
              ln -s ../disk.img out/userfat-progress.map");
    let run = rescue(&image);
    assert_eq!(run.row("0.jpg")["recovered_to"], "out/live/DCIM/Photo0 (2).jpg");
    assert_contains(&run.stderr, "out/deleted (2): 0 whole, 1 likely");
    assert_eq!(image.sh("ls outside; cat out/live/DCIM/Photo0.jpg"), "mine\n");
    let complaint =
        image.sh_fails("trap '' XFSZ; ulimit -f 4; userfat rescue disk.img --to small >&2");
    assert_contains(&complaint, "3 files could not be written");
}

#[test]
fn each_partition_gets_a_folder_even_without_the_table_unless_one_is_named() {
    let [fat, exfat] = crate::cards(1);
    let image = Image::blank();
    image.sh(&format!(
        "truncate -s 10M disk.img; printf '2048,8192,6\\n10240,8192,7\\n' | sfdisk -q disk.img
         dd if={:?} of=disk.img bs=1M seek=1 conv=notrunc; dd if={:?} of=disk.img bs=1M seek=5 conv=notrunc
         userfat rm disk.img@2::/DCIM/Photo0.jpg",
        fat.path(),
        exfat.path()
    ));
    let run = rescue(&image);
    let places = Vec::from_iter(run.files().map(|row| row["recovered_to"].as_str().unwrap()));
    assert_eq!(
        places,
        ["out/partition-1/live/DCIM/Photo0.jpg", "out/partition-2/deleted/DCIM/Photo0.jpg"]
    );
    image.sh(
        "cp disk.img lost.img; head -c 512 /dev/zero 1<>lost.img; userfat rescue lost.img --to lost
              cmp {out/partition-1,lost/offset-1048576}/live/DCIM/Photo0.jpg
              cmp {out/partition-2,lost/offset-5242880}/deleted/DCIM/Photo0.jpg",
    );
    let run = Run::of(&image, "rescue disk.img@2 --to one");
    assert_eq!(run.row("0.jpg")["recovered_to"], "one/deleted/DCIM/Photo0.jpg");
    assert_eq!(run.row("0.jpg")["partition"], 2);
    assert!(run.saved(&image, "0.jpg") == photo(0));
    image.poke(1 << 20, &[&b"LUKS\xBA\xBE\0\x02"[..], &[0; 504]].concat());
    assert_contains(&image.sh_fails("userfat rescue disk.img"), "disk.img@1: holds LUKS");
}

#[test]
fn a_disk_without_a_volume_is_searched_and_a_packed_one_is_refused() {
    let image = with_photos(Image::new(FatType::Fat16), 2);
    image.sh("gzip -k disk.img");
    image.poke(0, &vec![0; image.raw().data_offset as usize]);
    let run = rescue(&image);
    assert!((0..2).all(|it| run.saved(&image, &format!("{it}.jpg")) == photo(it)));
    assert!(run.files().all(|row| row["origin"] == "earlier"));
    assert_contains(&image.sh_fails("userfat rescue disk.img.gz --to out"), "gzip");
    image.poke(0, &random_bytes(1, 4 << 20));
    let complaint = image.sh_fails("userfat rescue disk.img --to out");
    assert_contains(&complaint, "no volume and no directory was found");
}

#[test]
fn two_tebibytes_take_little_memory() {
    let image = with_photos(Image::sparse_exfat("-c 128K", "2T"), 1);
    image.poke(1 << 40, &random_bytes(1, 1 << 20));
    let account = image.sh("ulimit -v 262144; timeout 120 userfat rescue disk.img --to out");
    assert_contains(&account, "1 whole");
    assert_contains(&account, "About 1 MiB of content");
}

#[test]
fn a_terminal_shows_progress_and_a_signal_leaves_no_half_file() {
    let image = with_photos(Image::sparse("-F 32", 300 << 10), 1);
    let shown = image.sh("TERM=xterm script -qec 'userfat rescue disk.img --to shown' /dev/null");
    assert!(shown.contains("Recovering") && shown.contains("Scanning"), "{shown}");
    // The signal comes with the second write, which is the first of the large file.
    let left = image.sh("head -c 3M /dev/urandom >large; mcopy -i disk.img large ::
                         strace -o /dev/null -e inject=pwrite64:signal=INT:when=2 \
                             userfat rescue disk.img --to out || echo $?
                         find out -type f | sort");
    assert_eq!(left, "130\nout/live/DCIM/Photo0.jpg\nout/userfat-progress.map\n");
    image.sh("userfat rescue disk.img --to out; cmp large out/live/large; test ! -e out/*.map");
}

#[test]
fn ext_is_not_said_to_have_no_deleted_files() {
    let image = Image::blank();
    image.sh("mke2fs -qt ext4 disk.img 4M");
    let refusal = image.sh_fails("userfat undelete --scan disk.img");
    assert!(refusal.contains("cannot be found here; use `photorec`"), "{refusal}");
    let account = image.sh("userfat rescue disk.img");
    assert!(account.contains("no deleted files are sought"), "{account}");
}
