//! Single commands: their output, their arguments, and where they differ from mtools on purpose.

use crate::support::*;
use crate::{assert_same_transcripts, linked, ours, transcript};

/// A floppy that mtools has filled.
fn filled() -> Image {
    let image = linked();
    image.sh(
        "export SOURCE_DATE_EPOCH=1700000000
        mformat -C -f 1440 -v DISK -N 1234abcd -i disk.img ::
        mcopy -sm -i disk.img a.txt b.bin Long* tree empty ::
        for name in LOCKED hidden Mixed.txt UP.low Café.txt; do mcopy -i disk.img a.txt ::$name; done
        mattrib -i disk.img +r +s ::LOCKED; mattrib -i disk.img +h ::hidden; cp disk.img start.img",
    );
    image
}

/// Each line starts from the same image.
#[track_caller]
fn assert_alike(lines: &str) {
    let image = filled();
    let fresh = |line| format!("cp start.img disk.img; rm -rf out; mkdir out\n{line}\n");
    let script = String::from_iter(lines.lines().map(fresh));
    let [ours, theirs] = [true, false].map(|is_ours| transcript(&image, is_ours, &script));
    assert_contains(&theirs, "status 0");
    assert_same_transcripts(&ours, &theirs, "");
}

#[test]
fn listings_are_those_of_mtools_to_the_byte() {
    assert_alike(
        "m mdir; m mdir -a ::/; m mdir tree; m mdir -/ ::tree; m mdir -s; m mdir ::empty
         m mdir ::a.txt ::b.bin ::tree/x; m mdir -f ::b.bin; m mdir '::*.txt'; m mdir '::t*'
         m mdir -b; m mdir -/ -b -a ::; m mdir -b '::*' ::tree/ ::tree/sub/..; m mdir -b ::empty
         m mdir -b ::missing ::a.txt; m mdir -b ::hidden; m mdir -b ::a.txt/; m mdir -b '::*.no'
         m mdir -/b ::empty; m mdir -/b ::a.txt; m mdir -/b '::*'
         m mdeltree '::*'; m mlabel -c ::; m mdir; m mdir -b; m mlabel -s ::
         m mattrib ::LOCKED ::hidden ::tree ::; m mattrib -/ ::; m mattrib -X -/ ::tree LOCKED
         m mattrib -/ +h +R -a ::; m mattrib -/ ::; m mattrib +x ::a.txt; m mattrib +r ::missing
         m mlabel -s; m mlabel ::new; m mlabel -s ::; m mlabel '::far too long a label'
         m mlabel -N 11112222 ::KEPT; m mdir ::a.txt",
    );
}

#[test]
fn copies_have_the_names_times_and_attributes_that_mtools_gives_them() {
    assert_alike(
        "m mcopy -m a.txt ::old; SOURCE_DATE_EPOCH=1800000000 m mcopy a.txt ::new; m mdir ::old ::new
         m mcopy -m ::a.txt out/old; m mcopy ::a.txt out/new; find out -type f -mmin -9; ls out
         chmod 444 a.txt; m mcopy -p a.txt ::LOCKED ::empty; chmod 644 a.txt; m mattrib ::empty/a.txt
         m mcopy -p ::LOCKED ::kept; m mcopy ::LOCKED ::lost; m mattrib ::kept ::lost
         m mcopy '::*' out; ls -A out; m mcopy ::tree out; find out/tree | sort
         m mcopy -s tree/. ::empty; m mcopy -s tree ::new; m mcopy -s tree ::no/; m mdir -/b | sort
         m mcopy b.bin '::e*/'; m mcopy a.txt b.bin ::new; m mcopy b.bin ::what?; m mdir -b ::empty
         echo old >out/a.txt; (cd out; for n in -m -n; do mcopy $n -i ../disk.img ::a.txt; echo $?; cat a.txt; done)
         echo old >out/a.txt; m mcopy ::a.txt out; cat out/a.txt; m mcopy ::a.txt -
         ln -s ../a.txt out/file; ln -s . out/loop; m mcopy -so out ::; m mdir -/b ::out
         ln -s missing out/link; echo z >out/z; m mcopy -s out ::; m mdir -/b ::out
         m mcopy -Q a.txt tree/x ::; m mcopy -sQ tree/x tree/sub/y tree/.dot ::tree; m mdir -/b
         m mren ::tree/x z; m mren ::tree/z ::z; m mren ::z empty; m mmove z empty; m mdir -/b | sort
         m mmove '::*' ::empty; m mdir -/ab | sort
         m mdel ::LOCKED ::hidden '::tree/*'; m mrd '::*'; m mmd ::; m mdir -/ab",
    );
}

