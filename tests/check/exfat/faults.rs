//! Each kind of fault is found, is mended in one run, and costs no data, even if the run is cut.

use userfat::FindingKind::{self, *};
use userfat::{ErrorKind, Severity, VolumeOptions, repair_device};

use super::raw::*;
use crate::interrupted::Dying;
use crate::sample::{CLUSTER, Tree, content};

/// What making a fault returns: nothing, or bytes that must end up in some file of `FOUND.000`.
trait Saved: 'static {
    fn bytes(self) -> Vec<u8>;
}

impl Saved for () {
    fn bytes(self) -> Vec<u8> {
        Vec::new()
    }
}

impl Saved for Vec<u8> {
    fn bytes(self) -> Vec<u8> {
        self
    }
}

type Damage = Box<dyn Fn(&mut Exfat) -> Vec<u8>>;

struct Fault {
    name: &'static str,
    damage: Damage,
    kind: FindingKind,
    /// The worst that is found. A crash leaves no damage but a half-renamed file.
    severity: Severity,
    /// How the tree outside `FOUND.000` differs from the sample's afterwards.
    outcome: fn(&mut Tree),
}

fn damage<T: Saved>(name: &'static str, kind: FindingKind, make: fn(&mut Exfat) -> T) -> Fault {
    let damage = Box::new(move |volume: &mut Exfat| make(volume).bytes());
    Fault { name, damage, kind, severity: Severity::Damage, outcome: |_| {} }
}

fn leftover<T: Saved>(name: &'static str, kind: FindingKind, make: fn(&mut Exfat) -> T) -> Fault {
    Fault { severity: Severity::Leftover, ..damage(name, kind, make) }
}

impl Fault {
    fn then(self, outcome: fn(&mut Tree)) -> Self {
        Self { outcome, ..self }
    }

    fn judge(&self, repaired: &Exfat, saved: &[u8]) {
        let mut expected = Exfat::sample().tree();
        (self.outcome)(&mut expected);
        let (found, live): (Tree, Tree) =
            repaired.tree().into_iter().partition(|it| it.0.starts_with("/FOUND."));
        assert!(live == expected, "{}: {:?}", self.name, live.keys());
        let is_saved = saved.is_empty() || found.values().flatten().any(|it| it.starts_with(saved));
        assert!(is_saved, "{}: {:?}", self.name, found.keys());
    }
}

fn sample_bytes(path: &str) -> Vec<u8> {
    content(&Exfat::sample().tree(), path)
}

fn cut(tree: &mut Tree, path: &str, length: usize) {
    tree.get_mut(path).unwrap().as_mut().unwrap().truncate(length);
}

fn rename(tree: &mut Tree, from: &str, to: &str) {
    let moved =
        |path: String| path.strip_prefix(from).map_or(path.clone(), |rest| format!("{to}{rest}"));
    *tree = std::mem::take(tree).into_iter().map(|(path, it)| (moved(path), it)).collect();
}

fn dirty(it: &mut Exfat) -> &mut Exfat {
    it.set_dirty();
    it
}

const DEEP: &str = "/dir/sub/A name of more than 15 units";

