//! What a new user gets: the package, the links to the helpers, the README and the manuals.

pub mod support;

use support::{Image, USERFAT, assert_contains};

const HELPERS: [&str; 10] = [
    "fsck.fuse.userfat",
    "fsck.fuseblk.userfat",
    "fsck.userfat",
    "mkfs.userfat",
    "mount.fuse.userfat",
    "mount.fuseblk.userfat",
    "mount.userfat",
    "umount.fuse.userfat",
    "umount.fuseblk.userfat",
    "umount.userfat",
];

/// Enters a copy-on-write view of the whole machine, with the scratch folder at `/mnt`. The view,
/// its mounts and its processes end with the script.
const ENTER: &str = "
    mkdir -p layers root; mount -t tmpfs none layers; mkdir layers/upper layers/work
    mount -t overlay -o lowerdir=/,upperdir=layers/upper,workdir=layers/work none root
    mount --rbind /dev root/dev; mount --rbind /sys root/sys; mount -t proc none root/proc
    mount --bind . root/mnt
    exec chroot root env -C /mnt PATH=/usr/sbin:/usr/bin:/sbin:/bin bash -euxo pipefail job";

/// Formats, mounts, unmounts and checks a volume through the system's own programs.
const USE_THE_HELPERS: &str = r#"
    mkdir -p volume; rm -f new.img; truncate -s 8M new.img
    mkfs -t userfat -n SHIPPED new.img
    test "$(blkid -o value -s LABEL new.img)" = SHIPPED
    echo "/mnt/new.img /mnt/volume userfat noauto,barrier 0 0" >/etc/fstab
    for how in "-t userfat new.img" "-t fuse.userfat -o barrier new.img" ""; do
        mount $how /mnt/volume
        test "$(findmnt -no FSTYPE /mnt/volume)" = fuse.userfat
        echo "by $how" >volume/file
        umount /mnt/volume
        test "$(mtype -i new.img ::file)" = "by $how"
        fsck.fat -n new.img
    done
    mount /mnt/volume
    LIBMOUNT_DEBUG=cxt umount volume 2>&1 | grep "umount.fuse.userfat executed"
    loop=$(losetup --find --show new.img); trap 'losetup --detach $loop' EXIT
    echo "$loop /mnt/volume userfat noauto 0 2" >/etc/fstab
    fsck -N -t userfat $loop | grep -F fsck.userfat
    fsck -t userfat -n $loop"#;

fn on_a_scratch_machine(folder: &Image, script: &str) -> String {
    std::fs::write(folder.folder().join("job"), script).unwrap();
    folder.sh(&format!("unshare --mount --pid --fork --kill-child bash -euc '{ENTER}'"))
}

fn commands(folder: &Image) -> Vec<String> {
    let names =
        folder.sh("userfat --help | sed -n '/^Commands:/,/^$/s/^  \\([a-z-]\\+\\) .*/\\1/p'");
    let names: Vec<_> = names.lines().filter(|&it| it != "help").map(String::from).collect();
    assert!(names.len() >= 19, "{names:?}");
    names
}

#[test]
fn the_package_installs_working_helpers_and_manuals_on_merged_and_unmerged_usr() {
    let folder = Image::blank();
    let project = env!("CARGO_MANIFEST_DIR");
    let depends = folder.sh(&format!(
        "DPKG_DEB_COMPRESSOR_TYPE=none {project:?}/scripts/package --binary {USERFAT:?} --out . >log
         dpkg-deb --field userfat_*.deb Depends"
    ));
    assert_contains(&depends, "fuse3, libc6 (>= ");
    let unmerge = "if [ -L /sbin ]; then rm /sbin; mkdir /sbin; cp -s /usr/sbin/ldconfig /sbin; fi";
    for preparation in ["", unmerge] {
        let script = format!(
            "{preparation}
             dpkg --no-triggers --path-include='/usr/share/*' --install userfat_*.deb
             {USE_THE_HELPERS}
             man userfat-undelete; man 8 mount.userfat
             cat /usr/share/doc/userfat/LICENSE-{{MIT,APACHE}} >/dev/null
             dpkg --no-triggers --remove userfat
             test -z \"$(find /sbin/ /usr/sbin /usr/bin -name '*userfat*')\""
        );
        let output = on_a_scratch_machine(&folder, &script);
        assert_contains(&output, "userfat undelete card.img --to rescued");
        assert_contains(&output, "mount -t userfat");
    }
}

