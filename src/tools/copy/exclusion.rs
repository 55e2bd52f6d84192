//! The patterns of `--exclude`, which are read as rsync reads them.

use std::path::Path;

use crate::driver::upcase::upper;
use crate::error::{Error, ErrorKind, Result};
use crate::text::from_windows;
use crate::tools::wildcard::{PathPattern, Wildcard};

pub(crate) struct Exclusion {
    as_typed: PathPattern,
    in_any_case: PathPattern,
    is_for_directories: bool,
    /// A backslash may quote a character or divide a path. A mirror must spare what either means.
    as_on_windows: Option<Box<Self>>,
}

impl Exclusion {
    pub fn new(text: &str) -> Result<Self> {
        let refuse =
            |why| Err(Error::new(ErrorKind::InvalidInput, format!("--exclude {text:?} {why}")));
        if text.split('/').all(|name| matches!(name, "" | ".")) {
            return refuse("names nothing in the directory");
        } else if text.contains("::/") || text.contains("::\\") {
            return refuse("names an image; give only the path from the source down");
        }
        let pattern = text.strip_prefix('.').filter(|rest| rest.starts_with('/')).unwrap_or(text);
        Ok(Self {
            as_typed: PathPattern::new(pattern, std::convert::identity),
            in_any_case: PathPattern::new(pattern, upper),
            is_for_directories: text.ends_with('/'),
            as_on_windows: from_windows(text).and_then(|it| Self::new(&it).ok()).map(Box::new),
        })
    }

    pub fn matches(&self, relative_path: &Path, is_directory: bool, ignores_case: bool) -> bool {
        let names = relative_path.iter().rev().map(|name| name.to_string_lossy());
        let pattern = if ignores_case { &self.in_any_case } else { &self.as_typed };
        let is_match = (is_directory || !self.is_for_directories)
            && pattern.matches(names, |wildcard: &Wildcard, name| wildcard.matches(&name));
        let other = self.as_on_windows.as_ref();
        is_match || other.is_some_and(|it| it.matches(relative_path, is_directory, ignores_case))
    }
}
