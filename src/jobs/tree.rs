//! The files and directories of a whole volume as one flat list, in which each names its parent.
//!
//! Paths are built only when they are needed, since all those of a deep tree would not fit in memory.

/// The index of an item in its list. The root is first, and a directory comes before what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ItemId(pub usize);

impl ItemId {
    pub const ROOT: Self = Self(0);
}

/// A file or a directory in such a list.
pub(crate) trait TreeItem {
    fn name(&self) -> &str;

    /// The directory that it is in. The root is its own.
    fn parent(&self) -> ItemId;
}

/// What a list of items can tell.
pub(crate) trait Tree<T> {
    fn with_ids<'a>(&'a self) -> impl Iterator<Item = (ItemId, &'a T)>
    where
        T: 'a;

    /// The item and the directories that it is in, from the inside out and without the root.
    fn ancestry(&self, id: ItemId) -> impl Iterator<Item = ItemId>;

    /// The path from the root, such as `/DCIM/100CANON`.
    fn path(&self, id: ItemId) -> String;
}

impl<T: TreeItem> Tree<T> for [T] {
    fn with_ids<'a>(&'a self) -> impl Iterator<Item = (ItemId, &'a T)>
    where
        T: 'a,
    {
        self.iter().enumerate().map(|(index, item)| (ItemId(index), item))
    }

    fn ancestry(&self, id: ItemId) -> impl Iterator<Item = ItemId> {
        std::iter::successors(Some(id), |id| Some(self[id.0].parent()))
            .take_while(|&id| id != ItemId::ROOT)
    }

    fn path(&self, id: ItemId) -> String {
        let mut names: Vec<_> = self.ancestry(id).map(|id| self[id.0].name()).collect();
        names.reverse();
        format!("/{}", names.join("/"))
    }
}
