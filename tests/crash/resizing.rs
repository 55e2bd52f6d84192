//! Crashes during a change of size, on volumes that `mkfs.fat` and `mkfs.exfat` made.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use userfat::{NewSize, Volume, resize_device};

use crate::exfat_reader::boot_checksum;
use crate::moves::{Job, Judge, assert_clean_to_fsck, image_of};
use crate::reading::Leftover::{self, *};
use crate::reading::flatten;
use crate::recorder::{Event, Medium, Recorder, SECTOR};
use crate::scattered::{Tree, changed, clean_root, options, scattered, tree};
use crate::shape::{Shape, made_by, small_volume};
use crate::support::{Image, JUNK, LinuxJob, random_bytes, under_linux_exfat};
use crate::{foreign, setting};

/// What the runs must meet on every format.
const CASES: [&str; 6] = [
    "a shrink that moves files",
    "a growth in place",
    "new tables",
    "smaller tables",
    "stages",
    "a second run",
];

/// Resizes the volume at the start of a device, to the least size if none is given.
fn resize(device: &Arc<Recorder>, size: Option<u64>) -> userfat::Result<()> {
    resize_device(device.clone(), size.map_or(NewSize::Min, NewSize::Bytes), &options()).map(drop)
}

/// The size that a refusal recommends.
fn nearest(refusal: &userfat::Error) -> u64 {
    let text = refusal.to_string();
    let (_, size) = text.split_once("the nearest size that works is ").expect(&text);
    let [number, unit, ..] = Vec::from_iter(size.split(' '))[..] else { panic!("{text}") };
    number.parse::<u64>().unwrap()
        << (10 * ["bytes", "KiB", "MiB"].iter().position(|&it| it == unit).unwrap())
}

fn on_device(volume: &[u8], kib: usize) -> Medium {
    let mut bytes = volume.to_vec();
    bytes.resize(kib << 10, JUNK);
    Medium(Arc::new(bytes))
}

/// A blank volume with files. For some seeds they lie at its end, where a shrink has to fetch them.
fn filled(blank: &Medium, seed: u64) -> Medium {
    if !seed.is_multiple_of(3) {
        return scattered(blank, seed, false);
    }
    let fill = |volume: &Volume| {
        let size = volume.space().unwrap().free.saturating_sub(60_000);
        volume.write("filler", vec![JUNK; size as usize]).unwrap();
    };
    let full = scattered(&changed(blank, fill), seed, false);
    changed(&full, |volume| volume.remove_file("filler").unwrap())
}

/// A blank volume that has grown to fill its device, with so little in it that a shrink finds its
/// tables too large.
fn nearly_empty(blank: &Medium, seed: u64) -> Medium {
    let (recorder, mut random) = (Recorder::new(blank), fastrand::Rng::with_seed(seed));
    resize(&recorder, Some(blank.0.len() as u64)).unwrap();
    changed(&recorder.medium(), |volume| {
        volume.create_dir("folder").unwrap();
        for number in 0..10 {
            let path = format!("{}file {number}", ["", "folder/"][number % 2]);
            volume.write(path, random_bytes(seed + number as u64, random.usize(..9000))).unwrap();
        }
    })
}

struct Trial {
    judge: Judge,
    cases: BTreeSet<&'static str>,
}

impl Trial {
    fn new(states_per_job: usize) -> Self {
        Self { judge: Judge::new(states_per_job), cases: BTreeSet::new() }
    }

