//! A disk image that is stored as a file has directories in it. A repair must not take them for the
//! volume's own.

use crate::sample::*;
use crate::support::*;

const FLOPPY: &[u8; 11] = b"FLOPPY  IMG";
const LOG: &[u8; 11] = b"LOG        ";

/// A volume with a floppy's image in it, and the bytes of that.
fn with_floppy() -> (Image, Vec<u8>) {
    let image = Image::sparse("-F 16 -s 1", 4096);
    image.sh("mkfs.fat -C FLOPPY.IMG 360; seq 200 >LOG; mmd -i FLOPPY.IMG ::SUB
         for name in A B SUB/C; do mcopy -i FLOPPY.IMG LOG ::$name; done
         mcopy -i disk.img FLOPPY.IMG LOG ::");
    let floppy = std::fs::read(image.folder().join("FLOPPY.IMG")).unwrap();
    (image, floppy)
}

#[test]
fn an_image_is_guessed_whole_where_the_fats_are_blank() {
    let (image, floppy) = with_floppy();
    let raw = image.raw();
    chain_of(&raw, FLOPPY).into_iter().for_each(|cluster| raw.set_fat(cluster, 0));
    repair_fully(&image);
    assert!(content(&tree(&image), "/FLOPPY.IMG") == floppy);
}

#[test]
fn an_image_that_only_one_fat_has_brings_no_lost_directory() {
    let (image, floppy) = with_floppy();
    let raw = image.raw();
    chain_of(&raw, FLOPPY).into_iter().for_each(|cluster| raw.set_fat_in(1, cluster, 0));
    set_size(&raw, raw.entry(LOG), 10 * CLUSTER);
    repair_fully(&image);
    let tree = tree(&image);
    assert_eq!(Vec::from_iter(tree.keys()), ["/FLOPPY.IMG", "/LOG"]);
    assert!(content(&tree, "/FLOPPY.IMG") == floppy);
}

#[test]
fn an_image_that_a_crash_has_cut_off_is_saved_unchanged() {
    for kept in [0, 4 * CLUSTER] {
        let (image, floppy) = with_floppy();
        let raw = image.raw();
        set_size(&raw, raw.entry(FLOPPY), kept);
        set_size(&raw, raw.entry(LOG), 1);
        set_dirty(&raw);
        repair_fully(&image);
        assert!(content(&tree(&image), "/FOUND.000/FILE0000.CHK") == floppy[kept..], "{kept}");
    }
}
