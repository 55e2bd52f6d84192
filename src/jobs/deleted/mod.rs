//! What a volume's tree does not lead to, and how much of it can be had back: deleted files, lost
//! ones, and those of an earlier volume.
//!
//! Reading order:
//!
//! 1. `items`: what is found, and what is left of it.
//! 2. `search`: how a format is asked for that.
//! 3. `file_types`: whether content starts as its name promises.

mod file_types;
mod items;
mod search;

pub(crate) use file_types::starts_as_named;
pub(crate) use items::{
    ClusterState, Condition, DeletedContent, DeletedFiles, FoundItem, NameState,
};
pub(crate) use search::{Finds, Search, SearchRequest};