    /// Resizes a volume three times, and judges every crash on the way.
    fn run(&mut self, mut start: Medium, seed: u64, may_leave: &[Leftover]) -> Result<(), String> {
        let mut random = fastrand::Rng::with_seed(seed);
        for round in 0..3 {
            let (now, room) = (Shape::of(&start.0).size as u64, start.0.len() as u64);
            let size = match (seed + round * random.u64(1..4)) % 4 {
                0 => None,
                1 => Some(room),
                2 => Some(random.u64(now / 2..room.min(now + now / 8))),
                _ => Some(random.u64(now..=room)),
            };
            let (recorder, mut size) =
                (Recorder::new(&start), size.map(|it| it / SECTOR as u64 * SECTOR as u64));
            if let Err(refusal) = resize(&recorder, size) {
                assert!(recorder.log().iter().all(|it| it.sectors().is_empty()), "{refusal}");
                size = Some(nearest(&refusal));
                resize(&recorder, size).map_err(|error| format!("after \"{refusal}\": {error}"))?;
            }
            let (log, end) = (recorder.log(), recorder.medium());
            assert!(size.is_none_or(|it| it == Shape::of(&end.0).size as u64), "seed {seed}");
            let job = Job { start: &start, log: &log, keeps_order: true, may_leave };
            self.judge_job(&job, size, &end)
                .map_err(|it| format!("from {now} bytes to {size:?}: {it}"))?;
            start = end;
        }
        Ok(())
    }

    fn judge_job(&mut self, job: &Job<'_>, size: Option<u64>, end: &Medium) -> Result<(), String> {
        let ([old, new], [before, after]) =
            ([job.start, end].map(|it| Shape::of(&it.0)), [job.start, end].map(clean_root));
        if tree(&before) != tree(&after) {
            return Err("the files have changed".to_owned());
        } else if !foreign::has_vendor_entries(&end.0) {
            assert_clean_to_fsck(&end.0);
        }
        let (mut sizes, mut repairs, mut crashed) = (BTreeSet::from([old.size]), 0, Vec::new());
        self.judge.crashes(job, |image, is_repaired| {
            sizes.insert(Shape::of(image).size);
            self.cases.extend((Shape::of(image).fat_count < old.fat_count).then_some("one FAT"));
            repairs += usize::from(is_repaired);
            crashed.extend(
                (is_repaired && repairs % 40 == 5).then(|| Medium(Arc::new(image.to_vec()))),
            );
        })?;
        if sizes.first() < Some(&old.size.min(new.size))
            || sizes.last() > Some(&old.size.max(new.size))
        {
            return Err(format!("it went through the sizes {sizes:?}"));
        }
        let has_moved = flatten(&before)
            .iter()
            .zip(flatten(&after))
            .any(|(one, other)| one.1.chain != other.1.chain);
        let met = [
            new.size < old.size && has_moved,
            new.size > old.size && new.data == old.data,
            new.data > old.data,
            new.data < old.data,
            sizes.len() > 2,
            !crashed.is_empty(),
        ];
        self.cases.extend(CASES.into_iter().zip(met).filter(|it| it.1).map(|it| it.0));
        crashed.iter().try_for_each(|state| finish(state, size, &tree(&before)))
    }

    fn assert_met(&self, cases: &[&str], leftovers: &[Leftover]) {
        self.judge.assert_met(leftovers);
        assert_eq!(
            cases.iter().find(|it| !self.cases.contains(*it)),
            None,
            "the runs missed a case"
        );
    }
}

/// Runs the job again on a volume that has crashed and been repaired, without what the repair saved.
fn finish(repaired: &Medium, size: Option<u64>, expected: &Tree) -> Result<(), String> {
    let saved = flatten(&clean_root(repaired)).into_iter().map(|it| it.0).rev().collect::<Vec<_>>();
    let tidy = changed(repaired, |volume| {
        for path in saved.iter().filter(|it| !expected.iter().any(|(path, _)| path == *it)) {
            volume.remove_file(path).or_else(|_| volume.remove_dir(path)).unwrap();
        }
    });
    let recorder = Recorder::new(&tidy);
    let size = match resize(&recorder, size) {
        // The repair's folder may have made the root a cluster longer.
        Err(refusal) if size.is_some_and(|it| nearest(&refusal).abs_diff(it) <= 4096) => {
            resize(&recorder, Some(nearest(&refusal))).map(|()| Some(nearest(&refusal)))
        }
        outcome => outcome.map(|()| size),
    };
    let (size, end) =
        (size.map_err(|error| format!("a second run fails: {error}"))?, recorder.medium());
    let is_done = size.is_none_or(|it| it == Shape::of(&end.0).size as u64)
        && tree(&clean_root(&end)) == *expected;
    is_done.then_some(()).ok_or_else(|| "a second run does not finish the job".to_owned())
}

