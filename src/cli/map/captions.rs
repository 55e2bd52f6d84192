//! The words around the picture, which are the same in the terminal and in SVG.

use std::path::Path;

use console::measure_text_width;

use crate::cli::output::escaped;
use crate::device::{counted, human_size};
use crate::jobs::{ItemId, Tree};
use crate::tools::map::{Class, Map, Marked};

pub(super) const WORST_COUNT: usize = 10;
/// How many runs of the file that is pointed out are listed.
const LISTED_RUNS: usize = 10;

pub(super) struct Captions {
    pub title: String,
    /// Each class with its name and size. Lost clusters are there only if the volume has some.
    pub legend: Vec<(Class, String)>,
    /// What is pointed out, and where it lies.
    pub file: Option<String>,
    pub figures: Vec<String>,
    pub worst: Vec<FragmentedItem>,
}

pub(super) struct FragmentedItem {
    pub id: ItemId,
    pub runs: String,
    pub size: String,
}

impl Captions {
    pub fn new(image: &Path, map: &Map) -> Self {
        let volume = &map.volume;
        let title = format!(
            "{}: {}, {}, {} of {}",
            escaped(image.file_name().unwrap_or_default()),
            volume.format,
            human_size(volume.volume_size),
            counted(volume.cluster_count(), volume.nouns.cluster),
            human_size(volume.cluster_size),
        );
        let sizes = Class::ALL.into_iter().map(|class| (class, map.bytes_of(class)));
        let legend = sizes
            .filter(|&it| it != (Class::Lost, 0))
            .map(|(class, bytes)| (class, format!("{} {}", name(class), human_size(bytes))));
        let worst = map.worst(WORST_COUNT).into_iter().map(|(id, item)| FragmentedItem {
            id,
            runs: counted(item.runs.len() as u64, "run"),
            size: human_size(item.cluster_count() * volume.cluster_size),
        });
        let file = map.file.as_ref().map(|file| whereabouts(map, file));
        Self {
            title,
            legend: legend.collect(),
            file,
            figures: figures(map),
            worst: worst.collect(),
        }
    }
}

pub(super) fn name(class: Class) -> &'static str {
    match class {
        Class::System => "system",
        Class::Contiguous => "contiguous",
        Class::Fragmented => "fragmented",
        Class::Directory => "directories",
        Class::Free => "free",
        Class::Bad => "bad",
        Class::Lost => "lost",
    }
}

fn whereabouts(map: &Map, file: &Marked) -> String {
    let (path, noun) = (escaped(&file.path), map.volume.nouns.cluster);
    let clusters = Vec::from_iter(file.runs.iter().map(|run| map.clusters_of(run)));
    let count: u64 = clusters.iter().map(|run| run.end - run.start).sum();
    let listed = clusters.iter().take(LISTED_RUNS).map(|run| match run.end - run.start {
        0 | 1 => run.start.to_string(),
        _ => format!("{}-{}", run.start, run.end - 1),
    });
    let more = (clusters.len() > LISTED_RUNS).then(|| "...".to_owned());
    let list = Vec::from_iter(listed.chain(more)).join(", ");
    match (count, clusters.len() as u64) {
        (_, 0) => format!("{path} has no {noun}s."),
        (0, _) => format!("{path} lies before the first {noun}."),
        (_, runs) => {
            format!("{path} has {} in {}: {list}", counted(count, noun), counted(runs, "run"))
        }
    }
}

fn figures(map: &Map) -> Vec<String> {
    let it = map.volume.fragmentation();
    let mut lines = vec![format!(
        "Fragmented: {} of {} and {} of {}, with {}.",
        it.fragmented_files,
        counted(it.files, "file"),
        it.fragmented_directories,
        counted(it.directories, "directory"),
        counted(it.extra_runs, "extra run"),
    )];
    let (free, largest) = (human_size(it.free_bytes), human_size(it.largest_free_run_bytes));
    lines.push(match it.free_runs {
        0 => "Free space: none.".to_owned(),
        1 => format!("Free space: {free} in one run."),
        runs => format!("Free space: {free} in {runs} runs, the largest of {largest}."),
    });
    if map.damaged_chains() > 0 {
        let chains = counted(map.damaged_chains(), map.volume.nouns.chain);
        lines.push(format!("Damaged: {chains}; {} tells more.", map.checker));
    }
    lines
}

pub(super) fn scale(map: &Map, clusters: u64) -> String {
    let size = human_size(clusters * map.volume.cluster_size);
    format!("A cell is {} ({size}).", counted(clusters, map.volume.nouns.cluster))
}

/// As much of the end of an item's path as fits `width` columns.
pub(super) fn short_path(map: &Map, id: ItemId, width: usize) -> String {
    // Only the last few names can show, however deep the item lies.
    let mut path = String::new();
    for item in map.volume.owners.ancestry(id).map(|id| &map.volume.owners[id.0]) {
        path.insert_str(0, &format!("/{}", escaped(&item.name)));
        if path.chars().count() > width {
            break;
        }
    }
    let columns = |it: char| measure_text_width(it.encode_utf8(&mut [0; 4])).max(1);
    if path.chars().map(columns).sum::<usize>() <= width {
        return if path.is_empty() { "/".to_owned() } else { path };
    }
    let mut used = "...".len();
    let cut = path.char_indices().rfind(|&(_, it)| {
        used += columns(it);
        used > width
    });
    format!("...{}", &path[cut.map_or(0, |(at, it)| at + it.len_utf8())..])
}
