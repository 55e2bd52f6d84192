//! Looking at a file without copying it: for a dry run, or while it waits for a mirror's deletions.

use std::path::Path;

use super::copier::{Copier, Transfer};
use super::item::Item;
use super::options::Change;
use super::source::Source;
use crate::error::Result;

impl Copier<'_> {
    /// Tells what a copy would do about a file in place of `old`.
    pub(super) fn preview_file(
        &mut self,
        transfer: &Transfer<'_>,
        old: Option<&Item>,
    ) -> Result<()> {
        let Transfer { item, from, to, .. } = *transfer;
        let Some(old) = old else {
            self.open(item, from)?;
            self.tell(Change::Create, to, false);
            return Ok(());
        };
        if !self.may_replace(transfer, old)? {
            return Ok(());
        } else if !self.has_content_of(old, transfer)? {
            self.tell(Change::Replace, to, false);
        } else if self.new_metadata(item, Some(old)).would_change(old) {
            self.tell(Change::Touch, to, false);
        }
        Ok(())
    }

    fn has_content_of(&mut self, old: &Item, transfer: &Transfer<'_>) -> Result<bool> {
        let Transfer { item, from, to, .. } = *transfer;
        Ok(match self.open(item, from)? {
            Source::Link(target) => to.read_link().is_ok_and(|it| it.as_os_str() == target),
            Source::Special(_) => !matches!(old, Item::Host(it) if it.is_file()),
            _ if old.size() != item.size() || old.special_kind().is_some() => false,
            mut source => {
                let may_go_on = || (self.options.check_interrupt)().is_ok();
                let is_equal = old
                    .open(to)
                    .is_ok_and(|mut it| source.equals(&mut self.buffer, &mut it, may_go_on));
                // A source that cannot be read must not pass for one that differs.
                if !is_equal {
                    self.read_through(item, from)?;
                }
                is_equal
            }
        })
    }

    /// Fails unless all of a source can be read.
    pub(super) fn read_through(&mut self, item: &Item, from: &Path) -> Result<()> {
        let (mut source, check_interrupt) = (self.open(item, from)?, self.options.check_interrupt);
        let nowhere = &mut std::io::sink();
        source.copy_to(&mut self.buffer, from, (nowhere, from), item.size(), &mut |_| {
            check_interrupt()
        })
    }
}
