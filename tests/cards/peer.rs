//! `fsck.fat` and `fsck.exfat`, on a file in memory that is brought back to the sound card each time.

use std::cell::Cell;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tempfile::NamedTempFile;

use crate::card::Card;
use crate::recorder::{SECTOR, Sector};
use crate::shape::Format;
use crate::support::sh;

pub struct Peer<'a> {
    card: &'a Card,
    program: String,
    file: NamedTempFile,
    /// How often it was ended by a signal.
    pub deaths: Cell<usize>,
}

impl<'a> Peer<'a> {
    pub fn new(card: &'a Card) -> Self {
        let name = if card.shape.format == Format::Exfat { "fsck.exfat" } else { "fsck.fat" };
        let program = sh(Path::new("/"), &format!("command -v {name}")).trim().to_owned();
        let file = NamedTempFile::new_in("/dev/shm").unwrap();
        file.as_file().write_all_at(&card.image, 0).unwrap();
        Self { card, program, file, deaths: Cell::new(0) }
    }

    /// Repairs the card with `damage`, and returns all that then differs from the sound card.
    pub fn repair(&self, damage: &[Sector]) -> Vec<Sector> {
        self.write(damage);
        self.run(if self.card.shape.format == Format::Exfat { "-y" } else { "-a" });
        let changes = differences(self.file.as_file(), &self.card.image);
        self.restore(&changes);
        changes
    }

    /// What it has to say of the card with `changes`. It can complain and still exit 0.
    pub fn complaint(&self, changes: &[Sector]) -> Option<String> {
        self.write(changes);
        let (succeeded, output) = self.run("-n");
        self.restore(changes);
        let summary = format!("{}: ", self.file.path().display());
        let harmless = [
            "fsck.fat ",
            "exfatprogs version",
            "Warning: Filesystem is FAT32",
            "  but has only",
            "  This may lead to problems",
            &summary,
        ];
        let is_said = |line: &&str| !harmless.iter().any(|start| line.starts_with(start));
        let said = Vec::from_iter(output.lines().filter(is_said).take(4));
        (!succeeded || !said.is_empty()).then(|| said.join(" | "))
    }

    fn run(&self, flag: &str) -> (bool, String) {
        let mut command = Command::new(&self.program);
        command.arg(flag).arg(self.file.path()).env_clear().stdin(Stdio::null());
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // This ends a peer that loops. It fails only for one that has ended already.
        let seconds = Rlimit { current: Some(10), maximum: Some(10) };
        prlimit(Some(Pid::from_child(&child)), Resource::Cpu, seconds).ok();
        let output = child.wait_with_output().unwrap();
        self.deaths.update(|count| count + usize::from(output.status.code().is_none()));
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        (output.status.success(), text)
    }

    fn write(&self, sectors: &[Sector]) {
        for (at, bytes) in sectors {
            self.file.as_file().write_all_at(&bytes[..], *at as u64).unwrap();
        }
    }

    fn restore(&self, sectors: &[Sector]) {
        for &(at, _) in sectors {
            self.file.as_file().write_all_at(&self.card.image[at..][..SECTOR], at as u64).unwrap();
        }
    }
}

fn differences(file: &File, image: &[u8]) -> Vec<Sector> {
    const PIECE: usize = 64 << 10;
    let (mut changes, mut buffer) = (Vec::new(), vec![0; PIECE]);
    for (old, start) in image.chunks(PIECE).zip((0..).step_by(PIECE)) {
        let new = &mut buffer[..old.len()];
        file.read_exact_at(new, start as u64).unwrap();
        if new != old {
            let sectors = (start..).step_by(SECTOR).zip(new.as_chunks::<SECTOR>().0);
            let changed = sectors.filter(|(at, bytes)| !image[*at..].starts_with(*bytes));
            changes.extend(changed.map(|(at, bytes)| (at, Arc::new(*bytes))));
        }
    }
    changes
}