#[test]
fn lintian_finds_no_fault_in_the_package_which_takes_no_name_of_another() {
    let project = env!("CARGO_MANIFEST_DIR");
    let helpers = Image::blank().sh(&format!(
        "unset DEBEMAIL DEBFULLNAME; export DPKG_DEB_COMPRESSOR_TYPE=gzip DPKG_DEB_COMPRESSOR_LEVEL=1
         {project:?}/scripts/package --binary {USERFAT:?} --out . >log
         lintian --fail-on error,warning userfat_*.deb >&2
         dpkg-deb --extract userfat_*.deb root; ls root/usr/sbin
         test \"$(ls root/usr/bin)\" = userfat"
    ));
    assert_eq!(helpers.lines().collect::<Vec<_>>(), HELPERS);
}

#[test]
fn one_command_makes_a_lone_program_the_systems_helper() {
    let folder = Image::blank();
    folder.sh(&format!("cp {USERFAT:?} ."));
    let output =
        on_a_scratch_machine(&folder, &format!("./userfat link-helpers\n{USE_THE_HELPERS}"));
    assert_contains(&output, "/sbin/mount.userfat: linked to /mnt/userfat");
}

#[test]
fn a_program_that_a_user_can_replace_is_not_made_the_systems_helper() {
    let folder = Image::blank();
    folder.sh(&format!("mkdir 'my bin'; cp {USERFAT:?} 'my bin'; chown 1000 'my bin'"));
    let script = "'my bin/userfat' link-helpers 2>said || cat said; test ! -e /sbin/mount.userfat
        eval \"$(grep -Po '`sudo \\K[^`]*' said)\"; /usr/local/bin/userfat link-helpers";
    let output = on_a_scratch_machine(&folder, script);
    assert_contains(&output, "/mnt/my bin: a user can change this");
    assert_contains(&output, "/sbin/mount.userfat: linked to /usr/local/bin/userfat");
}

#[test]
fn linking_twice_changes_nothing_and_removing_takes_all_away() {
    let folder = Image::blank();
    folder.sh("mkdir sbin; ln -s /moved/away/userfat sbin/mkfs.userfat; userfat link-helpers sbin");
    assert_eq!(folder.sh("ls sbin").lines().collect::<Vec<_>>(), HELPERS);
    assert_eq!(folder.sh("readlink sbin/* | uniq"), folder.sh(&format!("realpath {USERFAT:?}")));
    assert_eq!(
        folder.sh("userfat link-helpers sbin").matches("already linked").count(),
        HELPERS.len()
    );
    assert_eq!(
        folder.sh("for _ in 1 2; do userfat link-helpers --remove sbin >log; done; ls sbin"),
        ""
    );
    assert_contains(
        &folder.sh_fails("userfat link-helpers nowhere"),
        "name a directory that exists",
    );
}

#[test]
fn the_names_of_dosfstools_are_linked_only_on_request_and_in_a_named_folder() {
    let folder = Image::blank();
    assert_contains(&folder.sh_fails("userfat link-helpers --dosfstools"), "<DIR>");
    let link = |flags| folder.sh(&format!("userfat link-helpers {flags} bin >log; ls bin | xargs"));
    folder.sh("mkdir bin");
    let names = "dosfsck dosfslabel fatlabel fsck.fat fsck.msdos fsck.vfat mkdosfs mkfs.exfat \
                 mkfs.fat mkfs.msdos mkfs.vfat\n";
    assert_eq!([link("--dosfstools"), link("--remove")], [names; 2]);
    assert_eq!(link("--dosfstools --remove"), "\n");
    folder.sh("echo theirs >bin/fsck.fat");
    assert_contains(&folder.sh_fails("userfat link-helpers --dosfstools bin"), "is not a link to");
    assert_eq!(folder.sh("cat bin/*"), "theirs\n");
}

#[test]
fn the_names_of_mtools_are_linked_on_the_same_terms_and_mkfs_exfat_goes_with_the_last_set() {
    let folder = Image::blank();
    assert_contains(&folder.sh_fails("userfat link-helpers --mtools"), "<DIR>");
    let link = |flags| folder.sh(&format!("userfat link-helpers {flags} bin >log; ls bin | xargs"));
    folder.sh("mkdir bin");
    let names =
        "mattrib mcopy mdel mdeltree mdir mformat mkfs.exfat mlabel mmd mmove mrd mren mtype\n";
    assert_eq!([link("--mtools"), link("--remove")], [names; 2]);
    link("--dosfstools");
    assert_eq!(link("--dosfstools --remove"), names);
    assert_eq!(link("--mtools --remove"), "\n");
    folder.sh("echo theirs >bin/mcopy");
    assert_contains(&folder.sh_fails("userfat link-helpers --mtools bin"), "is not a link to");
    assert_eq!(folder.sh("cat bin/*"), "theirs\n");
}