#[rustfmt::skip]
fn crash_leftovers() -> Vec<Fault> {
    vec![
        leftover("the dirty flag", Dirty, |it| it.set_dirty()),
        leftover("a lost run", LostChain, |it| dirty(it).store(3 * CLUSTER, 1).1),
        leftover("a lost chain", LostChain, |it| dirty(it).store(3 * CLUSTER, 2).1),
        leftover("an overlong chain", ChainTooLong, |it| {
            let (tail, data) = dirty(it).store(2 * CLUSTER, 2);
            it.set_fat(it.first("chain.bin") + 6, tail[0]);
            data
        }),
        leftover("a stray tail", OrphanedEntries, |it| {
            let set = it.add_second_set("run.bin", it.root(), "gone");
            dirty(it).write(set, &[0x05]);
        }),
        leftover("a torn set", BadEntrySet, |it| {
            let set = dirty(it).find("file 5");
            [VALID_LENGTH, LENGTH].into_iter().for_each(|at| it.write(set + at, &550u32.to_le_bytes()));
        }).then(|tree| cut(tree, "/dir/file 5", 550)),
        leftover("a lost directory with a stale set", LostDirectory, |it| {
            it.add_second_set("run.bin", it.first("sub"), "stale");
            let set = dirty(it).find("dir");
            [0x05, 0x40, 0x41].into_iter().zip(0..).for_each(|(kind, n)| it.write(set + 32 * n, &[kind]));
            sample_bytes(DEEP)
        }).then(|tree| tree.retain(|path, _| !path.starts_with("/dir"))),
        damage("a half-done rename", HalfDoneRename, |it| {
            it.set_dirty();
            it.add_second_set("run.bin", it.first("dir"), "new");
        }),
        damage("a half-moved set", HalfDoneRename, |it| _ = it.add_second_set("file 5", it.first("dir"), "file 5")),
        damage("a rename that replaces a file", HalfDoneRename, |it| {
            let (source, target) = (dirty(it).find("run.bin"), it.find("file 1"));
            let head = it.0[source..][..64].to_vec();
            it.change(target, 4, &head[4..32]);
            it.change(target, VALID_LENGTH, &head[VALID_LENGTH..]);
            it.change(source, ACCESSED, &[0; 4]);
            sample_bytes("/dir/file 1")
        }).then(|tree| { tree.remove("/dir/file 1"); rename(tree, "/run.bin", "/dir/file 1") }),
        damage("the spare set of an exchange", HalfDoneRename, |it| {
            it.set_dirty();
            it.add_second_set("file 2", it.root(), "run.bin");
        }),
        damage("the spare set of an empty file", HalfDoneRename, |it| {
            it.set_dirty();
            it.add_second_set("empty", it.first("dir"), "file 2");
        }),
        damage("a directory that grew as it moved", HalfDoneRename, |it| {
            let old = dirty(it).find("dir");
            it.add_second_set("dir", it.root(), "moved");
            it.set_length(old, CLUSTER);
        }).then(|tree| rename(tree, "/dir", "/moved")),
    ]
}

#[rustfmt::skip]
fn damaged_tables() -> Vec<Fault> {
    fn entry(it: &Exfat, kind: u8) -> usize {
        (it.offset(it.root())..).step_by(32).find(|&at| it.0[at] == kind).unwrap()
    }
    vec![
        damage("a wrong boot checksum", BadBootSector, |it| it.write(100, b"ABCD")),
        damage("two wrong boot checksums", BadBootSector, |it| [100, 6244].into_iter().for_each(|at| it.write(at, b"ABCD"))),
        leftover("a ruined backup", BadBackupBootSector, |it| it.write(6144, &[0; 512])),
        damage("a live cluster marked free", MarkedFree, |it| it.mark(it.first("run.bin") + 1, false)),
        damage("a wiped bitmap", MarkedFree, |it| it.write(it.offset(2), &[0; 64])),
        damage("no entry for the bitmap", BadBitmap, |it| it.write(entry(it, 0x81), &[1])),
        damage("a bitmap entry that leads to a file", BadBitmap,
            |it| it.write(entry(it, 0x81) + 20, &it.first("run.bin").to_le_bytes())),
        damage("a bitmap with no chain", BadBitmap, |it| it.set_fat(2, 0)),
        damage("a ruined up-case table", BadUpcaseTable,
            |it| it.write(it.offset(it.root() - 1), b"junk")),
        damage("an up-case table with no chain", BadUpcaseTable, |it| it.set_fat(it.root() - 3, 0)),
    ]
}

