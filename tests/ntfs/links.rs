//! Links and special files, as Windows, WSL and ntfs-3g store them.

use std::path::Path;

use crate::build::*;

/// The data of a junction, or with `flags` of a symbolic link. A wrong print name comes first.
fn link_data(target: &str, flags: Option<u32>) -> Vec<u8> {
    let (print, substitute) = (utf16("wrong"), utf16(target));
    let header =
        [print.len(), substitute.len(), 0, print.len()].map(|it| (it as u16).to_le_bytes());
    let flags = flags.map_or(Vec::new(), |flags| flags.to_le_bytes().into());
    [header.concat(), flags, print, substitute].concat()
}

pub fn junction(path: &str, target: &str) -> String {
    format!("mkdir '{path}'; {}", reparse(path, 0xA000_0003, &link_data(target, None)))
}

fn symlink(path: &str, target: &str, flags: u32) -> String {
    format!(": >'{path}'; {}", reparse(path, 0xA000_000C, &link_data(target, Some(flags))))
}

#[test]
fn windows_links_become_relative_if_their_target_is_on_the_volume() {
    let cases = [
        (junction("Settings", r"\??\C:\Users"), "Users"),
        (junction("Users/me/My Files", r"\??\C:\USERS\me\Documents\"), "Documents"),
        (junction("Users/top", r"\??\C:\"), ".."),
        (junction("top", r"\??\C:\"), "."),
        (junction("through", r"\??\C:\settings\me"), "Users/me"),
        (junction("Moved", r"\??\D:\Moved"), "D:/Moved"),
        (junction("games", r"\??\D:\Games\Old"), "D:/Games/Old"),
        (junction("volume", r"\??\Volume{1}\"), "Volume{1}/"),
        (symlink("Users/absolute", r"\??\C:\Users\me\Documents\file", 0), "me/Documents/file"),
        (symlink("Users/me/relative", r"..\ME\documents\FILE", 1), "../me/Documents/file"),
        (symlink("Users/me/rooted", r"\Users\me", 1), "."),
        (symlink("Users/me/behind", r"my files\FILE", 1), "My Files/file"),
        (symlink("Users/me/dangling", r"\users\none", 1), "../none"),
        (symlink("share", r"\??\UNC\server\share", 0), "UNC/server/share"),
        (symlink("device", r"\etc\passwd", 0), "etc/passwd"),
    ];
    let script = String::from_iter(cases.iter().map(|(command, _)| &**command));
    let image =
        ntfs(&format!("mkdir -p Users/me/Documents; echo text >Users/me/Documents/file\n{script}"));
    let (volume, mount) = (open(&image), image.mount("ro"));
    for (command, target) in &cases {
        let path = command.split('\'').nth(1).unwrap();
        assert_eq!(volume.read_link(path).unwrap().to_str(), Some(*target));
        assert_eq!(mount.path(path).read_link().unwrap(), Path::new(target));
        assert_eq!(mount.path(path).symlink_metadata().unwrap().len(), target.len() as u64);
    }
    assert_eq!(mount.sh("cat 'through/My Files/file' Users/absolute"), "text\ntext\n");
    assert_eq!(text(&volume, "top/Settings/me/relative"), "text\n");
    let copied = "userfat cp -r disk.img::/Users/me out; cat 'out/My Files/file' out/behind";
    assert_eq!(image.sh(copied), "text\ntext\n");
}

#[test]
fn a_link_of_the_first_wsl_has_its_target_as_its_content() {
    // ntfs-3g refuses this version, so the tag goes in afterwards.
    let image = ntfs(&format!(
        "echo text >real; printf real >link; {}",
        reparse("link", 0x8000_007D, &[1, 0, 0, 0])
    ));
    let link = RawRecord::of(&image, "link");
    link.set(link.value(0xC0), &0xA000_001D_u32.to_le_bytes());
    assert_eq!(image.sh("userfat cp -r disk.img::/ out; readlink out/link"), "real\n");
}

#[test]
fn special_files_of_ntfs3_are_not_taken_for_empty_ones() {
    let attribute = |name: &str, value: u32| {
        format!(
            "14000000 00060400 {} 00 {:08x} 00",
            name.bytes().map(|it| format!("{it:02x}")).collect::<String>(),
            value.swap_bytes()
        )
        .replace(' ', "")
    };
    let make = |path: &str, mode, device| {
        format!(
            ": >{path}; setfattr -n system.ntfs_ea -v 0x{}{} {path}\n",
            attribute("$LXMOD", mode),
            attribute("$LXDEV", device)
        )
    };
    let image = ntfs(
        &[
            make("char", 0o020_644, 4 << 20 | 65),
            make("fifo", 0o010_644, 0),
            make("file", 0o100_644, 0),
        ]
        .concat(),
    );
    let expected = "character special file 4 41\nfifo 0 0\nregular empty file 0 0\n";
    assert_eq!(image.mount("ro").sh("stat -c '%F %t %T' *"), expected);
}

#[test]
fn special_files_of_wsl_and_of_interix_are_what_they_were_made_as() {
    const MAKE: &str = "ln -s /étc/target link; mknod char c 4 65; mknod block b 259 3";
    const SHOW: &str = "stat -c '%N %F %t %T' *";
    let image = ntfs(&format!("mkdir wsl; cd wsl; {MAKE}; mkfifo fifo"));
    let judge = Ntfs3g::new(&image, "disk.img", "special_files=interix");
    judge.sh(&format!("mkdir interix; cd interix; {MAKE}"));
    let expected = judge.sh(&format!("cd wsl; {SHOW}; cd ../interix; {SHOW}"));
    drop(judge);
    assert_eq!(expected.matches("'block' block special file 103 3").count(), 2, "{expected}");
    assert_eq!(image.mount("ro").sh(&format!("cd wsl; {SHOW}; cd ../interix; {SHOW}")), expected);
}

#[test]
fn a_wsl_socket_is_a_socket() {
    let image = ntfs(":");
    let judge = Ntfs3g::new(&image, "disk.img", "special_files=wsl");
    drop(std::os::unix::net::UnixListener::bind(judge.directory.join("socket")).unwrap());
    drop(judge);
    assert_eq!(image.mount("ro").sh("stat -c %F socket"), "socket\n");
}

#[test]
fn hard_links_are_one_inode_and_a_directory_has_one_link() {
    let image = ntfs("mkdir -p dir/inner; echo text >one; ln one dir/two; ln one dir/inner/three");
    let mount = image.mount("ro");
    let number = RawRecord::of(&image, "one").number;
    assert_eq!(
        mount.sh("stat -c '%i %h' one dir/two dir/inner/three | uniq"),
        format!("{number} 3\n")
    );
    assert_eq!(mount.sh("stat -c %h . dir"), "1\n1\n");
    assert_eq!(
        mount.sh("ls -ai dir/inner | awk '$2 == \"..\" { print $1 }'"),
        mount.sh("stat -c %i dir")
    );
}