#[test]
fn what_is_not_our_own_link_is_never_replaced_or_removed() {
    for stranger in ["echo text >", "ln -s /bin/true ", "touch userfat; ln -s ../userfat "] {
        let folder = Image::blank();
        let before = folder.sh(&format!("mkdir sbin; {stranger}sbin/mkfs.userfat; ls -li sbin"));
        assert_contains(
            &folder.sh_fails("userfat link-helpers sbin"),
            "mkfs.userfat: is not a link to",
        );
        assert_eq!(folder.sh("userfat link-helpers --remove sbin >log; ls -li sbin"), before);
    }
}

#[test]
fn the_examples_in_the_readme_work() {
    let blocks = include_str!("../README.md").split("```sh\n").skip(1);
    let lines = blocks.flat_map(|block| block.lines().take_while(|&line| line != "```"));
    let script: Vec<_> = lines.filter(|line| !line.starts_with("cargo install")).collect();
    let folder = Image::blank();
    let top = env!("CARGO_MANIFEST_DIR");
    folder.sh(&format!("mkdir fresh; cp -r '{top}/docs' '{top}/README.md' {USERFAT} fresh"));
    let start = "cd fresh; PATH=$PWD:$PATH";
    let said = on_a_scratch_machine(&folder, &format!("{start}\n{}", script.join("\n")));
    assert_contains(&said, "disk.img: clean");
    assert_contains(&said, "durability.md");
}

/// `cargo install --git` refuses to choose among several.
#[test]
fn the_repository_holds_one_package() {
    let top = env!("CARGO_MANIFEST_DIR");
    let find = "find . -name target -prune -o -name Cargo.toml -type f -print";
    assert_eq!(Image::blank().sh(&format!("cd '{top}'; {find}")), "./Cargo.toml\n");
}

#[test]
fn every_help_shows_examples() {
    let folder = Image::blank();
    folder.sh("userfat link-helpers .");
    let commands = commands(&folder).into_iter().chain(["".into(), "generate".into()]);
    let programs =
        commands.map(|name| format!("userfat {name}")).chain(HELPERS.map(|it| format!("./{it}")));
    let has_none =
        |program: &String| !folder.sh(&format!("{program} --help")).contains("Examples:\n  ");
    assert_eq!(programs.filter(has_none).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_name_of_a_helper_runs_that_helper() {
    let folder = Image::blank();
    folder.sh("userfat link-helpers .");
    let summary = |name: &str| folder.sh(&format!("./{name} --help | sed -n 1p"));
    for name in HELPERS {
        let tool = name.split('.').next().unwrap();
        assert_eq!(summary(name), summary(&format!("{tool}.userfat")), "{name}");
        assert_ne!(summary(name), folder.sh("userfat --help | sed -n 1p"), "{name}");
    }
}

#[test]
fn every_command_and_helper_has_a_man_page_that_formats_without_warnings() {
    let folder = Image::blank();
    folder.sh("userfat generate share");
    let pages = commands(&folder).into_iter().map(|name| format!("userfat-{name}"));
    for page in pages.chain(HELPERS.map(String::from)).chain(["userfat".into()]) {
        let shown = folder
            .try_sh(&format!("lexgrog share/man/*/{page}.?; man --warnings -M share/man {page}"));
        assert_eq!((shown.status, &*shown.stderr), (0, ""), "{page}");
        assert_contains(&shown.stdout, "\nEXAMPLES\n");
    }
}

#[test]
fn the_shells_complete_commands_and_options() {
    let folder = Image::blank();
    folder.sh("userfat generate share; zsh -n share/zsh/site-functions/_userfat");
    let bash = "set +u; source share/bash-completion/completions/userfat
                COMP_WORDS=(userfat map --sv) COMP_CWORD=2; _userfat userfat --sv map; echo $COMPREPLY";
    assert_eq!(folder.sh(bash), "--svg\n");
    let fish = "source share/fish/vendor_completions.d/userfat.fish; complete -C \"userfat undel\"";
    assert_contains(&folder.sh(&format!("HOME=$PWD fish --no-config -c '{fish}'")), "undelete\t");
}
