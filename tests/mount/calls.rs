//! System calls that no shell tool makes in just this way.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{Duration, SystemTime};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, FallocateFlags, RenameFlags, fallocate, renameat2};
use userfat::FatType;

use crate::support::*;

fn open_rw(mount: &Mount, name: &str) -> File {
    File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(mount.path(name))
        .unwrap()
}

fn content(mut file: &File) -> String {
    file.rewind().unwrap();
    std::io::read_to_string(file).unwrap()
}

fn free_clusters(mount: &Mount) -> u64 {
    nix::sys::statvfs::statvfs(&mount.path("")).unwrap().blocks_free()
}

#[test]
fn unlinked_file_stays_usable_until_closed_and_is_free_on_disk_at_once() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let all = free_clusters(&mount);
    let mut file = open_rw(&mount, "doomed");
    file.write_all(b"before ").unwrap();
    fs::remove_file(mount.path("doomed")).unwrap();
    file.write_all(b"after").unwrap();
    file.sync_all().unwrap();
    assert_contains(&image.sh("fsck.fat -n disk.img"), " 0 files, 0/");

    mount.sh_fails("cat /dev/zero >filler");
    mount.sh("rm filler");
    nix::fcntl::posix_fadvise(&file, 0, 0, nix::fcntl::PosixFadviseAdvice::POSIX_FADV_DONTNEED)
        .unwrap();
    assert_eq!((content(&file), file.metadata().unwrap().nlink()), ("before after".into(), 0));
    drop(file);
    wait_until("its cluster is free", || free_clusters(&mount) == all);
}

#[test]
fn open_file_follows_a_rename_and_outlives_a_replacement() {
    let image = Image::new(FatType::Fat32);
    let mount = image.mount("");
    mount.sh("mkdir dir; printf one >one; printf two >dir/two");
    let (one, two) = (open_rw(&mount, "one"), open_rw(&mount, "dir/two"));
    let inode = one.metadata().unwrap().ino();
    fs::rename(mount.path("one"), mount.path("dir/two")).unwrap();
    one.write_all_at(b" moved", 3).unwrap();
    two.write_all_at(b" replaced", 3).unwrap();
    assert_eq!(content(&two), "two replaced");
    assert_eq!(fs::metadata(mount.path("dir/two")).unwrap().ino(), inode);
    drop((one, two));
    mount.unmount();
    image.assert_clean();
    assert_eq!(image.sh("mtype -i disk.img ::dir/two"), "one moved");
}

#[test]
fn rename_can_refuse_to_replace_and_can_exchange() {
    let image = Image::new(FatType::Fat32);
    let mount = image.mount("");
    mount.sh("mkdir -p a/dir b; printf inner >a/dir/inner; printf file >b/file");
    let rename =
        |from, to, flags| renameat2(AT_FDCWD, &mount.path(from), AT_FDCWD, &mount.path(to), flags);
    assert_eq!(rename("a/dir/inner", "b/FILE", RenameFlags::RENAME_NOREPLACE), Err(Errno::EEXIST));
    assert_eq!(rename("a/dir", "b/none", RenameFlags::RENAME_EXCHANGE), Err(Errno::ENOENT));
    assert_eq!(rename("a/dir", "b/new", RenameFlags::RENAME_WHITEOUT), Err(Errno::EINVAL));
    rename("a/dir", "b/file", RenameFlags::RENAME_EXCHANGE).unwrap();
    assert_eq!(mount.sh("cat a/dir b/file/inner; stat -c ' %h' a b"), "fileinner 2\n 3\n");
    mount.unmount();
    image.assert_clean();
}

#[test]
fn a_listing_shows_each_staying_entry_once_while_the_directory_changes() {
    let image = Image::new(FatType::Fat32);
    let mount = image.mount("");
    mount.sh("mkdir d; cd d; touch 'staying entry '{1..700} 'leaving entry '{1..700}");
    let mut seen = BTreeSet::new();
    for (index, entry) in fs::read_dir(mount.path("d")).unwrap().enumerate() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(seen.insert(name.clone()), "{name} twice");
        if index < 700 {
            fs::remove_file(mount.path(&format!("d/leaving entry {}", 700 - index))).unwrap();
            fs::write(mount.path(&format!("d/new {index}")), "").unwrap();
        }
    }
    assert_eq!(seen.iter().filter(|name| name.starts_with("staying")).count(), 700);
}

#[test]
fn a_file_stops_one_byte_short_of_4_gib() {
    let image = Image::sparse("-F 32", 5 << 20);
    let mount = image.mount("");
    let file = open_rw(&mount, "huge");
    let limit = u64::from(u32::MAX);
    assert_eq!(file.set_len(limit + 1).unwrap_err().raw_os_error(), Some(libc::EFBIG));
    assert_eq!(file.write_at(b"1234", limit - 2).unwrap(), 2);
    assert_eq!(file.write_at(b"5", limit).unwrap_err().raw_os_error(), Some(libc::EFBIG));
    drop(file);
    mount.unmount();
    assert_eq!(image.mount("ro").sh("stat -c %s huge; tail -c 3 huge"), "4294967295\n\x0012");
}

