//! `userfat map`

use serde_json::json;
use userfat::FatType;

use crate::support::{Image, WIDTHS, assert_contains};
use crate::{column, floppy_with_a_split_file, number, report};

/// What the map prints on a terminal of `columns`, in an environment with `variables`.
fn on_a_terminal(image: &Image, columns: u32, variables: &str) -> String {
    let command =
        format!("stty cols {columns} rows 50; env -u COLUMNS -u NO_COLOR TERM=xterm {variables}");
    image.sh(&format!("script -qec '{command} userfat map disk.img' /dev/null")).replace('\r', "")
}

#[test]
fn each_cluster_is_drawn_as_what_it_is() {
    let image = floppy_with_a_split_file();
    image.sh("mmd -i disk.img ::D");
    image.raw().set_fat(13, 0xFF7);
    image.raw().set_fat(15, 0xFFF);
    let text = image.sh("COLUMNS=200 userfat map disk.img");
    assert_contains(&text, &format!(" {}==##==###D.B.?...", "S".repeat(33)));
    assert_contains(&text, "Fragmented: 1 of 3 files and 0 of 2 directories, with 1 extra run.");
    assert_contains(&text, "2 runs     2.5 KiB  /SPLIT.BIN");

    let found = report(&image, "map disk.img");
    let free = (2847 - 12) * 512;
    let bytes = json!({ "system": 33 * 512, "contiguous": 2048, "fragmented": 2560,
                        "directories": 512, "free": free, "bad": 512, "lost": 512 });
    assert_eq!(found["bytes"], bytes);
    assert_eq!(found["fragmentation"]["free_runs"], 3);
    assert_eq!(found["fragmentation"]["largest_free_run_bytes"], free - 1024);
    assert_eq!(
        found["regions"][2],
        json!({ "class": "fragmented", "offset": 35 * 512, "length": 1024 })
    );
}

#[test]
fn the_figures_agree_with_mtools() {
    for width in WIDTHS {
        let image = Image::new(width);
        let volume = image.open();
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            let mut options = userfat::OpenOptions::new();
            let file =
                options.create(true).append(true).open(&volume, format!("F{}", random.u8(..30)));
            std::io::Write::write_all(&mut file.unwrap(), &vec![0; random.usize(1..3000)]).unwrap();
        }
        volume.close().unwrap();
        let chains = image.sh("mshowfat -i disk.img '::F*'");
        let mut runs: Vec<_> = chains.lines().map(|line| line.matches('<').count()).collect();
        runs.sort_by(|one, other| other.cmp(one));
        assert!(runs[9] > 1);

        let found = report(&image, "map disk.img");
        assert_eq!(column(&found["worst"], "runs"), json!(runs[..10]));
        assert_eq!(found["fragmentation"]["files"], runs.len());
        assert_eq!(
            found["fragmentation"]["fragmented_files"],
            runs.iter().filter(|&&it| it > 1).count()
        );
        let free = image.sh("mdir -i disk.img :: | grep 'bytes free' | tr -dc 0-9");
        assert_eq!(number(&found["bytes"]["free"]).to_string(), free);
    }
}

#[test]
fn what_is_rare_still_gets_a_cell() {
    let image = Image::new(FatType::Fat16);
    image.sh("head -c 1M /dev/zero >A; mcopy -i disk.img A ::; mmd -i disk.img ::D; mcopy -i disk.img A ::B");
    image.raw().set_fat(7000, 0xFFF7);
    let text = image.sh("userfat map disk.img");
    assert_contains(&text, "=D=");
    assert_contains(&text, ".B.");
}

#[test]
fn the_picture_fits_the_terminal() {
    let image = floppy_with_a_split_file();
    image.open().rename("SPLIT.BIN", "a long name ".repeat(20) + "end").unwrap();
    for columns in [30, 80, 131] {
        let text = on_a_terminal(&image, columns, "NO_COLOR=1");
        assert_eq!(text.lines().map(str::len).max(), Some(columns as usize), "{text}");
        assert_contains(&text, "name end\n");
    }
}

#[test]
fn only_a_terminal_gets_colour_and_only_if_it_is_wanted() {
    let image = floppy_with_a_split_file();
    let in_a_pipe = image.sh("env -u COLUMNS userfat map disk.img");
    assert!(in_a_pipe.is_ascii() && !in_a_pipe.contains('\x1b'));
    assert_eq!(on_a_terminal(&image, 80, "NO_COLOR=1"), in_a_pipe);
    assert_contains(&on_a_terminal(&image, 80, ""), "\x1b[38;5;208m▇\x1b[0m fragmented");
}

#[test]
fn any_name_gives_valid_svg_and_stays_text() {
    let image = floppy_with_a_split_file();
    image.open().rename("SPLIT.BIN", "12345&z").unwrap();
    let units: Vec<_> = "<a>\x1b\u{FFFE}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    image.raw().write(image.raw().entry(b"12345&Z    ") - 31, &units);
    let titles = image.sh("cp disk.img '<&\x01.img'; userfat map '<&\x01.img' --svg map.svg
                           xmllint --xpath 'string(/*)' map.svg");
    assert_contains(&titles, "/<a>\\u{1b}\u{FFFD}&z\n");
    assert!(!image.sh("userfat map disk.img; userfat inspect -a disk.img").contains('\x1b'));
}

#[test]
fn the_pictures_are_bounded_for_many_files_and_for_a_huge_volume() {
    let crowded = Image::sparse("-F 16 -s 1", 8192);
    let volume = crowded.open();
    volume.create_dir("d").unwrap();
    for number in 0..6000 {
        volume.write(format!("d/{number} {}", "&".repeat(100)), "x").unwrap();
    }
    volume.close().unwrap();
    let huge = Image::sparse("-F 32 -s 128 -f 1", (2 << 30) - 1);
    for image in [crowded, huge] {
        image.sh("userfat map disk.img --svg map.svg; xmllint --noout map.svg");
        assert!(image.folder().join("map.svg").metadata().unwrap().len() < 2 << 20);
        assert!(image.sh("userfat map disk.img").lines().count() < 40);
    }
}

#[test]
fn the_svg_never_replaces_the_image() {
    let image = floppy_with_a_split_file();
    let before = image.bytes();
    assert_contains(
        &image.sh_fails("ln -s disk.img x; userfat map disk.img --svg x"),
        "would overwrite",
    );
    assert!(image.bytes() == before);
}

#[test]
fn the_svg_replaces_only_a_picture_or_an_empty_file() {
    let image = floppy_with_a_split_file();
    image.sh("cp disk.img other.img; echo text >notes; touch map.svg
              for _ in 1 2; do userfat map disk.img --svg map.svg; done; xmllint --noout map.svg");
    for name in ["other.img", "notes"] {
        let refusal = image.sh_fails(&format!("userfat map disk.img --svg {name}"));
        assert_contains(&refusal, "would overwrite");
    }
    assert_eq!(image.sh("cmp disk.img other.img; cat notes"), "text\n");
}
