//! Files that Windows has deleted from FAT32, which clears the upper half of their first cluster.

use serde_json::json;

use crate::support::{Image, random_bytes};
use crate::{column, listed};

/// `TRIP/PHOTO.JPG` and `NOTES.BIN` have been deleted from behind cluster 65,536, and a file that
/// has no entry any more from before it.
fn card() -> Image {
    let image = Image::sparse("-F 32 -s 1", 80 << 10);
    let photo = [&b"\xFF\xD8\xFF"[..], &random_bytes(1, 5000)].concat();
    std::fs::write(image.folder().join("PHOTO.JPG"), photo).unwrap();
    crate::host_file(&image, "NOTES.BIN", 3000);
    image.sh("head -c 34M <(yes other) >FILLER; mcopy -i disk.img FILLER NOTES.BIN ::
              mmd -i disk.img ::TRIP; mcopy -i disk.img PHOTO.JPG ::TRIP");
    let raw = image.raw();
    let [filler, notes, trip] =
        [b"FILLER     ", b"NOTES   BIN", b"TRIP       "].map(|it| raw.entry(it));
    let photo = raw.entry_in(raw.cluster_offset(raw.first_cluster(trip)), b"PHOTO   JPG");
    image.sh("mdeltree -i disk.img ::TRIP; mdel -i disk.img ::FILLER ::NOTES.BIN");
    raw.write(filler + 1, &[0; 31]);
    for entry in [notes, trip, photo] {
        assert_eq!(raw.number(entry + 20, 2), 1);
        raw.write(entry + 20, &[0; 2]);
    }
    image
}

#[test]
fn files_and_directories_are_found_where_their_content_is() {
    let image = card();
    assert_eq!(
        column(&listed(&image, "undelete disk.img --to out"), "content"),
        json!(vec!["likely"; 3])
    );
    image.sh("cmp NOTES.BIN out/_OTES.BIN; cmp PHOTO.JPG out/_RIP/_HOTO.JPG");
}

#[test]
fn a_file_that_suits_two_places_or_none_is_a_guess() {
    let image = card();
    let (raw, rating) =
        (image.raw(), || column(&listed(&image, "undelete disk.img '*.bin'"), "content"));
    let lower = raw.first_cluster(raw.entry(b"\xE5OTES   BIN"));
    let [lower, upper] = [lower, lower + (1 << 16)].map(|it| raw.cluster_offset(it));
    raw.write(lower, &raw.read(upper, 3072));
    assert_eq!(rating(), json!(["guess"]));
    [lower, upper].into_iter().for_each(|at| raw.write(at, &[b'x'; 3072]));
    assert_eq!(rating(), json!(["guess"]));
}
