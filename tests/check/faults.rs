//! Each kind of fault: what is reported, and exactly what the volume holds after its repair.

use userfat::FindingKind::{self, *};
use userfat::{FatType, Severity};

use crate::sample::*;
use crate::support::*;

pub struct Fault {
    pub name: &'static str,
    pub make: fn(&Raw),
    /// A finding that must be reported, and the worst severity of all.
    finding: (FindingKind, Option<&'static str>, Severity),
    /// Turns the sample's tree into the one that the repair must leave.
    outcome: fn(&mut Tree),
    pub only_fat32: bool,
}

fn fault(
    name: &'static str,
    make: fn(&Raw),
    finding: (FindingKind, Option<&'static str>, Severity),
    outcome: fn(&mut Tree),
) -> Fault {
    Fault { name, make, finding, outcome, only_fat32: false }
}

fn damage(kind: FindingKind, path: &'static str) -> (FindingKind, Option<&'static str>, Severity) {
    (kind, Some(path).filter(|path| !path.is_empty()), Severity::Damage)
}

fn leftover(
    kind: FindingKind,
    path: &'static str,
) -> (FindingKind, Option<&'static str>, Severity) {
    (kind, damage(kind, path).1, Severity::Leftover)
}

fn unchanged(_: &mut Tree) {}

fn put(tree: &mut Tree, path: &str, bytes: &[u8]) {
    tree.insert(path.to_owned(), Some(bytes.to_vec()));
}

/// Adds a file of whole clusters to FOUND.000.
fn found(tree: &mut Tree, number: u32, bytes: &[u8]) {
    tree.insert("/FOUND.000".to_owned(), None);
    put(tree, &format!("/FOUND.000/FILE{number:04}.CHK"), bytes);
}

fn rename(tree: &mut Tree, from: &str, to: &str) {
    let renamed = |path: String| match path.strip_prefix(from) {
        Some(rest) if rest.is_empty() || rest.starts_with('/') => format!("{to}{rest}"),
        _ => path,
    };
    *tree = std::mem::take(tree).into_iter().map(|(path, it)| (renamed(path), it)).collect();
}

/// B.BIN keeps its first clusters, and the others are found.
fn b_is_cut(tree: &mut Tree, clusters: usize) {
    let old = content(tree, "/B.BIN");
    put(tree, "/B.BIN", &old[..clusters * CLUSTER]);
    found(tree, 0, &old[clusters * CLUSTER..]);
}

fn dir_is_found(tree: &mut Tree) {
    rename(tree, "/DIR", "/FOUND.000/DIR0000.CHK");
    tree.insert("/FOUND.000".to_owned(), None);
}

fn link_b(raw: &Raw, index: usize, value: u32) {
    raw.set_fat(chain_of(raw, B)[index], value);
}

fn dir(raw: &Raw) -> u64 {
    start_of(raw, raw.entry(DIR))
}

fn sub(raw: &Raw) -> u64 {
    raw.entry_in(dir(raw), SUB)
}

#[rustfmt::skip]
fn chain_faults() -> Vec<Fault> {
    vec![
        fault("a loop", |raw| link_b(raw, 1, chain_of(raw, B)[0]),
            damage(ChainLoop, "/B.BIN"), |tree| b_is_cut(tree, 2)),
        fault("a link out of range", |raw| link_b(raw, 1, raw.cluster_count + 2),
            damage(LinkOutOfRange, "/B.BIN"), |tree| b_is_cut(tree, 2)),
        fault("a first cluster out of range", |raw| raw.set_first_cluster(raw.entry(B), 1),
            damage(LinkOutOfRange, "/B.BIN"), |tree| b_is_cut(tree, 0)),
        fault("a free cluster", |raw| link_b(raw, 3, 0),
            damage(LinkToFreeCluster, "/B.BIN"), unchanged),
        fault("a free cluster before another's",
            |raw| {
                link_b(raw, 3, 0);
                set_size(raw, raw.entry(B), 5 * CLUSTER);
            },
            damage(LinkToFreeCluster, "/B.BIN"), unchanged),
        fault("a link to a bad cluster",
            |raw| {
                raw.set_fat(far_cluster(raw), raw.end_mark() - 8);
                link_b(raw, 0, far_cluster(raw));
            },
            damage(LinkToBadCluster, "/B.BIN"), |tree| b_is_cut(tree, 1)),
        fault("an early end", |raw| link_b(raw, 2, raw.end_mark()),
            damage(WrongSize, "/B.BIN"), |tree| b_is_cut(tree, 3)),
        fault("too large a size", |raw| set_size(raw, raw.entry(B), u32::MAX as usize),
            damage(WrongSize, "/B.BIN"), unchanged),
        fault("too small a size", |raw| set_size(raw, raw.entry(B), CLUSTER),
            leftover(ChainTooLong, "/B.BIN"), |tree| b_is_cut(tree, 1)),
        fault("a tail in an earlier file", |raw| link_b(raw, 3, chain_of(raw, A)[2]),
            damage(CrossLink, "/B.BIN"), unchanged),
        fault("a tail in a later file", |raw| raw.set_fat(chain_of(raw, A)[4], chain_of(raw, B)[0]),
            damage(CrossLink, "/A.BIN"), unchanged),
        fault("a tail in free space", |raw| link_b(raw, 3, far_cluster(raw)),
            damage(LinkToFreeCluster, "/B.BIN"), unchanged),
        fault("a cross-link", |raw| link_b(raw, 1, chain_of(raw, A)[1]),
            damage(CrossLink, "/B.BIN"),
            |tree| {
                let (a, b) = (content(tree, "/A.BIN"), content(tree, "/B.BIN"));
                put(tree, "/B.BIN", &[&b[..2 * CLUSTER], &a[CLUSTER..3 * CLUSTER]].concat());
                found(tree, 0, &b[2 * CLUSTER..]);
            }),
        fault("a cross-link of files born together",
            |raw| raw.write(raw.entry(B) + 11, &raw.read(raw.entry(A) + 11, 21)),
            damage(CrossLink, "/B.BIN"),
            |tree| {
                found(tree, 0, &content(tree, "/B.BIN"));
                put(tree, "/B.BIN", &content(tree, "/A.BIN"));
            }),
        fault("a lost chain", |raw| raw.write(raw.entry(B), &[0xE5]),
            leftover(LostChain, ""),
            |tree| {
                b_is_cut(tree, 0);
                tree.remove("/B.BIN");
            }),
        fault("a lost ring",
            |raw| [far_cluster(raw), far_cluster(raw) + 1].into_iter().enumerate()
                .for_each(|(index, at)| raw.set_fat(at, far_cluster(raw) + 1 - index as u32)),
            leftover(LostChain, ""), |tree| found(tree, 0, &[JUNK; 2 * CLUSTER])),
        fault("a lost chain that leads into a file",
            |raw| raw.set_fat(far_cluster(raw), chain_of(raw, A)[0]),
            leftover(LostChain, ""), |tree| found(tree, 0, &[JUNK; CLUSTER])),
        fault("a lost chain that leads to a free cluster",
            |raw| raw.set_fat(far_cluster(raw), far_cluster(raw) + 1),
            leftover(LostChain, ""), |tree| found(tree, 0, &[JUNK; CLUSTER])),
    ]
}

#[rustfmt::skip]
fn directory_faults() -> Vec<Fault> {
    vec![
        fault("a lost tree", |raw| raw.write(raw.entry(DIR), &[0xE5]),
            leftover(LostDirectory, ""), dir_is_found),
        fault("a lost tree with stale entries",
            |raw| {
                add_second_entry(raw, raw.entry(A), dir(raw), b"LIVE       ");
                add_second_entry(raw, raw.entry(MANY), dir(raw), b"LIVEDIR    ");
                raw.set_first_cluster(add_second_entry(raw, raw.entry(A), dir(raw), A), far_cluster(raw));
                raw.write(raw.entry(DIR), &[0xE5]);
            },
            leftover(LostDirectory, ""), dir_is_found),
        fault("a directory at a file's data",
            |raw| raw.set_first_cluster(raw.entry(DIR), chain_of(raw, A)[0]),
            damage(BadDirectory, "/DIR"), dir_is_found),
        fault("a directory at another",
            |raw| {
                // Its `.` was made with its own entry.
                let many = raw.entry(MANY);
                raw.write(start_of(raw, many) + 13, &raw.read(many + 13, 5));
                raw.set_first_cluster(raw.entry(DIR), raw.first_cluster(many));
            },
            damage(CrossLink, "/DIR"), dir_is_found),
        fault("a directory that goes on in another",
            |raw| raw.set_fat(chain_of(raw, DIR)[0], chain_of(raw, MANY)[1]),
            damage(CrossLink, "/DIR"), unchanged),
        fault("a directory that loops",
            |raw| raw.set_fat(*chain_of(raw, MANY).last().unwrap(), chain_of(raw, MANY)[1]),
            damage(ChainLoop, "/MANY"), unchanged),
        fault("a directory in a free cluster", |raw| raw.set_fat(chain_of(raw, DIR)[0], 0),
            damage(LinkToFreeCluster, "/DIR"), unchanged),
        fault("a file marked as a directory", |raw| raw.write(raw.entry(B) + 11, &[0x10]),
            damage(BadDirectory, "/B.BIN"), unchanged),
        fault("a file marked as a label", |raw| raw.write(raw.entry(B) + 11, &[0x08]),
            damage(BadLabel, "/B.BIN"), unchanged),
        fault("a directory with a size", |raw| set_size(raw, raw.entry(DIR), 512),
            leftover(WrongSize, "/DIR"), unchanged),
        fault("a cycle", |raw| _ = add_second_entry(raw, raw.entry(DIR), start_of(raw, sub(raw)), DIR),
            damage(DirectoryCycle, "/DIR/SUB/DIR"), unchanged),
        fault("a wrong dot", |raw| raw.set_first_cluster(dir(raw), 77),
            leftover(WrongDotEntry, "/DIR"), unchanged),
        fault("a wrong dot-dot", |raw| raw.set_first_cluster(start_of(raw, sub(raw)) + 32, 0),
            leftover(WrongDotEntry, "/DIR/SUB"), unchanged),
        fault("zeroed dots", |raw| raw.write(dir(raw), &[0; 64]),
            damage(WrongDotEntry, "/DIR"), unchanged),
        fault("a long name in the dots' slots",
            |raw| {
                let start = start_of(raw, sub(raw));
                raw.write(start, &raw.read(start + 64, CLUSTER - 64));
            },
            damage(WrongDotEntry, "/DIR/SUB"), unchanged),
        fault("junk behind the end mark", |raw| raw.write(raw.root_offset + 14 * 32, &[JUNK; 64]),
            leftover(BadDirectory, "/"), unchanged),
        fault("stale entries behind a true end",
            |raw| [A, DIR].into_iter().zip([9, 10]).for_each(|(name, slot)| {
                raw.write(dir(raw) + 32 * slot, &raw.read(raw.entry(name), 32));
            }),
            leftover(BadDirectory, "/DIR"), unchanged),
        fault("an end mark before live entries", |raw| raw.write(raw.entry(B), &[0]),
            damage(BadDirectory, "/"),
            |tree| {
                b_is_cut(tree, 0);
                tree.remove("/B.BIN");
            }),
    ]
}

#[rustfmt::skip]
fn name_faults() -> Vec<Fault> {
    vec![
        fault("a duplicate name", |raw| raw.write(raw.entry(B), A),
            damage(DuplicateName, "/A.BIN"), |tree| rename(tree, "/B.BIN", "/A~1.BIN")),
        fault("a duplicate long name",
            |raw| {
                // The slot with the digit of the second name gets that of the first.
                let digit = start_of(raw, raw.entry(MANY)) + 4 * 32 + 30;
                raw.write(digit, b"0");
            },
            damage(DuplicateName, "/MANY/File number 0"),
            |tree| rename(tree, "/MANY/File number 1", "/MANY/File number~1")),
        fault("an illegal short name", |raw| raw.write(raw.entry(B), b"B?\x07"),
            leftover(IllegalName, "/B?\u{F007}.BIN"), |tree| rename(tree, "/B.BIN", "/B__.BIN")),
        fault("an illegal long name", |raw| raw.write(raw.entry(LONG) - 32 + 3, b"*"),
            leftover(IllegalName, "/A*long file name.txt"),
            |tree| rename(tree, LONG_PATH, "/A_long file name.txt")),
        fault("a long name with another checksum", |raw| raw.write(raw.entry(LONG), b"B"),
            leftover(MismatchedLongName, "/BLONGF~1.TXT"),
            |tree| rename(tree, LONG_PATH, "/BLONGF~1.TXT")),
        fault("a long name out of sequence", |raw| raw.write(raw.entry(LONG) - 32, &[2]),
            leftover(MismatchedLongName, "/ALONGF~1.TXT"),
            |tree| rename(tree, LONG_PATH, "/ALONGF~1.TXT")),
        fault("an orphaned long name",
            |raw| _ = add_second_entry(raw, raw.entry(LONG) - 32, dir(raw), b"\x41x\0\0\0\0\0\0\0\0\0"),
            leftover(OrphanedLongName, "/DIR"), unchanged),
    ]
}

#[rustfmt::skip]
fn half_done_renames() -> Vec<Fault> {
    vec![
        fault("a file under two names",
            |raw| {
                add_second_entry(raw, raw.entry(B), dir(raw), B);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/DIR/B.BIN"), unchanged),
        fault("two names on a volume that is marked clean",
            |raw| _ = add_second_entry(raw, raw.entry(B), dir(raw), B),
            damage(CrossLink, "/DIR/B.BIN"), |tree| put(tree, "/DIR/B.BIN", &content(tree, "/B.BIN"))),
        fault("a file that grew after its rename",
            |raw| {
                add_second_entry(raw, raw.entry(B), dir(raw), B);
                set_size(raw, raw.entry(B), 10);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/B.BIN"), |tree| rename(tree, "/B.BIN", "/DIR/B.BIN")),
        fault("a replacement whose source is still there",
            |raw| {
                raw.write(raw.entry(B) + 11, &raw.read(raw.entry(A) + 11, 21));
                raw.write(raw.entry(A) + 18, &[0, 0]);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/A.BIN"),
            |tree| {
                b_is_cut(tree, 0);
                tree.remove("/B.BIN");
                rename(tree, "/A.BIN", "/B.BIN");
            }),
        fault("a directory that still knows its old parent",
            |raw| {
                add_second_entry(raw, sub(raw), raw.root_offset, SUB);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/SUB"), unchanged),
        fault("a directory that knows its new parent",
            |raw| {
                add_second_entry(raw, sub(raw), raw.root_offset, SUB);
                raw.set_first_cluster(start_of(raw, sub(raw)) + 32, 0);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/DIR/SUB"), |tree| rename(tree, "/DIR/SUB", "/SUB")),
        fault("an exchange with its spare entry",
            |raw| {
                add_second_entry(raw, raw.entry(A), raw.root_offset, B);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/B.BIN"), unchanged),
        fault("an exchange with one entry written",
            |raw| {
                add_second_entry(raw, raw.entry(A), raw.root_offset, B);
                raw.write(raw.entry(A) + 11, &raw.read(raw.entry(B) + 11, 21));
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/B.BIN"),
            |tree| {
                let a = content(tree, "/A.BIN");
                put(tree, "/A.BIN", &content(tree, "/B.BIN"));
                put(tree, "/B.BIN", &a);
            }),
        fault("an exchange with an empty spare entry",
            |raw| {
                add_second_entry(raw, raw.entry(EMPTY), raw.root_offset, B);
                set_dirty(raw);
            },
            damage(HalfDoneRename, "/B.BIN"), unchanged),
    ]
}

#[rustfmt::skip]
fn volume_faults() -> Vec<Fault> {
    let of_fat32 = [
        fault("a zeroed boot sector", |raw| raw.write(0, &[0; 512]),
            damage(BadBootSector, ""), unchanged),
        fault("a wrong cluster size", |raw| raw.write(13, &[2]),
            damage(BadBootSector, ""), unchanged),
        fault("a wrong root cluster", |raw| raw.write(44, &[0xFF; 3]),
            damage(BadBootSector, ""), unchanged),
        fault("a zeroed backup", |raw| raw.write(6 * 512, &[0; 512]),
            leftover(BadBackupBootSector, ""), unchanged),
        fault("a wrong backup", |raw| raw.write(6 * 512 + 13, &[2]),
            leftover(BadBackupBootSector, ""), unchanged),
        fault("a wrong free count", |raw| raw.write(512 + 488, &[7, 0, 0, 0]),
            leftover(WrongFreeCount, ""), unchanged),
    ];
    let mut faults = vec![
        fault("the dirty flag", set_dirty, leftover(Dirty, ""), unchanged),
        fault("a wrong first entry", |raw| raw.set_fat(0, 5),
            leftover(BadReservedEntry, ""), unchanged),
        fault("a wrong second entry", |raw| raw.set_fat(1, 0),
            leftover(BadReservedEntry, ""), unchanged),
        fault("a zeroed first FAT",
            |raw| raw.write(raw.fat_offset, &vec![0; raw.fat_size as usize]),
            damage(FatCopiesDiffer, ""), unchanged),
        fault("blank FATs",
            |raw| raw.write(raw.fat_offset, &vec![0; 2 * raw.fat_size as usize]),
            damage(LinkToFreeCluster, "/MANY"), unchanged),
        fault("a chain in each FAT that the other lacks",
            |raw| {
                for (copy, chain) in [(0, chain_of(raw, A)), (1, chain_of(raw, MANY))] {
                    chain.into_iter().for_each(|cluster| raw.set_fat_in(copy, cluster, 0));
                }
            },
            damage(FatCopiesDiffer, ""), unchanged),
        fault("a directory cut short in the first FAT",
            |raw| raw.set_fat_in(0, chain_of(raw, MANY)[0], raw.end_mark()),
            damage(FatCopiesDiffer, ""), unchanged),
        fault("a lost cluster in the first FAT",
            |raw| raw.set_fat_in(0, far_cluster(raw), raw.end_mark()),
            leftover(FatCopiesDiffer, ""), |tree| found(tree, 0, &[JUNK; CLUSTER])),
        fault("a tail that only the second FAT has",
            |raw| {
                link_b(raw, 3, far_cluster(raw));
                raw.set_fat_in(1, far_cluster(raw), raw.end_mark());
            },
            damage(LinkToFreeCluster, "/B.BIN"), |tree| found(tree, 0, &[JUNK; CLUSTER])),
        fault("junk in the second FAT",
            |raw| raw.write(raw.fat_offset + raw.fat_size, &random_bytes(1, 1024)),
            leftover(FatCopiesDiffer, ""), unchanged),
    ];
    faults.extend(of_fat32.map(|fault| Fault { only_fat32: true, ..fault }));
    faults
}

const GROUPS: [fn() -> Vec<Fault>; 5] =
    [chain_faults, directory_faults, name_faults, half_done_renames, volume_faults];

/// Calls `test` with each fault, an image that has it, and the tree that its repair must leave.
pub fn for_each(width: FatType, faults: Vec<Fault>, test: impl Fn(&Fault, &Image, &Tree)) {
    let sound = sample(width);
    for fault in faults.iter().filter(|fault| width == FatType::Fat32 || !fault.only_fat32) {
        println!("{width}: {}", fault.name);
        let (image, mut expected) = (copy_of(&sound), tree(&sound));
        (fault.make)(&image.raw());
        (fault.outcome)(&mut expected);
        test(fault, &image, &expected);
    }
}

pub fn all() -> Vec<Fault> {
    GROUPS.into_iter().flat_map(|group| group()).collect()
}

#[track_caller]
pub fn assert_same(tree: &Tree, expected: &Tree) {
    let paths = tree.keys().chain(expected.keys());
    let wrong: Vec<_> = paths.filter(|&path| tree.get(path) != expected.get(path)).collect();
    assert!(wrong.is_empty(), "wrong, missing or extra: {wrong:?}");
}

#[track_caller]
fn assert_no_plural_of_one(text: &str) {
    for noun in ["long-name slots", "slots", "clusters", "free clusters", "bytes", "entries"] {
        assert!(!format!(" {text}").contains(&format!(" 1 {noun}")), "{text}");
    }
}

fn are_found_and_repaired(faults: fn() -> Vec<Fault>) {
    for width in WIDTHS {
        for_each(width, faults(), |fault, image, expected| {
            let (damaged, (kind, path, worst)) = (image.bytes(), fault.finding);
            let report = check(image);
            assert!(image.bytes() == damaged, "a check wrote");
            for finding in report.findings() {
                assert_no_plural_of_one(&format!("{finding} {}", finding.repair().unwrap_or("")));
            }
            let finding = report.remaining().find(|it| it.kind() == kind && it.path() == path);
            assert!(finding.is_some_and(|it| it.repair().is_some()), "{report:#?}");
            assert_eq!(
                report.remaining().map(|it| it.severity()).max(),
                Some(worst),
                "{report:#?}"
            );
            repair_fully(image);
            assert_same(&tree(image), expected);
        });
    }
}

#[test]
fn broken_chains_lose_no_data() {
    are_found_and_repaired(chain_faults);
}

#[test]
fn broken_directories_lose_no_files() {
    are_found_and_repaired(directory_faults);
}

#[test]
fn bad_names_are_replaced() {
    are_found_and_repaired(name_faults);
}

#[test]
fn a_half_done_rename_ends_as_one_file() {
    are_found_and_repaired(half_done_renames);
}

#[test]
fn the_sounder_boot_sector_and_fat_win() {
    are_found_and_repaired(volume_faults);
}

#[test]
fn a_repair_leaves_other_entries_and_clusters_where_they_are() {
    let image = sample(FatType::Fat16);
    let raw = image.raw();
    link_b(&raw, 1, chain_of(&raw, A)[1]);
    let root_size = (raw.entry(LONG) + 32 - raw.root_offset) as usize;
    let used = Vec::from_iter((2..200).filter(|&cluster| raw.fat(cluster) != 0));
    let content = |&cluster: &u32| {
        raw.read(raw.data_offset + u64::from(cluster - 2) * CLUSTER as u64, CLUSTER)
    };
    let state = || (raw.read(raw.root_offset, root_size), Vec::from_iter(used.iter().map(content)));
    let before = state();
    repair_fully(&image);
    assert!(used.len() > 30 && state() == before);
}

#[test]
fn a_torn_fat12_end_mark_costs_no_cluster() {
    for torn in [0xFF7, 0xFF3] {
        let image = small(FatType::Fat12);
        let data = random_bytes(1, 340 * CLUSTER);
        image.open().write("A.BIN", &data).unwrap();
        assert_eq!(chain_of(&image.raw(), A).last(), Some(&341));
        image.raw().set_fat(341, torn);
        assert_eq!(repair_fully(&image), [ChainTooLong]);
        assert!(content(&tree(&image), "/A.BIN") == data);
    }
}

#[test]
fn nothing_is_written_by_a_boot_sector_that_is_valid_but_wrong() {
    for width in [FatType::Fat12, FatType::Fat16] {
        let sound = sample(width);
        // The cluster size, the reserved sectors, the FATs, the root's slots, and a FAT's size.
        for (offset, change) in [(13, 1), (14, 3), (16, -1), (17, -16), (22, 1), (22, -1)] {
            let image = copy_of(&sound);
            let raw = image.raw();
            raw.write(offset, &[(raw.number(offset, 1) as u8).wrapping_add_signed(change)]);
            let (bytes, report) = (image.bytes(), repair(&image));
            let kinds = Vec::from_iter(report.remaining().map(|finding| finding.kind()));
            assert_eq!(kinds, [BadBootSector], "{width}, byte {offset}");
            assert!(report.obstacle().is_some() && image.bytes() == bytes);
        }
    }
}
