//! The patterns of `--exclude`, which are read as rsync reads them.

use std::path::Path;

use crate::driver::upcase::upper;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::wildcard::{PathPattern, Wildcard};

pub(crate) struct Exclusion {
    as_typed: PathPattern,
    in_any_case: PathPattern,
    is_for_directories: bool,
}

impl Exclusion {
    pub fn new(text: &str) -> Result<Self> {
        if text.split('/').all(|name| matches!(name, "" | ".")) {
            let message = format!("--exclude {text:?} names nothing in the directory");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let pattern = text.strip_prefix('.').filter(|rest| rest.starts_with('/')).unwrap_or(text);
        Ok(Self {
            as_typed: PathPattern::new(pattern, std::convert::identity),
            in_any_case: PathPattern::new(pattern, upper),
            is_for_directories: text.ends_with('/'),
        })
    }

    pub fn matches(&self, relative_path: &Path, is_directory: bool, ignores_case: bool) -> bool {
        let names = relative_path.iter().rev().map(|name| name.to_string_lossy());
        let pattern = if ignores_case { &self.in_any_case } else { &self.as_typed };
        (is_directory || !self.is_for_directories)
            && pattern.matches(names, |wildcard: &Wildcard, name| wildcard.matches(&name))
    }
}
