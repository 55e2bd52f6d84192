//! What the mount options do, beyond what `like_linux` compares.

use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use userfat::FatType;

use crate::support::*;

#[test]
fn a_read_only_mount_never_writes() {
    let image = Image::new(FatType::Fat32);
    image.mount("").sh("echo text >file; touch -d 2001-01-01 file");
    let before = image.bytes();
    let mount = image.mount("ro");
    mount.sh("cat file; df .; sync file .; userfat status .");
    for change in
        ["touch new", "echo >>file", "rm file", "mkdir dir", "fatattr +h file", "chmod -w file"]
    {
        assert_contains(&mount.sh_fails(change), "Read-only file system");
    }
    mount.unmount();
    assert!(image.bytes() == before);
}

#[test]
fn a_write_protected_device_mounts_read_only_with_a_warning() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "--read-only");
    let mount = Mount::new(&device.0, &image.folder().join("mnt"), "rw");
    assert_contains(&mount.log(), "is write-protected");
    assert_contains(&mount.sh("findmnt -no OPTIONS ."), "ro,");
}

#[test]
fn times_are_stored_in_the_zone_by_the_rules_of_their_date() {
    for (option, winter, summer) in [
        ("tz=UTC", "12:00", "12:00"),
        ("tz=Europe/Berlin", "13:00", "14:00"),
        ("time_offset=-330", " 6:30", " 6:30"),
    ] {
        let image = Image::new(FatType::Fat12);
        let mount = image.mount(option);
        mount.sh("touch -d '2021-01-15 12:00' WINTER; touch -d '2021-07-15 12:00' SUMMER");
        mount.unmount();
        let stored = image.sh("mdir -i disk.img");
        assert_contains(&stored, &format!("2021-01-15  {winter}"));
        assert_contains(&stored, &format!("2021-07-15  {summer}"));
        assert_eq!(
            image.mount(option).sh("date -r WINTER +%R; date -r SUMMER +%R"),
            "12:00\n12:00\n"
        );
    }
}

#[test]
fn times_are_local_unless_told_otherwise() {
    let image = Image::new(FatType::Fat12);
    let _guard = Unmounter(image.folder().join("mnt"));
    image.sh("mkdir mnt; TZ=Asia/Tokyo userfat mount disk.img mnt; touch -d '2021-01-15 12:00' mnt/A; userfat unmount mnt");
    assert_contains(&image.sh("mdir -i disk.img"), "2021-01-15  21:00");
}

#[test]
fn reading_sets_the_access_date_unless_noatime() {
    let image = Image::new(FatType::Fat12);
    image.mount("").sh("echo text >file; touch -d 2001-01-01 file");
    for (options, is_old) in [("noatime", true), ("", false)] {
        image.mount(options).sh("cat file");
        assert_eq!(image.mount("ro").sh("stat -c %x file").starts_with("2001"), is_old);
        image.assert_clean();
    }
}

#[test]
fn the_short_name_style_decides_what_is_stored_and_shown() {
    let image = Image::new(FatType::Fat12);
    image.mount("shortname=winnt").sh("touch lower.TXT UPPER.TXT");
    assert_eq!(image.raw().entry(b"UPPER   TXT"), image.raw().root_offset + 32, "no long names");
    for (style, shown) in [
        ("mixed", "lower.TXT UPPER.TXT"),
        ("win95", "LOWER.TXT UPPER.TXT"),
        ("lower", "lower.txt upper.txt"),
    ] {
        assert_eq!(image.mount(&format!("shortname={style}")).sh("ls -U | xargs").trim(), shown);
    }
}

#[test]
fn the_code_page_decides_the_alias() {
    let image = Image::new(FatType::Fat12);
    image.mount("codepage=866").sh("touch да.txt");
    assert_eq!(image.raw().read(image.raw().root_offset + 32, 11), b"\x84\x80      TXT");
}

#[test]
fn an_fstab_line_for_vfat_works() {
    let image = Image::new(FatType::Fat12);
    let line = "defaults,nofail,noauto,user,noexec,noatime,utf8,iocharset=utf8,flush,errors=remount-ro,\
                umask=0077,x-systemd.automount,comment=\"a,b\"";
    let mount = image.mount(line);
    assert_contains(&mount.sh("findmnt -no OPTIONS ."), "noexec,noatime");
    assert_eq!(mount.sh("cp /bin/true .; stat -c %a true"), "700\n");
    assert_contains(&mount.sh_fails("./true"), "Permission denied");
}

