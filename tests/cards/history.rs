//! What happens to a card, as rounds of adding and removing that any driver can carry out.

use fastrand::Rng;

use crate::content::{LINE, content};

pub enum Step {
    MakeDirectory(String),
    /// A directory, and the numbers and names of its new files.
    Add(String, Vec<(usize, String)>),
    Remove(Vec<String>),
    RemoveTree(String),
    /// The file's number, and its old and new path.
    Rename(usize, String, String),
}

pub struct History {
    pub rounds: Vec<Vec<Step>>,
    /// What each file holds, by its number. Directories have numbers too.
    pub contents: Vec<Vec<u8>>,
    /// The paths and numbers of the files that are left. Paths start with a slash.
    pub files: Vec<(String, usize)>,
    directories: Vec<String>,
    removed: Vec<String>,
    random: Rng,
    cluster_size: usize,
    /// At least as much as the directories take.
    directory_bytes: usize,
}

impl History {
    /// Each round fills the card until about `clusters` are in use, and never more.
    pub fn new(random: Rng, cluster_size: usize, clusters: usize) -> Self {
        let mut history = Self {
            rounds: Vec::new(),
            contents: vec![Vec::new()],
            files: Vec::new(),
            directories: vec![String::new()],
            removed: Vec::new(),
            random,
            cluster_size,
            directory_bytes: cluster_size,
        };
        for round in 0..history.random.usize(3..=5) {
            let mut steps = if round == 0 { Vec::new() } else { history.remove_and_rename() };
            steps.extend(history.add(clusters));
            history.rounds.push(steps);
        }
        history
    }

    fn remove_and_rename(&mut self) -> Vec<Step> {
        let mut steps = Vec::new();
        if self.directories.len() > 4 && self.random.bool() {
            let tree = self.directories[self.random.usize(2..self.directories.len())].clone();
            let is_outside = |path: &str| !format!("{path}/").starts_with(&format!("{tree}/"));
            self.directories.retain(|path| is_outside(path));
            self.files.retain(|(path, _)| is_outside(path));
            steps.push(Step::RemoveTree(tree));
        }
        let gone = self.files.extract_if(.., |_| self.random.u32(..3) == 0);
        self.removed = gone.map(|(path, _)| path).collect();
        if !self.removed.is_empty() {
            steps.push(Step::Remove(self.removed.clone()));
        }
        for _ in 0..self.files.len().min(2) {
            let index = self.random.usize(..self.files.len());
            let new = format!("{}/{}", self.any_directory(), self.name());
            self.contents.push(Vec::new());
            let (path, id) = &mut self.files[index];
            steps.push(Step::Rename(*id, std::mem::replace(path, new.clone()), new));
        }
        steps
    }

    fn add(&mut self, clusters: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        for _ in 0..self.random.usize(1..=3) {
            if self.room(clusters) > 4 {
                let path = format!("{}/{}", self.any_directory(), self.name());
                self.contents.push(Vec::new());
                self.directory_bytes += 2 * self.cluster_size;
                self.directories.push(path.clone());
                steps.push(Step::MakeDirectory(path));
            }
        }
        for batches_left in (1..=4).rev() {
            let (directory, mut added) = (self.any_directory(), Vec::new());
            let count = self.random.usize(2..if directory.is_empty() { 6 } else { 20 });
            for files_left in (1..=count).rev() {
                let (name, room) = (self.new_or_reused_name(&directory), self.room(clusters));
                let most = match self.random.u32(..10) {
                    _ if batches_left == 1 && files_left == 1 => room,
                    0..4 => 1,
                    4..8 => self.random.usize(2..8),
                    _ => self.random.usize(..=room / (batches_left + 1)),
                };
                if most > room || room == 0 {
                    break;
                }
                let slack = self.random.usize(..=self.cluster_size - LINE);
                let size = match self.random.u32(..20) {
                    0 if most < 8 => 0,
                    1 | 2 => most * self.cluster_size,
                    _ => (most * self.cluster_size).saturating_sub(slack),
                };
                let id = self.contents.len();
                self.contents.push(content(id, size));
                self.files.push((format!("{directory}/{name}"), id));
                added.push((id, name));
            }
            if !added.is_empty() {
                steps.push(Step::Add(directory, added));
            }
        }
        steps
    }

    fn room(&self, clusters: usize) -> usize {
        let sizes = self.files.iter().map(|(_, id)| self.contents[*id].len());
        let used = sizes.chain([self.directory_bytes]).map(|it| it.div_ceil(self.cluster_size));
        clusters.saturating_sub(used.sum())
    }

    fn any_directory(&mut self) -> String {
        self.random.choice(&self.directories).unwrap().clone()
    }

    /// A name that comes back makes a stale entry the twin of a live one.
    fn new_or_reused_name(&mut self, directory: &str) -> String {
        let new = self.name();
        let is_here = |path: &String| path.rsplit_once('/').unwrap().0 == directory;
        match self.removed.iter().position(is_here).filter(|_| self.random.u32(..4) == 0) {
            Some(index) => self.removed.swap_remove(index)[directory.len() + 1..].to_owned(),
            None => new,
        }
    }

    /// Each starts with the next number, so that no driver has to draw lots for a short name.
    fn name(&mut self) -> String {
        let id = self.contents.len();
        let name = match self.random.u32(..6) {
            0 | 1 => format!("{id:04}IMG.JPG"),
            2 => format!("{id:04}low.txt"),
            3 => format!("{id:04} Größe.dat"),
            _ => format!("{id:04} A {}long name.data", "very ".repeat(self.random.usize(..9))),
        };
        self.directory_bytes += 32 * (3 + name.len() / 13);
        name
    }
}
