//! What `defrag` and `resize` report, and where they can be stopped, judged by the crash tests' own
//! reader. Their crashes are tried in `tests/crash`.

#[path = "../../tests/crash/exfat_reader.rs"]
mod exfat_reader;
#[path = "../../tests/crash/fat_reader.rs"]
mod fat_reader;
#[path = "../../tests/crash/reader.rs"]
#[expect(dead_code, reason = "the crash tests use the rest")]
mod reader;
#[path = "../../tests/crash/reading.rs"]
mod reading;
#[path = "../../tests/crash/recorder.rs"]
#[expect(dead_code, reason = "the crash tests use the rest")]
mod recorder;
#[path = "../../tests/crash/scattered.rs"]
mod scattered;
#[path = "../../tests/crash/shape.rs"]
#[expect(dead_code, reason = "the crash tests use the rest")]
mod shape;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use self::reading::Entry;
use self::recorder::{Medium, Recorder};
use self::scattered::{clean_root, options, scattered, sorted_tree, tree};
use self::shape::{Format, Shape, made_by};
use super::defrag::defragment;
use crate::driver::VolumeOptions;
use crate::jobs::defrag::Report;
use crate::jobs::resize::{self, Goal};

fn blanks() -> [Medium; 4] {
    let [fat12, fat16, fat32] = [12, 16, 32].map(|bits| shape::small_volume(bits, 14));
    [fat12, fat16, fat32, Medium(made_by("mkfs.exfat -c 512 -b 4096", 100).into())]
}

/// Progress that asks to stop from its look number `stop` on.
fn stopping_at(stop: usize) -> impl FnMut(u64, u64) -> ControlFlow<()> {
    let mut looks = 0..stop;
    move |_, _| looks.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()))
}

fn run(
    medium: &Medium,
    options: &VolumeOptions,
    sorts: bool,
    stop: usize,
) -> (Report, Arc<Recorder>) {
    let recorder = Recorder::new(medium);
    let located = options.locate_on_device(recorder.clone()).unwrap();
    (defragment(located, options, sorts, &mut stopping_at(stop)).unwrap(), recorder)
}

#[test]
fn the_report_is_true_and_foretold_and_a_second_run_writes_nothing() {
    for blank in blanks() {
        for seed in 0..24 {
            let (start, sorts) = (scattered(&blank, seed, true), seed % 2 == 1);
            let case = format!("{}, seed {seed}", Shape::of(&start.0).format);
            let (report, recorder) = run(&start, &options(), sorts, usize::MAX);
            let (foretold, unused) = run(&start, options().read_only(true), sorts, usize::MAX);
            assert_eq!((format!("{foretold:?}"), unused.position()), (format!("{report:?}"), 0));
            let (before, after) = (clean_root(&start), clean_root(&recorder.medium()));
            assert!(sorted_tree(&before) == sorted_tree(&after), "{case}");
            assert!(system_chains(&start, &before) == system_chains(&recorder.medium(), &after));

            let (second, recorder) = run(&recorder.medium(), &options(), sorts, usize::MAX);
            assert_eq!(second.before, report.after);
            assert!(recorder.log().iter().all(|it| it.sectors().is_empty()), "{case}");
        }
    }
}

fn system_chains(medium: &Medium, root: &[Entry]) -> BTreeMap<String, Vec<usize>> {
    let attributes = |entry: &Entry| match Shape::of(&medium.0).format {
        Format::Fat(_) => medium.0[entry.slots.last().unwrap() + 11],
        Format::Exfat => medium.0[entry.slots[0] + 4],
    };
    let system = reading::flatten(root).into_iter().filter(|(_, it)| attributes(it) & 4 != 0);
    system.map(|(path, it)| (path, it.chain.clone())).collect()
}

#[test]
fn a_stop_at_any_point_leaves_a_clean_volume() {
    for blank in &blanks()[2..] {
        let start = scattered(blank, 5, true);
        let expected = sorted_tree(&clean_root(&start));
        let is_interrupted = |&stop: &usize| {
            let (report, recorder) = run(&start, &options(), true, stop);
            assert!(sorted_tree(&clean_root(&recorder.medium())) == expected);
            report.interrupted
        };
        assert!((0..).take_while(is_interrupted).count() > 10);
    }
}

fn grow(medium: &Medium, options: &VolumeOptions, stop: usize) -> (resize::Report, Medium) {
    let recorder = Recorder::new(medium);
    let located = options.locate_on_device(recorder.clone()).unwrap();
    let (room, progress) = (medium.0.len() as u64, &mut stopping_at(stop));
    let request = resize::Request { goal: Goal::Size(room), room, repair_command: "", progress };
    (
        located.format.writable().unwrap().resize(located.window, options, request).unwrap(),
        recorder.medium(),
    )
}

#[test]
fn a_growth_in_stages_is_foretold_and_can_be_stopped_at_any_point_and_taken_up_again() {
    for (mkfs, seed) in [
        ("mkfs.fat -a -F 32 -s 1", 0),
        ("mkfs.fat -a -F 32 -s 1", 4),
        ("mkfs.exfat -c 512 -b 4096", 2),
    ] {
        let mut bytes = scattered(&Medium(made_by(mkfs, 145).into()), seed, false).0.to_vec();
        bytes.resize(4 << 20, 1);
        let start = Medium(bytes.into());
        let (expected, (whole, _)) =
            (tree(&clean_root(&start)), grow(&start, &options(), usize::MAX));
        assert_eq!(grow(&start, options().read_only(true), usize::MAX).0, whole);
        assert!(whole.stages > 1, "{mkfs}: {whole:?}");
        let is_interrupted = |&stop: &usize| {
            let (report, stopped) = grow(&start, &options(), stop);
            assert!(tree(&clean_root(&stopped)) == expected);
            assert_eq!(Shape::of(&stopped.0).fat_count, Shape::of(&start.0).fat_count);
            let (rest, end) = grow(&stopped, &options(), usize::MAX);
            assert_eq!((rest.before, rest.after.size_bytes), (report.after, 4 << 20));
            assert!(tree(&clean_root(&end)) == expected);
            report.interrupted
        };
        assert!((0..).take_while(is_interrupted).count() > 0);
    }
}