#[test]
fn fallocate_can_keep_the_size_and_the_room_until_close() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let all = free_clusters(&mount);
    let mut file = open_rw(&mount, "file");
    assert_eq!(fallocate(&file, FallocateFlags::empty(), 0, 1 << 30), Err(Errno::ENOSPC));
    fallocate(&file, FallocateFlags::FALLOC_FL_KEEP_SIZE, 0, 100 * 512).unwrap();
    assert_eq!((file.metadata().unwrap().len(), free_clusters(&mount)), (0, all - 100));
    file.write_all(b"x").unwrap();
    drop(file);
    image.assert_clean();
    wait_until("the room is given back", || free_clusters(&mount) == all - 1);
}

#[test]
fn a_reader_sees_what_a_write_only_handle_writes() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    mount.sh("printf 'first text' >file; cat file");
    let writer = File::options().write(true).open(mount.path("file")).unwrap();
    writer.write_all_at(b"FIRST", 0).unwrap();
    let reader = File::open(mount.path("file")).unwrap();
    assert_eq!(content(&reader), "FIRST text");
    writer.write_all_at(b"TEXT and more", 6).unwrap();
    assert_eq!(content(&reader), "FIRST TEXT and more");
    drop((reader, writer));
    assert_eq!(mount.sh("printf new >file; cat file"), "new");
}

#[test]
#[allow(unsafe_code)]
fn a_mapping_is_coherent_and_is_written_even_after_close() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    mount.sh("printf abcd >file");
    let writer = File::options().write(true).open(mount.path("file")).unwrap();
    let (file, access) = (open_rw(&mount, "file"), libc::PROT_READ | libc::PROT_WRITE);
    // SAFETY: the mapping is checked, and is used only within its four bytes.
    unsafe {
        let mapping =
            libc::mmap(std::ptr::null_mut(), 4, access, libc::MAP_SHARED, file.as_raw_fd(), 0);
        assert_ne!(mapping, libc::MAP_FAILED);
        let bytes = mapping.cast::<u8>();
        assert_eq!(bytes.read_volatile(), b'a');
        writer.write_all_at(b"A", 0).unwrap();
        assert_eq!(bytes.read_volatile(), b'A');
        drop((file, writer));
        bytes.add(3).write_volatile(b'D');
        assert_eq!(libc::munmap(mapping, 4), 0);
    }
    wait_until("the page is written", || image.sh("mtype -i disk.img ::file") == "AbcD");
    mount.unmount();
    image.assert_clean();
}

#[test]
#[allow(unsafe_code)]
fn the_volume_id_ioctl_gives_the_serial() {
    let image = Image::with("-i 1234ABCD", 1440);
    let mount = image.mount("");
    let (root, mut serial) = (File::open(mount.path("")).unwrap(), 0_u32);
    // SAFETY: the ioctl writes four bytes, and `serial` has four.
    let result =
        unsafe { libc::ioctl(root.as_raw_fd(), libc::_IOR::<u32>(b'r'.into(), 0x13), &mut serial) };
    assert_eq!((result, serial), (0, 0x1234_ABCD));
}

#[test]
fn birth_time_survives_changes_and_a_remount() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("");
    let before = SystemTime::now() - Duration::from_millis(10);
    mount.sh("echo text >file; touch -d 2001-01-01 file; mv file renamed");
    let born = fs::metadata(mount.path("renamed")).unwrap().created().unwrap();
    assert!((before..SystemTime::now()).contains(&born));
    mount.unmount();
    assert_eq!(fs::metadata(image.mount("").path("renamed")).unwrap().created().unwrap(), born);
}

#[test]
fn a_file_created_for_reading_is_handed_over_at_once() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("");
    let flags = nix::fcntl::OFlag::O_CREAT | nix::fcntl::OFlag::O_CLOEXEC;
    let made = nix::fcntl::open(&mount.path("lock"), flags, nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert_eq!(File::from(made).read(&mut [0]).unwrap(), 0);
    assert_eq!(image.sh("mdir -b -i disk.img"), "::/lock\n");
}

#[test]
fn a_name_that_is_replaced_again_and_again_always_opens() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let (name, spare) = (mount.path("name"), mount.path("spare"));
    let replace = || fs::write(&spare, "whole").and_then(|()| fs::rename(&spare, &name)).unwrap();
    replace();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (0..3000).for_each(|_| replace()));
        while !writer.is_finished() {
            assert_eq!(fs::read(&name).unwrap(), b"whole");
        }
    });
}

#[test]
#[allow(unsafe_code)]
fn a_busy_mapping_does_not_undo_direct_writes_to_its_page() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let writer = File::create(mount.path("file")).unwrap();
    writer.set_len(4096).unwrap();
    let (file, access) = (open_rw(&mount, "file"), libc::PROT_READ | libc::PROT_WRITE);
    std::thread::scope(|scope| {
        let writing =
            scope.spawn(|| (1..4096).for_each(|at| writer.write_all_at(&[1], at).unwrap()));
        // SAFETY: the mapping is checked, and only its first byte is used.
        unsafe {
            let page = libc::mmap(
                std::ptr::null_mut(),
                4096,
                access,
                libc::MAP_SHARED,
                file.as_raw_fd(),
                0,
            );
            assert_ne!(page, libc::MAP_FAILED);
            page.cast::<u8>().write_volatile(1);
            while !writing.is_finished() {
                page.cast::<u8>().write_volatile(1);
                std::thread::yield_now();
            }
            assert_eq!(libc::munmap(page, 4096), 0);
        }
    });
    drop((file, writer));
    assert!(fs::read(mount.path("file")).unwrap() == [1; 4096]);
}
