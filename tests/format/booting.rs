//! Images that a BIOS boots, in QEMU.

use crate::formatted;
use crate::support::*;

/// Assembles 16-bit code that runs at `address`, into `code.bin`.
fn assemble(image: &Image, source: &str, address: u32) -> Vec<u8> {
    std::fs::write(image.folder().join("code.s"), source).unwrap();
    image.sh(&format!(
        "x86_64-linux-gnu-as --32 -o code.o code.s
         x86_64-linux-gnu-ld -m elf_i386 -Ttext {address:#x} -e start --oformat binary \
             -o code.bin code.o"
    ));
    std::fs::read(image.folder().join("code.bin")).unwrap()
}

/// A boot sector that prints a greeting if it was given its drive in DL and its entry at DS:SI.
const GREETER: &str = r#"
        .code16
        .intel_syntax noprefix
        .globl  start
start:  jmp     main
        .org    90, 0x90
main:   cmp     dl, DRIVE
        jne     2f
        mov     eax, [si + 8]
        cmp     eax, [start + 28]
        jne     2f
        mov     si, offset text
1:      lodsb
        mov     ah, 0x0E
        int     0x10
        cmp     al, '\n'
        jne     1b
2:      hlt
        jmp     2b
text:   .ascii  "Hello from the volume\r\n"
"#;

#[test]
fn the_mbr_holds_what_its_source_assembles_to() {
    let image = formatted("--size 2M --table mbr");
    let mut code = assemble(&image, include_str!("../../src/tools/format/mbr.s"), 0x600);
    assert!(code.len() <= 440);
    code.resize(440, 0);
    assert_eq!(image.bytes()[..440], code);
}

#[test]
fn syslinux_boots_from_the_active_partition() {
    for arguments in ["--size fit --spare 1M", "--size 64M --type fat32"] {
        let image = Image::blank();
        image.sh(&format!(
            "mkdir staging; printf 'SERIAL 0\nCONSOLE 0\nSAY Read from the volume\n' \
                 >staging/syslinux.cfg
             userfat format disk.img {arguments} --table mbr --bootable --from staging
             syslinux --install --offset 1048576 disk.img"
        ));
        assert_boot_prints(&image, "ide", &["SYSLINUX", "Read from the volume"]);
    }
}

/// The BIOS reads a floppy only by cylinder, head and sector.
#[test]
fn boot_code_runs_with_and_without_lba() {
    for (interface, drive) in [("ide", "0x80"), ("floppy", "0")] {
        let image = Image::blank();
        assemble(&image, &GREETER.replace("DRIVE", drive), 0x7C00);
        image
            .sh("userfat format disk.img --size 2880K --table mbr --bootable --boot-code code.bin");
        // The entry moves to the last place, so that the whole table is searched.
        image.sh("dd if=disk.img of=disk.img bs=1 skip=446 seek=494 count=16 conv=notrunc
                  dd if=/dev/zero of=disk.img bs=1 seek=446 count=16 conv=notrunc");
        assert_boot_prints(&image, interface, &["Hello from the volume"]);
    }
}

#[test]
fn the_mbr_says_why_it_cannot_boot_and_returns_to_the_bios() {
    for (offset, byte, message) in [
        (446, 0, "No active partition"),
        (462, 0x80, "More than one active partition"),
        (457, 1, "Cannot read the active partition"),
        ((1 << 20) + 510, 0, "The active partition has no boot signature"),
    ] {
        let image = formatted("--size 2M --table mbr --bootable");
        let mut bytes = image.bytes();
        bytes[offset] = byte;
        std::fs::write(image.path(), bytes).unwrap();
        assert_boot_prints(&image, "ide", &[message, "No bootable device"]);
    }
}

#[test]
fn boot_code_goes_around_the_parameters() {
    for (fat_type, start) in [("fat16", 62), ("fat32", 90)] {
        let arguments = format!("--size 40M --type {fat_type} --label A --serial 1");
        let (plain, image) = (formatted(&arguments).raw().read(0, 512), Image::blank());
        let code = [&[0xE9, 0x00, 0x01][..], &random_bytes(1, 509)].concat();
        std::fs::write(image.folder().join("code.bin"), &code).unwrap();
        image.sh(&format!("userfat format disk.img {arguments} --boot-code code.bin"));
        let expected = [&code[..3], &plain[3..start], &code[start..510], &[0x55, 0xAA]].concat();
        assert_eq!(image.raw().read(0, 512), expected);
        assert!(fat_type == "fat16" || image.raw().read(6 * 512, 512) == expected);
        image.assert_clean();
    }
}

#[test]
fn boot_code_that_cannot_run_is_refused() {
    let image = Image::blank();
    image.sh(r"mkfs.fat -C old.img 1440; head -c 512 old.img >fat12.bin; : >empty.bin
               printf '\xEB\xFE\x90' >loop.bin; printf '\xEB\x58\x90' >short.bin");
    for (arguments, message) in [
        (
            "fat12.bin --type fat32",
            "jumps to byte 62, but the parameters of FAT32 take the first 90",
        ),
        ("loop.bin", "jumps to byte 0"),
        ("short.bin", "jumps to byte 90, outside its 3 bytes"),
        ("empty.bin", "must start with a jump"),
        ("/dev/zero", "is longer than a boot sector"),
        ("missing.bin", "missing.bin: cannot read"),
    ] {
        let script = format!("userfat format disk.img --size 40M --boot-code {arguments}");
        assert_contains(&image.sh_fails(&script), message);
    }
    assert!(!image.path().exists());
    let refusal = image.sh_fails("userfat format old.img --quick --force --boot-code fat12.bin");
    assert_contains(&refusal, "--quick keeps the volume's boot code");
}
