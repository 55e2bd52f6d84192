//! `--from`, `--size fit` and `SOURCE_DATE_EPOCH`.

use crate::support::*;

/// A folder whose `tree` has directories of several clusters, with files between them.
fn with_tree() -> Image {
    let image = Image::blank();
    image.sh("mkdir -p tree/{Empty,zoo/inner,EFI/BOOT}; cd tree; seq 99999 >big.bin; : >nothing
              for n in {1..70}; do seq $((n * 9)) | tee \"zoo/animal number $n\" >ROOT$n.TXT; done
              echo é >zoo/inner/Ünïcödé.txt; head -c 1024 big.bin >EFI/BOOT/BOOTX64.EFI
              touch -d '2001-02-03 04:05:06' big.bin zoo");
    image
}

#[track_caller]
fn assert_holds_tree(image: &Image) {
    image.sh("rm -rf out; mkdir out; mcopy -s -i disk.img '::*' out; diff -r tree out");
    image.assert_clean();
}

/// Formats to fit, and sees a volume that is one sector smaller refused.
#[track_caller]
fn assert_fit_is_exact(image: &Image, arguments: &str) {
    let format = format!("userfat format --from tree {arguments}");
    image.sh(&format!("rm -f disk.img; {format} disk.img --size fit"));
    let smaller = image.path().metadata().unwrap().len() - 512;
    assert_contains(&image.sh_fails(&format!("{format} small.img --size {smaller}")), "small.img");
    image.assert_clean();
}

#[test]
fn a_tree_is_stored_sorted_and_contiguous_with_its_times() {
    let image = with_tree();
    for size in ["4M --type fat12", "4M --type fat16", "34M --type fat32"] {
        image.sh(&format!("userfat format disk.img --force --from tree --label L --size {size}"));
        assert_holds_tree(&image);
        let raw = image.raw();
        let links: Vec<_> = (2..raw.cluster_count + 2).map(|it| (it, raw.fat(it))).collect();
        let (used, free) = links.split_at(links.iter().position(|it| it.1 == 0).unwrap());
        assert!(used.iter().all(|&(it, next)| next == it + 1 || next == raw.end_mark()));
        assert!(free.iter().all(|it| it.1 == 0));
        for directory in ["/", "/zoo"] {
            assert!(names_in(&image.open(), directory).is_sorted_by_key(|it| it.to_uppercase()));
        }
        assert_eq!(image.sh("mdir -i disk.img | grep -c '2001-02-03   4:05'"), "2\n");
    }
    let script = format!("diff -r . {:?}", image.folder().join("tree"));
    under_linux(&image.path(), "utf8", &script);
}

#[test]
fn fit_leaves_no_cluster_free() {
    let image = with_tree();
    for arguments in ["", "--label L --cluster-size 4K", "--sector-size 2K --no-align"] {
        assert_fit_is_exact(&image, arguments);
        assert_holds_tree(&image);
        assert_eq!(image.open().space().unwrap().free, 0);
    }
    for arguments in ["--type fat16", "--type fat32"] {
        assert_fit_is_exact(&image, arguments);
    }
    for table in ["mbr", "gpt"] {
        image.sh(&format!(
            "userfat format disk.img --force --size fit --table {table} --from tree
                           rm -r out; userfat cp -r disk.img:: out; diff -r tree out"
        ));
        assert!(image.open().space().unwrap().free < 4096);
    }
}

#[test]
fn fit_counts_the_slot_of_the_label() {
    let image = Image::blank();
    // These fill the root's first cluster, and with the root the fewest clusters of FAT32.
    image.sh("mkdir tree; touch tree/F{1..15}; truncate -s $((65540 * 512)) tree/BIG");
    for (label, clusters) in [("''", 65_541), ("L", 65_542)] {
        assert_fit_is_exact(&image, &format!("--type fat32 --label {label}"));
        assert_eq!((image.raw().cluster_count, image.open().space().unwrap().free), (clusters, 0));
    }
    let command = "userfat format new.img --size fit --from tree --root-entries 16";
    assert_contains(&image.sh_fails(&format!("{command} --label L")), "17 directory slots");
    image.sh(command);
}

#[test]
fn a_fixed_root_grows_to_hold_the_tree_but_not_on_a_floppy() {
    let image = Image::blank();
    image.sh("mkdir tree; touch tree/'a long name '{1..400}; seq 9000 >tree/ballast");
    let refusal = image.sh_fails("userfat format disk.img --size 1440K --from tree");
    assert_contains(&refusal, "there is room for 224");
    image.sh("userfat format disk.img --size 4M --from tree");
    assert_holds_tree(&image);
    assert_fit_is_exact(&image, "");
}

#[test]
fn no_alias_takes_the_name_of_a_later_file() {
    let image = Image::blank();
    image.sh("mkdir -p tree/{longdirectory,LONGDI~1}; cd tree; seq 50000 >ballast
              for name in longfilename{1,2}.txt LONGFI~1.TXT longfi~2.txt; do echo $name >$name; done");
    assert_fit_is_exact(&image, "");
    assert_holds_tree(&image);
    assert_eq!(image.sh("userfat cat disk.img::/LONGFI~1.TXT"), "LONGFI~1.TXT\n");
}

#[test]
fn a_directory_takes_65536_slots_and_no_more() {
    let image = Image::blank();
    // The dots, 3,120 names of 21 slots, and one of 14.
    image.sh("mkdir -p tree/full; cd tree/full; seq -f %0250g 3120 | xargs touch
              touch $(printf %0160d 0)");
    image.sh("userfat format disk.img --size fit --from tree");
    assert_eq!(names_in(&image.open(), "full").len(), 3121);
    let refusal = image.sh_fails("touch tree/full/X; userfat format new.img --size 1G --from tree");
    assert_contains(&refusal, "tree/full: its entries take 65537 directory slots");
}

#[test]
fn all_that_cannot_be_stored_is_reported_by_path_before_anything_is_written() {
    let image = Image::blank();
    image.sh(
        "mkdir -p tree/{sub,bad:dir}; cd tree; touch sub/{Makefile,makefile} 'what?' dot. $'\\xff'
              ln -s sub link; ln -s .. sub/up; ln -s nowhere dangling; mkfifo bad:dir/pipe
              truncate -s 4G huge",
    );
    let refusal = image.sh_fails("userfat format disk.img --size fit --from tree");
    for problem in [
        "tree/sub/makefile: differs only in case from tree/sub/Makefile",
        "tree/what?: a FAT name cannot contain '?'",
        "tree/bad:dir: a FAT name cannot contain ':'",
        "tree/dot.: a FAT name cannot end with a dot",
        "not UTF-8",
        "tree/link: is a symbolic link",
        "tree/bad:dir/pipe: is a pipe",
        "tree/huge: has 4294967296 bytes",
    ] {
        assert_contains(&refusal, problem);
    }
    let refusal = image.sh_fails("userfat format disk.img --size fit --from tree -L");
    assert_contains(&refusal, "tree/link/up: leads back to a directory above it");
    assert_contains(&refusal, "tree/dangling: cannot follow it");
    assert_eq!(image.sh("ls -A"), "tree\n");
}

#[test]
fn too_little_room_a_missing_tree_and_the_image_itself_are_refused() {
    let image = with_tree();
    let refusal = |arguments| image.sh_fails(&format!("userfat format {arguments}"));
    assert_contains(&refusal("disk.img --size 200K --from tree"), "tree: too little room");
    assert_contains(&refusal("disk.img --size 1M --from nowhere"), "nowhere: no such file");
    assert_contains(&refusal("disk.img --size 1M --from tree/nothing"), "not a directory");
    assert_eq!(image.sh("ls -A"), "tree\n");
    assert_contains(&refusal("tree/nothing --size 9M --from tree"), "is the image itself");
}

#[test]
fn followed_links_are_stored_as_what_they_lead_to() {
    let image = with_tree();
    image.sh("ln -s zoo tree/park; ln -s big.bin tree/copy
              userfat format disk.img --size fit --from tree --dereference");
    assert_holds_tree(&image);
}

#[test]
fn a_source_date_gives_the_same_bytes_whatever_the_zone_order_or_old_content() {
    let image = with_tree();
    for table in ["--table gpt", "--table mbr", "--type fat32"] {
        image.sh(&format!(
            "export SOURCE_DATE_EPOCH=1700000000; rm -rf *.img other; mkdir other
             (cd tree; find . -mindepth 1 | sort -r | tar c --no-recursion -T -) | tar x -C other
             touch other/nothing; touch -a -d 1999-01-01 other/big.bin
             make() {{ userfat format $1 --force --from $2 --size $3 --label ESP {table}; }}
             TZ=Asia/Tokyo make disk.img tree fit; TZ=America/Lima make new.img other fit
             tr '\\0' G </dev/zero | head -c $(stat -c %s disk.img) >old.img || true
             ln old.img in-place.img; make old.img other fit
             cmp disk.img new.img; cmp disk.img old.img"
        ));
    }
    let listing = image.sh("userfat ls -l disk.img");
    assert_contains(&listing, "2023-11-14 22:13:20 nothing");
    assert_contains(&listing, "2001-02-03 04:05:06 big.bin");
}

#[test]
fn images_that_differ_or_have_no_source_date_get_other_serials_and_guids() {
    let identifiers = Image::blank().sh("for setting in 1:A 1:B 2:A :A :A; do
             SOURCE_DATE_EPOCH=${setting%:*} userfat format disk.img --force --size 2M \
                 --table gpt --label ${setting#*:} | grep -o 'serial.*'
             sfdisk --disk-id disk.img; sfdisk --part-uuid disk.img 1
         done | sort -u");
    assert_eq!(identifiers.lines().count(), 15, "{identifiers}");
    let refusal = Image::blank().sh_fails("SOURCE_DATE_EPOCH=soon userfat format x --size 1M");
    assert_contains(&refusal, "SOURCE_DATE_EPOCH");
}
