//! `userfat map IMAGE::/path`

use serde_json::json;
use userfat::FatType;

use crate::support::*;
use crate::{list, number, partitioned_disk, report, text};

#[test]
fn one_file_is_pointed_out_in_each_form() {
    let image = Image::new(FatType::Fat12);
    image.sh("head -c 1024 /dev/zero | tee a b >c; head -c 2500 /dev/zero >Split; touch empty
              mcopy -i disk.img a b c empty ::; mdel -i disk.img ::b; mcopy -i disk.img Split ::");
    let shown = image.sh("COLUMNS=200 userfat map disk.img::/split");
    assert_contains(&shown, "S==@@==@@@...");
    assert_contains(&shown, "@ /Split has 5 clusters in 2 runs: 4-5, 8-10\n");
    let runs =
        json!([{ "offset": 35 * 512, "length": 1024 }, { "offset": 39 * 512, "length": 1536 }]);
    assert_eq!(
        report(&image, "map disk.img::/split")["file"],
        json!({ "path": "/Split", "runs": runs })
    );
    // A cell is two clusters there, and the legend has a dot too.
    assert_eq!(
        image.sh("userfat map disk.img::/split --svg map.svg; grep -c '<circle' map.svg"),
        "5\n"
    );

    assert!(!text(&image, "map disk.img").contains('@'));
    assert_contains(&text(&image, "map disk.img::/empty"), "@ /empty has no clusters.");
    assert_contains(&text(&image, "map disk.img::/"), "@ / lies before the first cluster.");
    assert_contains(&image.sh_fails("userfat map disk.img::/none"), "disk.img::/none: no \"none\"");
}

#[test]
fn the_runs_hold_the_file_on_each_format() {
    let disk = partitioned_disk();
    let (exfat, ntfs) = (Image::exfat(4096, 4096), Image::blank());
    for (image, volume, put) in [
        (&disk, "disk.img@6", "userfat cp file disk.img@6::"),
        (&disk, "disk.img@5", "mkdir d; cp file d; mke2fs -qF -d d -E offset=4194304 disk.img 2M"),
        (&exfat, "disk.img", "userfat cp file disk.img::"),
        (
            &ntfs,
            "disk.img",
            "truncate -s 4M disk.img; mkntfs -qFf disk.img; ntfscp disk.img file file",
        ),
    ] {
        let content = random_bytes(1, 40_960);
        std::fs::write(image.folder().join("file"), &content).unwrap();
        image.sh(put);
        let (found, bytes) = (report(image, &format!("map {volume}::/file")), image.bytes());
        let runs = list(&found["file"]["runs"]).iter();
        let stored = runs
            .map(|it| &bytes[number(&it["offset"]) as usize..][..number(&it["length"]) as usize]);
        assert!(Vec::from_iter(stored).concat() == content, "{put}");
        let shown = text(image, &format!("map {volume}::/file"));
        assert_contains(shown.split("\n\n").nth(1).unwrap(), "@");
    }
}
