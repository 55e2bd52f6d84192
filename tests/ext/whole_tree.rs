//! All that a volume gives, for the rule that no error means nothing left out or made up.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use userfat::{ErrorKind, Volume};

use crate::support::Image;

#[derive(Default, PartialEq)]
pub struct WholeTree {
    /// Each path with the content of its file or the target of its link.
    pub items: BTreeMap<PathBuf, Vec<u8>>,
    pub errors: Vec<String>,
}

impl WholeTree {
    /// Each name is opened through a second volume, which has not seen the listing.
    pub fn of(image: &Path) -> Self {
        let mut tree = Self::default();
        match Volume::open(image).and_then(|one| Ok([one, Volume::open(image)?])) {
            Ok(volumes) => tree.add(&volumes, Path::new("/")),
            Err(error) => tree.errors.push(error.to_string()),
        }
        tree
    }

    fn add(&mut self, volumes: &[Volume; 2], directory: &Path) {
        let entries = match volumes[0].read_dir(directory) {
            Ok(_) if directory.iter().count() > 6 => return self.errors.push("a circle".into()),
            Ok(entries) => entries,
            Err(error) => return self.errors.push(error.to_string()),
        };
        for entry in entries {
            if let Err(error) = entry.and_then(|it| self.add_item(volumes, it.path())) {
                assert_ne!(error.kind(), ErrorKind::NotFound, "listed, but denied: {error}");
                self.errors.push(error.to_string());
            }
        }
    }

    fn add_item(&mut self, volumes: &[Volume; 2], path: PathBuf) -> userfat::Result<()> {
        let metadata = volumes[1].symlink_metadata(&path)?;
        let mut content = Vec::new();
        if metadata.is_dir() {
            self.add(volumes, &path);
        } else if metadata.is_symlink() {
            content = volumes[1].read_link(&path)?.into_os_string().into_encoded_bytes();
        } else if metadata.is_file() && metadata.len() < 1 << 20 {
            content = volumes[1].read(&path)?;
        }
        self.items.insert(path, content);
        Ok(())
    }
}

/// Rescues into `out`. Returns the status, and each path with its origin and its rating.
pub fn rescue(image: &Image) -> (i32, BTreeMap<String, String>) {
    let outcome = image.try_sh("rm -rf out; userfat rescue disk.img --to out --json");
    println!("{}", outcome.stderr);
    let rows: Vec<serde_json::Value> = serde_json::from_str(&outcome.stdout).unwrap();
    let entry = |row: &serde_json::Value| {
        let [path, origin, content] =
            ["path", "origin", "content"].map(|it| row[it].as_str().unwrap());
        (path.to_owned(), format!("{origin} {content}"))
    };
    (outcome.status, rows.iter().map(entry).collect())
}
