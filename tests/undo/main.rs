//! A repair is tried before it is written, can be seen without being written, and can be undone.

#[path = "../support/mod.rs"]
pub mod support;

#[path = "../crash/recorder.rs"]
#[expect(dead_code, reason = "it takes only a part of what the crash tests have")]
mod recorder;

mod cards;
mod interrupted;
mod keeping;
mod refusals;
mod seeing;
