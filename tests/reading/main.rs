//! Reading a damaged FAT or exFAT volume: a reader gets all that is there, and says what is not.
//!
//! `USERFAT_CARDS=N` copies N damaged cards of each type, and `USERFAT_CARD_SEED=N` just that one.

#[path = "../crash/recorder.rs"]
pub mod recorder;
#[path = "../crash/shape.rs"]
pub mod shape;
#[path = "../support/mod.rs"]
pub mod support;

#[path = "../cards/card.rs"]
pub mod card;
#[path = "../cards/content.rs"]
pub mod content;
#[path = "../cards/damage.rs"]
pub mod damage;
#[path = "../cards/history.rs"]
pub mod history;
#[path = "../cards/reader.rs"]
pub mod reader;

mod copies;
mod listings;
mod opening;
