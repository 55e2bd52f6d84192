//! What the bytes of a file say of its rating, and the exit statuses.

use userfat::FatType;

use crate::support::{Image, assert_contains, random_bytes};
use crate::{PHOTO_SIZE, Run, cards, offset_of, photo, rescue, with_photos};

#[test]
fn erased_or_foreign_bytes_in_a_deleted_file_are_never_likely() {
    for image in cards(6) {
        let starts =
            Vec::from_iter((0..6).map(|it| offset_of(&image, &format!("/DCIM/Photo{it}.jpg"))));
        image.sh("userfat rm 'disk.img::/DCIM/*'");
        image.poke(starts[1], &[0; PHOTO_SIZE]);
        image.poke(starts[2], &[0xFF; PHOTO_SIZE]);
        image.poke(starts[3], b"other");
        image.poke(starts[4] + 8192, &[0; PHOTO_SIZE - 8192]);
        image.poke(starts[5] + 90_000, &[0; PHOTO_SIZE - 90_000]);
        let expected = "likely lost lost guess guess guess";
        let run = rescue(&image);
        assert_eq!((run.status, &*run.ratings()), (0, expected));
        let run = Run::of(&image, "undelete disk.img --to flat");
        assert_eq!((run.status, &*run.ratings()), (1, expected));
        assert_eq!(image.sh("ls flat/DCIM"), "Photo0.jpg\nPhoto3.jpg\nPhoto4.jpg\nPhoto5.jpg\n");
        let listed = Run::of(&image, "undelete disk.img");
        assert_eq!(listed.status, 0);
        assert!(listed.ratings().starts_with("likely lost lost guess"), "{}", listed.ratings());
        image.sh("userfat undelete disk.img --to flat photo0.jpg");
    }
}

#[test]
fn a_live_file_of_a_sound_volume_is_whole_unless_a_picture_starts_erased() {
    let image = with_photos(Image::new(FatType::Fat16), 1);
    let volume = image.open();
    volume.write("misnamed.jpg", "text").unwrap();
    volume.write("zeros", [0; 5000]).unwrap();
    volume.close().unwrap();
    image.poke(offset_of(&image, "/DCIM/Photo0.jpg"), &[0; 512]);
    assert_eq!(rescue(&image).ratings(), "guess whole whole");
}

#[test]
fn undelete_fails_if_new_files_have_taken_the_clusters_but_rescue_does_not() {
    let image = with_photos(Image::sparse("-F 16 -s 1", 4096), 3);
    std::fs::write(image.folder().join("later"), random_bytes(9, 150_000)).unwrap();
    image.sh("mdel -i disk.img '::DCIM/*'; touch -d tomorrow later; mcopy -m -i disk.img later ::");
    let complaint = image.sh_fails("userfat undelete disk.img --to flat");
    assert_contains(&complaint, "2 files may not have come back whole");
    let run = rescue(&image);
    assert_eq!((run.status, &*run.ratings()), (0, "whole lost guess likely"));
    assert!(run.saved(&image, "2.jpg") == photo(2));
}
