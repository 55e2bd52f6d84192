//! Resizing a volume, and with it its partition and its image file. The volume itself is the job of
//! its format.
//!
//! All that can be refused is refused before the first write. What is around a volume grows before it
//! and shrinks after it, so the volume lies within it at every moment.
//!
//! Reading order:
//!
//! 1. `container`: what is around a volume, how much room it has, and how it follows.
//! 2. `job`: the order of a resize.
//! 3. `start`: the public calls, which find the volume and lock its disk.

mod container;
mod job;
mod start;

pub(crate) use job::Outcome;
pub(crate) use start::resize_with_progress;
pub use start::{NewSize, Resized, resize, resize_device};
