//! The file commands on volumes made by `mkfs.exfat`, judged by exfatprogs, exfat-fuse and Linux.

use crate::support::*;

/// A small tree, as `tree` on the host and as `/tree` on the volume, where exfat-fuse has put it.
fn with_tree() -> Image {
    let image = Image::exfat(512, 4096);
    image.sh("mkdir -p tree/{sub/deep,empty}; cd tree; echo one >one.txt; echo dot >.hidden
              seq 20000 >'sub/A long name, with Ünïcödé.text'; : >sub/deep/nothing
              touch -d '2001-02-03 04:05:07' one.txt sub");
    image.under_exfat_fuse("cp -r --preserve=timestamps ../tree .");
    image
}

/// Every path on the volume as exfat-fuse lists it, sorted, on one line.
fn paths(image: &Image) -> String {
    image.assert_clean();
    let listing =
        image.under_exfat_fuse("find . -mindepth 1 -printf '%P\\n' | sort | xargs -d '\\n'");
    listing.trim().to_owned()
}

fn free_clusters(image: &Image) -> String {
    image.sh("dump.exfat disk.img | grep 'Free Clusters'")
}

#[test]
fn what_another_driver_wrote_is_listed_read_and_copied_out() {
    let image = with_tree();
    assert_eq!(image.sh("userfat ls -A disk.img::/TREE"), ".hidden\nempty\none.txt\nsub\n");
    assert_contains(&image.sh("userfat ls -l disk.img::/tree/one.txt"), " 4 2001-02-03 04:05");
    image.sh("userfat cat 'disk.img::/t*/SUB/a LONG name, with üNÏ*' | cmp - <(seq 20000)
              userfat cp -r disk.img::/tree out; diff -r tree out");
    assert_eq!(image.sh("stat -c %y out/one.txt"), "2001-02-03 04:05:07.000000000 +0000\n");
}

#[test]
fn linux_sees_the_content_times_and_attributes_that_were_copied_in() {
    let image = with_tree();
    image.sh("touch -d '2020-06-07 08:09:11.37' tree/one.txt; chmod a-w tree/.hidden
              userfat cp -a tree disk.img::/copy; userfat cp -r disk.img::/copy disk.img::/again
              userfat attrib +r disk.img::/again/one.txt; userfat label disk.img 'Fotos für'");
    image.assert_clean();
    let script = "diff -r tree copy; diff -r tree again
                  stat -c %y copy/one.txt; stat -c %A copy/{one.txt,.hidden} again/one.txt";
    let [seen] = under_linux_exfat([LinuxJob { image: &image, options: "ro,fmask=111", script }]);
    assert_eq!(seen, "2020-06-07 08:09:11.370000000 +0000\n-rw-rw-rw-\n-r--r--r--\n-r--r--r--\n");
}

#[test]
fn update_replaces_a_file_that_is_newer_by_a_hundredth_of_a_second() {
    let image = Image::exfat(512, 4096);
    let copy = |text: &str, second: &str| {
        image.sh(&format!(
            "echo {text} >f; touch -d '2020-01-01 00:00:{second}' f
                           userfat cp -u f disk.img::; userfat cat disk.img::/f"
        ))
    };
    assert_eq!(copy("first", "00.001"), "first\n");
    assert_eq!(copy("equal", "00.009"), "first\n");
    assert_eq!(copy("newer", "00.010"), "newer\n");
    image.assert_clean();
}

#[test]
fn entries_are_made_moved_and_removed_and_no_cluster_is_lost() {
    let (image, empty) = (with_tree(), Image::exfat(512, 4096));
    image.sh("userfat mkdir -p disk.img::/a/b; userfat mv disk.img::/tree/sub/deep disk.img::/a/b
              userfat mv disk.img::/tree/one.txt disk.img::/tree/ONE.txt
              userfat mv 'disk.img::/tree/sub/*.TEXT' disk.img::/tree/.hidden
              userfat rm -d disk.img::/tree/{sub,empty}");
    assert_eq!(paths(&image), "a a/b a/b/deep a/b/deep/nothing tree tree/.hidden tree/ONE.txt");
    image.under_exfat_fuse("seq 20000 | cmp - tree/.hidden");
    image.sh("userfat rm -r 'disk.img::/*'");
    assert_eq!((paths(&image), free_clusters(&image)), (String::new(), free_clusters(&empty)));
}

#[test]
fn files_move_between_fat_and_exfat_with_their_attributes() {
    let image = with_tree();
    image.sh("userfat format fat.img --size 4M; userfat attrib +hs -a disk.img::/tree/one.txt
              userfat mv disk.img::/tree fat.img::; mcopy -s -i fat.img ::tree/sub .; diff -r tree/sub sub");
    assert_eq!(paths(&image), "");
    image.sh("userfat mv fat.img::/tree disk.img::");
    image.under_exfat_fuse("diff -r tree ../tree");
    assert_eq!(
        image.sh("userfat attrib disk.img::/tree/one.txt"),
        "-hs- disk.img::/tree/one.txt\n"
    );
}

#[test]
fn a_copy_that_is_refused_leaves_nothing_and_names_the_cause() {
    let image = with_tree();
    let before = (paths(&image), free_clusters(&image));
    image.sh("truncate -s 4000K big; truncate -s 5G huge; touch 'a:b'");
    for (command, cause) in [
        ("cp big disk.img::", "no space left"),
        ("cp huge disk.img::", "larger than the whole volume"),
        ("cp --remove-destination huge disk.img::/tree/one.txt", "the old one, which is kept"),
        ("cp a:b disk.img::", "an exFAT name cannot hold ':'"),
        ("mkdir disk.img::/TREE", "already exists"),
        ("rm -d disk.img::/tree", "not empty"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), cause);
    }
    assert_eq!((paths(&image), free_clusters(&image)), before);
}

#[test]
fn a_file_past_4_gib_keeps_its_size_and_is_refused_by_fat() {
    let image = Image::sparse_exfat("", "5G");
    let volume = image.open();
    userfat::File::create(&volume, "film").unwrap().set_len((4 << 30) + 5).unwrap();
    volume.close().unwrap();
    image.sh("userfat mv disk.img::/film disk.img::/moved");
    image.assert_clean();
    assert_contains(&image.sh("userfat ls -l disk.img"), " 4294967301 ");
    assert_eq!(image.under_exfat_fuse("stat -c %s moved"), "4294967301\n");
    image.sh("userfat format fat.img --size 8G");
    assert_contains(&image.sh_fails("userfat cp disk.img::/moved fat.img::"), "at most 4 GiB");
}

#[test]
fn the_label_and_the_serial_are_set_and_removed() {
    let image = Image::exfat(512, 4096);
    let probe = || image.sh("blkid -p -o value -s LABEL -s UUID disk.img");
    image.sh("userfat label disk.img 'Фото 2024.1' --serial 1234-ABCD");
    image.assert_clean();
    assert_eq!(probe(), "Фото 2024.1\n1234-ABCD\n");
    image.sh("cmp -n 512 -i 5632:11776 disk.img disk.img; exfatlabel disk.img Theirs");
    assert_eq!(image.sh("userfat label disk.img"), "Theirs\n");
    assert_contains(&image.sh_fails("userfat label disk.img 'twelve chars'"), "11 is the most");
    image.sh("userfat label disk.img ''");
    image.assert_clean();
    assert_eq!(probe(), "1234-ABCD\n");
}

#[test]
fn fatlabel_leaves_exfat_alone() {
    let image = Image::exfat(512, 4096);
    image.sh("ln -s \"$(command -v userfat)\" fatlabel");
    let before = image.bytes();
    for arguments in ["", "NEW", "-i 1234abcd", "-r"] {
        let refusal = image.sh_fails(&format!("./fatlabel disk.img {arguments}"));
        assert_contains(&refusal, "holds exFAT, not FAT");
    }
    assert!(image.bytes() == before);
}