/// Goes through seeds until it has judged `states`, and met all `cases` or tried for long enough.
fn trial(
    states: usize,
    cases: &[&str],
    may_leave: &[Leftover],
    volume: impl Fn(u64) -> Medium,
) -> Trial {
    let mut trial = Trial::new(states / 12);
    for seed in setting("USERFAT_CRASH_SEED", 0) as u64.. {
        trial.run(volume(seed), seed, may_leave).unwrap_or_else(|it| panic!("seed {seed}: {it}"));
        println!("seed {seed}: {} states, {:?}", trial.judge.states, trial.cases);
        let has_met_all = cases.iter().all(|it| trial.cases.contains(it));
        if trial.judge.states >= states && (has_met_all || trial.judge.states > 4 * states) {
            break;
        }
    }
    trial
}

/// One in five has bad clusters.
fn fat_volume(bits: usize, seed: u64) -> Medium {
    static BLANKS: LazyLock<[[Medium; 2]; 3]> = LazyLock::new(|| {
        [(12, "-r 96", 100, 30), (16, "-r 96", 2200, 40), (32, "", 145, 14)].map(
            |(bits, root, kib, reach)| {
                let plain = made_by(&format!("mkfs.fat -a -F {bits} -s 1 {root}"), kib);
                [&plain, &*small_volume(bits, reach).0]
                    .map(|it| on_device(it, if bits == 12 { 2000 } else { 3000 }))
            },
        )
    });
    match seed % 8 {
        4 => nearly_empty(&BLANKS[bits / 16][0], seed),
        _ => filled(&BLANKS[bits / 16][usize::from(seed % 5 == 3)], seed),
    }
}

fn survives_on_fat(bits: usize, cases: &[&str], leftovers: &[Leftover]) {
    let states = setting("USERFAT_CRASH_STATES", 1500).div_ceil(3);
    let trial = trial(states, cases, &[], |seed| fat_volume(bits, seed));
    trial.assert_met(cases, &[&[LostClusters, FatsDiffer], leftovers].concat());
}

#[test]
fn a_crash_on_fat12_changes_no_file() {
    survives_on_fat(12, &CASES, &[]);
}

#[test]
fn a_crash_on_fat16_changes_no_file() {
    survives_on_fat(16, &CASES[..3], &[]);
}

#[test]
fn a_crash_on_fat32_changes_no_file() {
    survives_on_fat(32, &[&CASES[..], &["one FAT"]].concat(), &[StaleBackup]);
}

/// A volume that another system has filled, one that ours has, or one with a gap behind its FAT.
fn exfat_volume(seed: u64) -> Medium {
    static BLANKS: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
        [made_by("mkfs.exfat -c 512 -b 4096", 120), made_by("mkfs.exfat -c 512 -b 32768", 2000)]
    });
    match seed % 4 {
        0 if seed % 8 == 4 => {
            changed(&nearly_empty(&on_device(&BLANKS[0], 6000), seed), |volume| {
                volume.write("to fill the least size", vec![JUNK; 1 << 20]).unwrap();
            })
        }
        0 => filled(&on_device(&BLANKS[0], 3000), seed / 4),
        2 => filled(&on_device(&BLANKS[1], 3000), seed / 4),
        _ => on_device(&foreign::volume(seed - 1).0, 3000),
    }
}

/// No state has a wrong boot checksum, or a bitmap that is too short or in pieces. Linux mounts none
/// that has.
#[test]
fn a_crash_on_exfat_changes_no_file() {
    let trial = trial(
        setting("USERFAT_CRASH_STATES", 1000),
        &CASES,
        &[LongChain, LongBitmap],
        exfat_volume,
    );
    trial.assert_met(&CASES, &[LostClusters, StaleBackup]);
}