#[rustfmt::skip]
fn damaged_chains() -> Vec<Fault> {
    fn break_chain(it: &mut Exfat, value: u32) -> Vec<u8> {
        it.set_fat(it.first("chain.bin") + 2, value);
        sample_bytes("/chain.bin")[2 * CLUSTER..].to_vec()
    }
    let halved: fn(&mut Tree) = |tree| cut(tree, "/chain.bin", 2 * CLUSTER);
    vec![
        damage("an early end", WrongSize, |it| break_chain(it, END)).then(halved),
        damage("a link out of range", LinkOutOfRange, |it| break_chain(it, 1 << 30)).then(halved),
        damage("a loop", ChainLoop, |it| break_chain(it, it.first("chain.bin"))).then(halved),
        damage("zeros before a gap", LinkToFreeCluster, |it| break_chain(it, 0)).then(halved),
        damage("zeros in a chain that is one run", LinkToFreeCluster, |it| it.set_fat(it.first("row.bin"), 0)),
        leftover("an odd end mark", ChainTooLong, |it| it.set_fat(it.first("row.bin") + 2, END - 1)),
        damage("a tail in another file", CrossLink,
            |it| it.set_fat(it.first("row.bin") + 2, it.first("chain.bin"))),
        damage("two chains that meet", CrossLink, |it| {
            it.set_fat(it.first("row.bin"), it.first("chain.bin") + 4);
            sample_bytes("/row.bin")[CLUSTER..].to_vec()
        }).then(|tree| {
            let joined = [&content(tree, "/row.bin")[..CLUSTER], &content(tree, "/chain.bin")[2 * CLUSTER..]].concat();
            tree.insert("/row.bin".into(), Some(joined));
        }),
        damage("two names on a clean volume", CrossLink, |it| _ = it.add_second_set("run.bin", it.root(), "copy"))
            .then(|tree| _ = tree.insert("/copy".into(), tree["/run.bin"].clone())),
        damage("a run that leaves the volume", LinkToFreeCluster, |it| {
            let (set, first) = (it.find("file 7"), it.first("file 7"));
            let last = it.store(2 * CLUSTER, 1).0[0];
            let data = it.0[it.offset(first)..it.offset(first + 2)].to_vec();
            it.write(it.offset(last), &data);
            it.change(set, FIRST, &last.to_le_bytes());
            it.set_length(set, 1 << 40);
        }).then(|tree| tree.get_mut("/dir/file 7").unwrap().as_mut().unwrap().resize(2 * CLUSTER, 0)),
        damage("a root that leads into a file", CrossLink, |it| it.set_fat(it.root() + 3, it.first("row.bin"))),
    ]
}

#[rustfmt::skip]
fn damaged_entries() -> Vec<Fault> {
    vec![
        damage("a wrong checksum", BadEntrySet, |it| it.write(it.find("dir") + 2, b"no")),
        damage("a wrong checksum, with no bits and no end mark", BadEntrySet, |it| {
            let first = it.first("row.bin");
            (first..first + 3).for_each(|cluster| it.mark(cluster, false));
            it.set_fat(first + 2, 0);
            it.write(it.find("row.bin") + 2, b"no");
        }),
        damage("a split set on a clean volume", BadEntrySet, |it| it.write(it.find("file 5") + 2, b"no")),
        damage("a file that is marked as a directory", BadDirectory, |it| {
            it.write(it.find("run.bin") + 4, &[0x10]);
            sample_bytes("/run.bin")
        }).then(|tree| _ = tree.insert("/run.bin".into(), None)),
        damage("erased slots after a set with a wrong count", BadEntrySet, |it| {
            let set = it.find("sub");
            it.write(set + 96, &[0xFF; 128]);
            it.write(set + 1, &[9, 0, 0]);
        }),
        damage("a wrong count", BadEntrySet, |it| it.write(it.find("file 5") + 1, &[9])),
        damage("a wrong File type", BadEntrySet, |it| it.write(it.find("sub"), &[0x87])),
        damage("a wrong Stream type", BadEntrySet, |it| it.write(it.find("run.bin") + 32, &[0xEE])),
        damage("a set with no Stream", BadEntrySet, |it| {
            it.write(it.find("run.bin") + 32, &[0x40]);
            sample_bytes("/run.bin")
        }).then(|tree| _ = tree.remove("/run.bin")),
        leftover("a wrong name hash", BadEntrySet, |it| it.change(it.find("file 5"), 36, b"no")),
        leftover("too long a valid length", WrongSize, |it| it.change(it.find("run.bin"), VALID_LENGTH + 3, &[1])),
        leftover("a directory of part of a cluster", WrongSize, |it| it.set_length(it.find("sub"), 200)),
        leftover("an illegal name", IllegalName, |it| it.add_file(it.root(), "a:b", 0, 1))
            .then(|tree| _ = tree.insert("/a_b".into(), Some(Vec::new()))),
        damage("a duplicate name", DuplicateName, |it| it.add_file(it.root(), "RUN.BIN", 0, 1))
            .then(|tree| _ = tree.insert("/RUN~1.BIN".into(), Some(Vec::new()))),
        damage("a cycle", DirectoryCycle, |it| _ = it.add_second_set("dir", it.first("sub"), "loop")),
        damage("an end mark that hides files", BadDirectory, |it| {
            it.write(it.find("file 0"), &[0; 96]);
            sample_bytes("/dir/file 0")
        }).then(|tree| _ = tree.remove("/dir/file 0")),
        leftover("junk behind an end mark", BadDirectory, |it| it.write(it.end_of(it.root()) + 64, &[0x85; 99])),
        damage("an unknown critical entry", BadDirectory, |it| it.write(it.end_of(it.root()), &[0x99])),
    ]
}