#[test]
fn a_drive_is_found_by_offset_by_partition_and_through_mtoolsrc() {
    let image = linked();
    image.sh(r#"userfat format 'a disk.img' --size 8M --table mbr; mkfs.fat -C other.img 1440
        cat >rc <<END
MTOOLS_SKIP_CHECK=1 # drive s: file="wrong"
drive z: file="/nowhere" tracks=80 heads=2 sectors=18 mformat_only
drive s:
  file="$PWD/a disk.img"
  offset=1048576
DRIVE P: file = "a disk.img" partition=1 exclusive
drive a: file="other.img"
END"#);
    image.sh(&ours(
        "for at in 1M 1048576 0x100000 2048s 1024k; do mmd -i \"a disk.img@@$at\" ::$at; done
         export MTOOLSRC=rc; mcopy a.txt S:/; mcopy p:a.txt a:Copy; mmove s:/a.txt 1M; mmd made",
    ));
    let list = "export MTOOLSRC=rc; mdir -/b s:; mdir -b; mdir -f a:Copy";
    assert_eq!(image.sh(&ours(list)), image.sh(list));
    assert_contains(&image.sh(list), "S:/1M/a.txt\nA:/Copy\nA:/made/\n");
    assert_eq!(image.sh(&ours("MTOOLSRC=rc mdir -b p:1M")), "P:/1M/a.txt\n");
    for (command, message) in [
        ("MTOOLSRC=rc mdir z:", "\"tracks\" is not supported"),
        ("MTOOLSRC=rc mdir q:", "drive Q: is not defined"),
        ("MTOOLSRC=missing mdir a:", "missing: cannot read MTOOLSRC"),
        ("MTOOLSRC=rc mmove s:1M a:", "from one drive to another"),
        ("mdir ::", "give -i IMAGE"),
        ("mdir -i other.img@@1x ::", "\"1x\" is not an offset"),
    ] {
        assert_contains(&image.sh_fails(&ours(command)), message);
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name_and_changes_nothing() {
    let image = filled();
    for (command, message) in [
        ("mcopy -t a.txt ::new", "'-t'"),
        ("mcopy -psT a.txt ::new", "'-T'"),
        ("mcopy -D a a.txt ::", "'a' for '-D"),
        ("mcopy a.txt forgot", "neither a.txt nor forgot is on a drive"),
        ("mcopy - ::", "standard input has no name"),
        ("mcopy a.txt ::", "exists; give -o"),
        ("mdir -w", "'-w'"),
        ("mtype -s ::a.txt", "'-s'"),
        ("mattrib -p ::a.txt", "'-p'"),
        ("mmd -D o ::a.txt", "exists"),
        ("mdeltree ::", "the root"),
        ("mlabel ::", "give a new label"),
        ("mformat -k ::", "'-k'"),
        ("mformat other.img", "is not a drive"),
        ("mformat -C ::", "-C needs a size"),
        ("mformat -C -f 1000 ::", "not 1000"),
        ("mformat -C -f 1440 -F ::", "FAT32"),
    ] {
        let outcome = image.try_sh(&ours(&command.replacen(' ', " -i disk.img ", 1)));
        assert_eq!(outcome.status, 1, "{command}");
        assert_contains(&outcome.stderr, message);
        image.sh("cmp disk.img start.img");
    }
}

#[test]
fn a_file_stays_when_its_replacement_does_not_fit_and_a_label_when_the_serial_changes() {
    let image = filled();
    let script = "head -c 2M /dev/zero | mcopy -o -i disk.img - ::b.bin";
    assert_contains(&image.sh_fails(&ours(script)), "no space left");
    image.sh(&ours("mlabel -i disk.img -n ::"));
    image.sh("mtype -i disk.img ::b.bin | cmp - b.bin; mlabel -s -i disk.img | grep DISK
              test $(blkid -p -o value -s UUID disk.img) != 1234-ABCD");
    image.assert_clean();
}

#[test]
fn a_floppy_holds_as_many_lower_case_names_as_with_mtools() {
    let image = linked();
    let fill = "mformat -C -f 1440 -i disk.img ::; mcopy -i disk.img many/* ::";
    image.sh(&format!("mkdir many; touch many/f{{1..224}}.txt; {}", ours(fill)));
    assert_eq!(image.sh("mdir -b -i disk.img | grep -c '^::/f.*txt$'"), "224\n");
    image.assert_clean();
}

#[test]
fn commands_that_share_an_image_wait_for_each_other() {
    let image = filled();
    image.sh(&ours(
        "seq 12 | xargs -P 6 -I N mcopy -i disk.img b.bin ::empty/N
         mtype -i disk.img ::b.bin | tac | mcopy -o -i disk.img - ::b.bin
         mdir -b -i disk.img ::empty | head -11 | xargs mdel -i disk.img",
    ));
    image.sh("mtype -i disk.img ::b.bin | tac | cmp - b.bin; mtype -i disk.img '::empty/*' | cmp - b.bin");
    image.assert_clean();
}

#[test]
fn exfat_is_listed_with_every_name_in_full() {
    let image = linked();
    let listing = image.sh(&ours(
        "truncate -s 4M disk.img; mkfs.exfat -qL Card disk.img; mcopy -m -i disk.img a.txt Long* ::
         mdir -i disk.img",
    ));
    assert_contains(&listing, " Volume in drive : is Card       \n");
    assert_contains(&listing, "\na        txt         2 2020-02-03   4:05 \n");
    assert_contains(&listing, "\n                     5 2020-02-03   4:05  Long Name.text\n");
}

/// A directory that was read anew for each of its files would take thousands of reads.
#[test]
fn a_large_directory_is_read_once_for_each_command() {
    let image = linked();
    image.sh("mkdir many out; cd many; seq -f 'a long name %g' 2000 | xargs -d '\\n' touch
              mkfs.fat -C ../disk.img 20000; mmd -i ../disk.img ::from ::to");
    for command in [
        "mcopy -i disk.img many/* ::from",
        "mcopy -i disk.img '::from/*' out",
        "mattrib -i disk.img +r '::from/*'",
        "mdir -i disk.img '::from/*'",
        "mmove -i disk.img '::from/*' ::to",
        "mdel -i disk.img '::to/*'",
    ] {
        let calls = "pread64,pwrite64,pwritev,fsync,fdatasync";
        image.sh(&format!("strace --seccomp-bpf -fo calls -e trace={calls} ours/{command}"));
        let count: u32 = image.sh("wc -l <calls").trim().parse().unwrap();
        assert!((1..1000).contains(&count), "{command}: {count}");
    }
    assert_eq!(image.sh("ls out | wc -l; mdir -/b -i disk.img"), "2000\n::/from/\n::/to/\n");
    image.assert_clean();
}

#[test]
fn a_pattern_that_matches_only_directories_finds_no_file() {
    assert_alike("m mcopy '::tr*' out; ls out; m mtype '::tr*'; m mtype '::tree/*'");
    let said = filled().sh(&ours("mkdir out; mcopy -i disk.img '::tree/*' out 2>&1"));
    assert_contains(&said, "tree/sub: is left out; give -s");
}

#[test]
fn one_volume_may_have_several_drive_letters() {
    let image = filled();
    image.sh(r#"printf 'drive a: file="disk.img"\ndrive b: file="./disk.img" offset=0\n' >rc"#);
    image.sh(&ours(
        "export MTOOLSRC=rc; mcopy a:b.bin b:one; mcopy -i disk.img ::one a:two; mdel a:one b:b.bin",
    ));
    image.sh("mtype -i disk.img ::two | cmp - b.bin");
    assert_eq!(image.sh("mdir -b -i disk.img :: | grep -E 'one|two|b.bin'"), "::/two\n");
}