#[test]
fn many_more_volumes_reach_the_size_that_is_asked_for_or_recommended() {
    for seed in 100..100 + setting("USERFAT_RESIZE_VOLUMES", 12) as u64 {
        for volume in
            [12, 16, 32].map(|bits| fat_volume(bits, seed)).into_iter().chain([exfat_volume(seed)])
        {
            let format = Shape::of(&volume.0).format;
            Trial::new(0)
                .run(volume, seed, &[])
                .unwrap_or_else(|it| panic!("{format}, seed {seed}: {it}"));
        }
    }
}

/// The volume with `length` bytes of boot code.
fn with_program(volume: Medium, length: usize) -> Medium {
    let mut bytes = volume.0.to_vec();
    for region in bytes.chunks_mut(12 * SECTOR).take(2) {
        fastrand::Rng::with_seed(1).fill(&mut region[120..][..length]);
        let sum = boot_checksum(region);
        region[11 * SECTOR..].as_chunks_mut().0.fill(sum.to_le_bytes());
    }
    Medium(Arc::new(bytes))
}

#[test]
fn a_boot_program_keeps_every_byte_and_the_backup_covers_the_moment_that_this_costs() {
    for length in [200, 390] {
        let start = with_program(exfat_volume(1), length);
        let (recorder, mut trial) = (Recorder::new(&start), Trial::new(usize::MAX));
        resize(&recorder, Some(1 << 20)).unwrap();
        let job = Job {
            start: &start,
            log: &recorder.log(),
            keeps_order: true,
            may_leave: &[TornBootRegion],
        };
        trial
            .judge_job(&job, Some(Shape::of(&recorder.medium().0).size as u64), &recorder.medium())
            .unwrap();
        trial.assert_met(&["new tables"], &[TornBootRegion]);
        assert!(recorder.medium().0[113..11 * SECTOR] == start.0[113..11 * SECTOR]);
    }
}

#[test]
fn linux_mounts_exfat_after_each_write_to_a_boot_region_or_to_the_entry_of_the_bitmap() {
    let (mut start, mut states) = (exfat_volume(2), Vec::new());
    let expected = tree(&clean_root(&start));
    // The bitmap outgrows its cluster, then the FAT its gap, and then the bitmap is cut.
    for size in [2200, 3000, 1500] {
        let recorder = Recorder::new(&start);
        resize(&recorder, Some(size << 10)).unwrap();
        let log = recorder.log();
        for sector in log.iter().flat_map(Event::sectors) {
            let is_bitmap_entry =
                sector.1.chunks(32).any(|it| it[0] == 0x81 && it[1..20] == [0; 19]);
            let layout = start.0[72..100].to_vec();
            start.apply([sector]);
            let is_of_note =
                start.0[72..100] != layout || sector.0 == 12 * SECTOR || is_bitmap_entry;
            states.extend(is_of_note.then(|| image_of(&start.0)));
        }
    }
    assert!((7..=14).contains(&states.len()), "{} states", states.len());
    let images: [_; 14] = std::array::from_fn(|index| {
        states.get(index).map_or_else(|| image_of(&start.0), |it| image_of(&it.bytes()))
    });
    let sums = "find . -type f -exec cksum {} + | sort";
    let host = Image::blank();
    for (path, bytes) in &expected {
        let path = host.folder().join(&path[1..]);
        bytes
            .as_ref()
            .map_or_else(|| std::fs::create_dir(&path), |it| std::fs::write(&path, it))
            .unwrap();
    }
    for seen in under_linux_exfat(images.each_ref().map(|image| LinuxJob {
        image,
        options: "ro",
        script: sums,
    })) {
        assert_eq!(seen, host.sh(sums));
    }
}

#[test]
fn the_same_resize_without_flushes_is_caught() {
    for start in &[fat_volume(32, 5), exfat_volume(1)] {
        let recorder = Recorder::new(start);
        resize(&recorder, Some(500 << 10)).unwrap();
        let mut log = recorder.log();
        log.retain(|event| !matches!(event, Event::Flush));
        let job = Job { start, log: &log, keeps_order: true, may_leave: &[] };
        assert!(Judge::new(usize::MAX).crashes(&job, |_, _| ()).is_err());
    }
}
