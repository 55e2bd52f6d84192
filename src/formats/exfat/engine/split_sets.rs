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
use crate::cluster::engine::{Engine, SplitRecords, Unwritten};
use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};
use crate::formats::exfat::layout::set::is_split;

/// Making room can grow a directory whose own set is split, and so on up. This bounds the stack.
const MAX_MOVES_UNDER_WAY: u32 = 64;

impl SplitRecords for ExFat {
    /// The node stays filed under its old first slot, so it keeps its position in a listing.
    fn move_split_record(engine: &mut Engine<ExFat>, id: NodeId) -> Result<()> {
        let Some(place) = engine.nodes.get(id)?.place() else { return Ok(()) };
        let old = engine.nodes.entry_at(place)?.slots.clone();
        if !is_split(Slot(old.start)) {
            return Ok(());
        }
        let Some(new) = engine.room_in(place.parent, old.len() as u32)? else { return Ok(()) };
        // What is pending goes to the original, so that the copy is exact.
        engine.close_plan();
        let from = engine.slot_spans(place.parent, old.clone())?;
        let to = engine.slot_spans(place.parent, new.clone())?;
        let entry = engine.nodes.entry_at_mut(place)?;
        entry.slots = new;
        engine.pending.plan.add_set(&to, &entry.stored.set);
        engine.pending.plan.remove_set(&from);
        engine.claims.moved(entry.stored.set.stream.allocation().first);
        let Slot(filed_under) = place.slot;
        engine.nodes.directory_mut(place.parent)?.retire_slots(filed_under + 1..old.end);
        engine.changed(place.parent, Unwritten::Nothing)?;
        engine.close_plan_in_order();
        Ok(())
    }
}

impl Engine<ExFat> {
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
