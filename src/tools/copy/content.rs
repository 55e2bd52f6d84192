//! Opening the source of one file, and filling its copy.

use std::io::Seek;
use std::path::Path;

use super::copier::{Copier, Transfer};
use super::folder::NewFile;
use super::item::{Item, host_error};
use super::metadata::NewMetadata;
use super::options::Event;
use super::source::Source;
use crate::error::{Error, Result};

impl Copier<'_> {
    pub(super) fn open(&mut self, item: &Item, path: &Path) -> Result<Source> {
        let opened = if let Some(input) = self.input {
            let file = input.file.try_clone().and_then(|mut it| it.rewind().map(|()| it));
            file.map(|file| Source::Host(Box::new(file))).map_err(host_error)
        } else {
            let content = self.read_ahead.content(path);
            content.map_or_else(|| Source::open(item, path), |it| Ok(Source::Bytes(it)))
        };
        opened.map_err(|error| error.about(path.display()))
    }

    /// Gives a new file its content and its metadata.
    pub(super) fn write(
        &mut self,
        transfer: &Transfer<'_>,
        (mut file, new_metadata): (NewFile, &NewMetadata),
        source: Source,
        must_be_flushed: bool,
    ) -> Result<()> {
        let about_target = |error: Error| error.about(transfer.to.display());
        self.fill(transfer, &mut file, source)?;
        let (losses, on_host) = file.finish(new_metadata).map_err(about_target)?;
        if let Some(file) = on_host.filter(|_| must_be_flushed) {
            self.replacements.flush.add(file).map_err(host_error).map_err(about_target)?;
        }
        self.note_losses(losses, transfer.to);
        Ok(())
    }

    pub(super) fn fill(
        &mut self,
        Transfer { item, from, to, .. }: &Transfer<'_>,
        file: &mut NewFile,
        mut source: Source,
    ) -> Result<()> {
        let size = if item.special_kind().is_some() { 0 } else { item.size() };
        file.reserve(size).map_err(|error| error.about(to.display()))?;
        (self.observe)(Event::Starting(size));
        // What has been read ahead is whole after one write, which leaves nothing to interrupt.
        let is_one_write = matches!(source, Source::Bytes(_));
        let mut progress = |bytes| {
            (self.observe)(Event::Advanced(bytes));
            if is_one_write { Ok(()) } else { (self.options.check_interrupt)() }
        };
        match (&mut source, file) {
            (Source::Volume(source), NewFile::Host(target)) => {
                self.buffer.copy_sparse((source, from), (target, to), size, progress)
            }
            (source, NewFile::Host(target)) => {
                source.copy_to(&mut self.buffer, from, (target, to), size, &mut progress)
            }
            (source, NewFile::Volume(_, target)) => {
                source.copy_to(&mut self.buffer, from, (target, to), size, &mut progress)
            }
            (_, NewFile::Special(_)) => Ok(()),
        }
    }
}