fn for_each(test: impl Fn(&Fault, Exfat, &[u8])) {
    let groups = [crash_leftovers(), damaged_tables(), damaged_chains(), damaged_entries()];
    for fault in groups.iter().flatten() {
        println!("{}", fault.name);
        let mut volume = Exfat::sample();
        let saved = (fault.damage)(&mut volume);
        test(fault, volume, &saved);
    }
}

#[test]
fn each_fault_is_found_and_mended_in_one_run() {
    for_each(|fault, mut volume, saved| {
        let found = volume.check();
        assert!(found.findings().iter().any(|it| it.kind() == fault.kind), "{found:#?}");
        let worst = found.findings().iter().map(|it| it.severity()).max();
        assert_eq!(worst, Some(fault.severity), "{found:#?}");
        let report = volume.repair();
        assert!(report.was_repaired() && report.is_clean(), "{report:#?}");
        assert_eq!(volume.check().findings().len(), 0);
        fault.judge(&volume, saved);
        volume.image().assert_clean();
    });
}

#[test]
fn a_repair_survives_a_cut_at_every_write() {
    for_each(|fault, damaged, saved| {
        let mut random = fastrand::Rng::with_seed(1);
        for (writes, loses_power) in (0..).flat_map(|writes| [(writes, false), (writes, true)]) {
            let device = Dying::new(damaged.0.clone(), writes);
            let Err(error) = repair_device(device.clone(), &VolumeOptions::new()) else { break };
            println!("  {writes} writes, power lost: {loses_power}");
            assert_eq!(error.kind(), ErrorKind::Io);
            device.revive(|| loses_power && random.bool());
            let mut volume = Exfat(device.bytes());
            assert!(volume.repair().is_clean());
            fault.judge(&volume, saved);
        }
    });
}

#[test]
fn one_repair_mends_random_damage_and_keeps_the_data_of_every_file() {
    let sample = Exfat::sample();
    let directories = [(sample.root(), 1), (sample.first("dir"), 2), (sample.first("sub"), 1)];
    let slots = directories.map(|(it, count)| sample.offset(it)..sample.offset(it + count));
    let tables =
        [sample.fat_offset(0)..sample.fat_offset(80), sample.offset(2)..sample.offset(2) + 12];
    let (places, contents) = ([&slots[..], &tables].concat(), sample.tree());
    for seed in 0..400 {
        println!("seed {seed}");
        let (mut random, mut volume) = (fastrand::Rng::with_seed(seed), sample.clone());
        volume.0[106] = 2 * random.u8(..2);
        let count = random.usize(1..6);
        for _ in 0..count {
            let place = random.choice(&places).unwrap();
            let at = random.usize(place.clone());
            // Small numbers make links that lead into other files.
            let limit = if random.bool() { 80 } else { 255 };
            volume.0[if random.bool() { at & !3 } else { at }] = random.u8(..=limit);
        }
        let report = volume.repair();
        assert!(report.is_clean(), "{report:#?}");
        let saved = Vec::from_iter(volume.tree().into_values().flatten());
        // Two faults can hide a cluster from both the bitmap and its file, and a file that is
        // shortened within a cluster loses the rest of that.
        for part in
            contents.values().flatten().flat_map(|it| it.chunks(CLUSTER)).filter(|_| count == 1)
        {
            let mut clusters = saved.iter().flat_map(|it| it.chunks(CLUSTER));
            assert!(clusters.any(|it| it.starts_with(part) || part.starts_with(it)), "{report:#?}");
        }
        if seed % 8 == 0 && report.was_repaired() {
            volume.image().assert_clean();
        }
    }
}
