//! What one command knows while it copies, and how it ends.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::buffer::CopyBuffer;
use super::folder::Folder;
use super::hard_links::HardLinks;
use super::item::{FileId, Item};
use super::job::{Job, Names};
use super::ledger::{Ledger, Scope};
use super::metadata::{Losses, NewMetadata};
use super::options::{Change, CopyOptions, Event};
use super::read_ahead::ReadAhead;
use super::replacing::{Action, Replacements, Step};
use super::stream::Input;
use crate::error::Result;
use crate::vfs::Node;

pub(crate) struct Copier<'a> {
    pub(super) options: CopyOptions,
    pub(super) observe: &'a mut dyn FnMut(Event<'_>),
    pub(super) buffer: CopyBuffer,
    pub(super) hard_links: HardLinks,
    pub(super) read_ahead: ReadAhead,
    pub(super) replacements: Replacements,
    /// The files of the host that are written in place. None is for two of its names.
    pub(super) overwritten: HashSet<FileId>,
    /// The names of all jobs, and those written so far.
    pub(super) top: Names,
    /// The number of the present job, and what has been read for it already.
    pub(super) job: usize,
    pub(super) input: Option<&'a Input>,
    /// The jobs that have left something out.
    pub(super) incomplete: HashSet<usize>,
    /// What the present job of a move has copied from the host, as it was then.
    pub(super) copied: Vec<(PathBuf, fs::Metadata)>,
    /// How the patterns of `--exclude` see the source of the present job.
    pub(super) scope: Scope,
    pub(super) target_ignores_case: bool,
    pub(super) ledger: Ledger,
    /// The directories that `--parents` has made. They get their metadata after the last job.
    pub(super) parents: Vec<(Folder, NewMetadata, PathBuf)>,
    /// The sources of a mirror. Holding a node keeps its id valid.
    pub(super) sources: HashMap<FileId, Option<Node>>,
    pub(super) has_failed: bool,
    /// Whether a mirror's deletions are still to come, so that a source can wait for them.
    pub(super) may_postpone: bool,
    /// The paths of the sources that wait, for room or for their name.
    pub(super) postponed: BTreeSet<PathBuf>,
}

/// A directory that is being filled.
pub(super) struct Target {
    pub folder: Folder,
    pub names: Names,
    pub new_metadata: Option<NewMetadata>,
    /// Whether the user has chosen the new name, and it is not just that of the source.
    pub is_name_typed: bool,
    /// Whether it has not been made. Then `folder` is a directory above it, and nothing is written.
    pub is_absent: bool,
    /// Its number in the ledger, if one is kept.
    pub number: Option<usize>,
}

/// One item that is being copied, with its two paths and its new name.
#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    pub item: &'a Item,
    pub from: &'a Path,
    pub to: &'a Path,
    pub name: &'a OsStr,
}

impl<'a> Copier<'a> {
    pub fn new(options: CopyOptions, jobs: &[Job], observe: &'a mut dyn FnMut(Event<'_>)) -> Self {
        Self {
            may_postpone: options.flags.deletes,
            options,
            observe,
            buffer: CopyBuffer::new(),
            hard_links: HardLinks::default(),
            read_ahead: ReadAhead::default(),
            replacements: Replacements::default(),
            overwritten: HashSet::new(),
            top: Names::of(jobs.iter().filter_map(|job| job.name)),
            job: 0,
            input: None,
            incomplete: HashSet::new(),
            copied: Vec::new(),
            scope: Scope::default(),
            target_ignores_case: jobs.first().is_some_and(|job| job.to.ignores_case()),
            ledger: Ledger::default(),
            parents: Vec::new(),
            sources: HashMap::new(),
            has_failed: false,
            postponed: BTreeSet::new(),
        }
    }

    /// Notes that a source has got no job, so that a mirror deletes nothing.
    pub fn note_missing_source(&mut self) {
        self.has_failed = true;
    }

    pub(super) fn tell(&mut self, change: Change, path: &Path, is_dir: bool) {
        (self.observe)(Event::Changed { change, path, is_dir });
    }

    /// Whether `--exclude` names what is at `path` below the top of `scope`.
    pub(super) fn excludes(&self, scope: &Scope, path: &Path, is_dir: bool) -> bool {
        let mut exclusions = self.options.exclusions.iter();
        exclusions.any(|it| it.matches(&scope.path.join(path), is_dir, scope.ignores_case))
    }

    pub(super) fn note(&mut self, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.has_failed = true;
            self.incomplete.insert(self.job);
            (self.observe)(Event::Failed(error));
        }
    }

    /// Reports what a copy that is otherwise whole lacks.
    pub(super) fn note_losses(&mut self, losses: Losses, path: &Path) {
        self.note(losses.into_result().map_err(|error| error.about(path.display())));
    }

    /// Ends a transfer to a volume, or to this path `on_host`.
    pub(super) fn note_copied(&mut self, transfer: &Transfer<'_>, on_host: Option<&Path>) {
        let Transfer { item, from, to, .. } = *transfer;
        if on_host.is_none() && self.options.flags.preserved.xattrs && self.input.is_none() {
            self.note_losses(Losses::on_volume(item, from), from);
        }
        match (item, on_host) {
            _ if !self.options.is_move => {}
            (Item::Host(metadata), _) => self.copied.push((from.into(), metadata.clone())),
            (_, Some(path)) => self.replacements.flush.add_name(path),
            (_, None) => {}
        }
        (self.observe)(Event::Done { from, to });
    }

    /// Has something done to `path` once all earlier copies on the host are on the medium.
    pub(super) fn defer(&mut self, path: PathBuf, shown: &Path, action: Action, size: u64) {
        let step = Step { job: self.job, path, shown: shown.into(), action };
        if self.replacements.push(step, size) {
            self.settle();
        }
    }

    pub(super) fn settle(&mut self) {
        for (job, error) in self.replacements.settle() {
            self.has_failed = true;
            self.incomplete.insert(job);
            (self.observe)(Event::Failed(error));
        }
    }

    pub(super) fn new_metadata(&self, item: &Item, existing: Option<&Item>) -> NewMetadata {
        let CopyOptions { flags, latest, time, .. } = self.options;
        NewMetadata::of(item, existing, flags.preserved, latest).dated(time)
    }
}