#[test]
fn each_option_of_vfat_that_can_be_kept_mounts() {
    let image = Image::new(FatType::Fat12);
    for line in [
        // From /proc/mounts, for an EFI partition and for a card that udisks mounted.
        "rw,relatime,fmask=0077,dmask=0077,codepage=437,iocharset=ascii,shortname=mixed,utf8,errors=remount-ro",
        "rw,nosuid,nodev,relatime,uid=1000,gid=1000,fmask=0022,dmask=0022,codepage=437,iocharset=utf8,\
         shortname=mixed,showexec,utf8=1,flush,errors=remount-ro,uhelper=udisks2",
        "allow_utime=0020,check=n,check=relaxed,conv=auto,cvf_format=none,cvf_option=x,debug,discard,\
         dos1xfloppy,dots,nodots,dotsOK=yes,fat=12,blocksize=512,codepage=cp850,nfs,nfs=stale_rw,nocase,\
         nonumtail,nonumtail=no,quiet,rodir,sys_immutable,tz=UTC,uni_xlate,usefree,utf8=0",
    ] {
        let mount = image.mount(line);
        assert_eq!(
            (mount.sh("touch é.TXT; ls; rm é.TXT"), mount.log()),
            ("é.TXT\n".into(), "".into())
        );
        mount.unmount();
    }
    assert!(image.mount("nfs=nostale_ro,rw").sh("findmnt -no OPTIONS .").starts_with("ro,"));
}

#[test]
fn another_character_set_mounts_with_one_warning() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("iocharset=iso8859-1");
    assert_eq!(mount.sh("touch é ü; ls"), "é\nü\n");
    assert_eq!(mount.log().matches("names are always UTF-8").count(), 1);
}

#[test]
fn an_unchanged_volume_shows_the_same_inode_numbers_on_every_mount() {
    for width in WIDTHS {
        let image = Image::new(width);
        let list = |order| {
            format!("stat -c '%i %n' $(printf '%s\\n' . {{a,b}}{{,/{{1..40}}}} | {order}) | sort")
        };
        let made =
            image.mount("").sh(&format!("mkdir a b; touch {{a,b}}/{{1..40}}; {}", list("cat")));
        for order in ["tac", "cat"] {
            assert_eq!(image.mount("ro").sh(&list(order)), made);
        }
    }
}

#[test]
fn a_file_keeps_its_inode_number_and_shares_it_with_no_other() {
    let image = Image::new(FatType::Fat16);
    let numbers = image.mount("").sh("touch A B; exec 3<B; stat -c %i A B
        mv A C; rm B; sync .; touch A B; stat -Lc %i C /dev/fd/3 A B");
    let numbers: Vec<_> = numbers.lines().collect();
    assert_eq!(numbers[..2], numbers[2..4]);
    assert_eq!(numbers.iter().collect::<std::collections::HashSet<_>>().len(), 4);
}

/// The bytes of a `struct file_handle`.
type FileHandle = [u32; 34];

#[allow(unsafe_code)]
fn handle_of(file: &std::fs::File) -> FileHandle {
    let (mut handle, mut mount) = ([128; 34], 0);
    let (call, flags) = (libc::SYS_name_to_handle_at, libc::AT_EMPTY_PATH);
    // SAFETY: the handle has room for the 128 bytes that its first word states.
    let result = unsafe {
        libc::syscall(call, file.as_raw_fd(), c"".as_ptr(), &raw mut handle, &raw mut mount, flags)
    };
    Errno::result(result).map(|_| handle).unwrap()
}

#[allow(unsafe_code)]
fn open_by_handle(on: &std::fs::File, handle: &FileHandle) -> nix::Result<()> {
    // SAFETY: the kernel only reads the handle.
    let result = unsafe {
        libc::syscall(libc::SYS_open_by_handle_at, on.as_raw_fd(), handle.as_ptr(), libc::O_CLOEXEC)
    };
    nix::unistd::close(Errno::result(result)? as i32)
}

#[test]
fn a_file_handle_of_an_earlier_mount_is_stale() {
    let image = Image::new(FatType::Fat12);
    let mut earlier = None;
    for name in ["OLD", "NEW"] {
        let mount = image.mount("");
        mount.sh(&format!("touch {name}"));
        let file = std::fs::File::open(mount.path(name)).unwrap();
        assert_eq!(open_by_handle(&file, &handle_of(&file)), Ok(()));
        if let Some((inode, handle)) = earlier {
            assert_eq!(file.metadata().unwrap().ino(), inode, "the number is used again");
            assert_eq!(open_by_handle(&file, &handle), Err(Errno::ESTALE));
        }
        earlier = Some((file.metadata().unwrap().ino(), handle_of(&file)));
        mount.sh(&format!("rm {name}"));
    }
}
