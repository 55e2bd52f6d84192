//! The arguments of `userfat map`, its JSON, and saving the picture.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::captions::{self, Captions};
use super::{svg, terminal};
use crate::cli::arguments::VolumeArguments;
use crate::cli::image_path::ImagePath;
use crate::cli::live::{looking, resolve};
use crate::cli::output::{holding_output, print, print_json};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::Tree;
use crate::tools::inspect::Subject;
use crate::tools::map::{self, Class};

/// Draw where files, directories and free space lie, and how fragmented they are
///
/// The picture fits the terminal, or COLUMNS if that is set. With NO_COLOR, or in a pipe, it is
/// drawn in plain characters. The volume may be mounted by userfat meanwhile.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat map card.img
  userfat map card.img::/DCIM/100CANON/MVI_0001.MOV
  userfat map card.img --svg card.svg
  userfat map --json card.img | jq .fragmentation")]
pub(crate) struct Map {
    /// An image file or a block device; with a path, that file or directory is pointed out
    #[arg(value_name = "IMAGE[::/PATH]")]
    target: OsString,
    /// Draw into this file instead, with names that show on hover
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print the figures and the regions as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Map {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.draw().map(|()| ExitCode::SUCCESS))
    }

    fn draw(&self) -> Result<()> {
        let (target, options) = resolve(self.target.clone().into(), &self.volume, true)?;
        let ImagePath { image, path, .. } = &target;
        let has_path = path != Path::new("/") || ImagePath::split(&self.target).is_some();
        let name = options.name_of(image);
        let subject = Subject { image, looking: looking(&options), options, path, shown: &target };
        let map = map::Map::of(&subject, has_path)?;
        let captions = Captions::new(&name.operand(), &map);
        if let Some(file) = &self.svg {
            self.save(file, &svg::draw(&map, &captions)).map_err(|error| error.about(name))?;
        }
        if self.json {
            print_json(&Json { figures: figures(&map), regions: &map })
        } else if self.svg.is_none() {
            print(|out| terminal::draw(out, &map, &captions))
        } else {
            Ok(())
        }
    }

    fn save(&self, file: &Path, picture: &str) -> Result<()> {
        let failure = |cause| Error::io(format_args!("cannot write {}", file.display()), cause);
        if !is_replaceable(file).map_err(failure)? {
            let message = format!(
                "--svg {} would overwrite something that is no picture; name a new file",
                file.display()
            );
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        std::fs::write(file, picture).map_err(failure)
    }
}

/// Whether `file` is missing, a stream, empty, or an earlier picture.
fn is_replaceable(file: &Path) -> io::Result<bool> {
    let Ok(metadata) = file.metadata() else { return Ok(true) };
    if !metadata.is_file() {
        return Ok(!metadata.file_type().is_block_device());
    }
    let mut head = Vec::new();
    File::open(file)?.take(256).read_to_end(&mut head)?;
    let text = String::from_utf8_lossy(&head);
    let text = text.trim_start_matches('\u{FEFF}').trim_start();
    Ok(head.is_empty() || ["<svg", "<?xml", "<!DOCTYPE svg"].iter().any(|it| text.starts_with(it)))
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    figures: Value,
    /// There can be millions of regions, so each is made only while it is written.
    #[serde(serialize_with = "as_regions")]
    regions: &'a map::Map,
}

fn as_regions<S: Serializer>(map: &map::Map, out: S) -> std::result::Result<S::Ok, S::Error> {
    out.collect_seq(map.regions().map(|(class, bytes)| {
        let (offset, length) = (map.start + bytes.start, bytes.end - bytes.start);
        json!({ "class": captions::name(class), "offset": offset, "length": length })
    }))
}

fn figures(map: &map::Map) -> Value {
    let volume = &map.volume;
    let bytes =
        Class::ALL.map(|class| (captions::name(class).to_owned(), json!(map.bytes_of(class))));
    let worst = map.worst(captions::WORST_COUNT).into_iter().map(|(id, item)| {
        json!({
            "path": volume.owners.path(id),
            "runs": item.runs.len(),
            "bytes": item.cluster_count() * volume.cluster_size,
        })
    });
    let file = map.file.as_ref().map(|file| {
        let run = |it: &std::ops::Range<u64>| json!({ "offset": map.start + it.start, "length": it.end - it.start });
        json!({ "path": file.path, "runs": file.runs.iter().map(run).collect::<Value>() })
    });
    json!({
        "type": volume.format,
        "size": volume.volume_size,
        "cluster_size": volume.cluster_size,
        "clusters": volume.cluster_count(),
        "bytes": serde_json::Map::from_iter(bytes),
        "fragmentation": volume.fragmentation(),
        "damaged_chains": map.damaged_chains(),
        "worst": worst.collect::<Value>(),
        "file": file,
    })
}
