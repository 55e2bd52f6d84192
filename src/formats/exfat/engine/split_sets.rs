//! A set is *split* if its File entry fills the last slot of a sector. Its checksum is then in one
//! sector and its size in the next, and no order of writes keeps the two in agreement.
//!
//! We make no such sets, but other systems do. Before its Stream Extension changes, a split set is
//! moved: an exact copy is written, and then the original is deleted. With no room for that it is
//! changed in place, and a crash may leave a wrong checksum, which a dirty volume excuses. It is never
//! given to another file in place: such a rename or exchange fails for lack of room.

use std::ops::Range;

use super::state::ExFat;
use crate::cluster::Slot;
use crate::cluster::engine::{Engine, Unwritten};
use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};
use crate::formats::exfat::layout::set::is_split;

/// Making room can grow a directory whose own set is split, and so on up. This bounds the stack.
const MAX_MOVES_UNDER_WAY: u32 = 64;

impl Engine<ExFat> {
    /// The node stays filed under its old first slot, so it keeps its position in a listing.
    pub(super) fn move_if_split(&mut self, id: NodeId) -> Result<()> {
        let Some(place) = self.nodes.get(id)?.place() else { return Ok(()) };
        let old = self.nodes.entry_at(place)?.slots.clone();
        if !is_split(Slot(old.start)) {
            return Ok(());
        }
        let Some(new) = self.room_in(place.parent, old.len() as u32)? else { return Ok(()) };
        // What is pending goes to the original, so that the copy is exact.
        self.close_plan();
        let from = self.slot_spans(place.parent, old.clone())?;
        let to = self.slot_spans(place.parent, new.clone())?;
        let entry = self.nodes.entry_at_mut(place)?;
        entry.slots = new;
        self.pending.plan.add_set(&to, &entry.stored.set);
        self.pending.plan.remove_set(&from);
        self.claims.moved(entry.stored.set.stream.allocation().first);
        let Slot(filed_under) = place.slot;
        self.nodes.directory_mut(place.parent)?.retire_slots(filed_under + 1..old.end);
        self.changed(place.parent, Unwritten::Nothing)?;
        self.close_plan_in_order();
        Ok(())
    }

    fn room_in(&mut self, directory: NodeId, count: u32) -> Result<Option<Range<u32>>> {
        if self.format.moves_under_way == MAX_MOVES_UNDER_WAY {
            return Ok(None);
        }
        self.format.moves_under_way += 1;
        let taken = self.prepare_directory(directory);
        let taken = taken.and_then(|()| self.take_slots(directory, count));
        self.format.moves_under_way -= 1;
        match taken {
            Err(error) if error.kind() == ErrorKind::StorageFull => Ok(None),
            taken => taken.map(Some),
        }
    }
}
