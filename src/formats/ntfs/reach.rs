//! Which blocks of an index its tree leads to, and whether a descent finds each name.
//!
//! The tree and the bitmap should name the same blocks. Where they differ, either may be right, so
//! a listing takes the blocks of both.

use std::sync::Arc;

use rangemap::RangeSet;

use super::directory::{Directory, Reach};
use super::layout::index::IndexNode;
use crate::error::{Error, Result, damaged};

/// A node's names belong between these two.
type Bounds = [Option<Vec<u16>>; 2];

impl Directory<'_> {
    /// It reads the whole index, once while that stays in the cache.
    pub fn reach(&self) -> &Reach {
        self.index.reach.get_or_init(|| self.walk())
    }

    fn walk(&self) -> Reach {
        let mut reach = Reach { blocks: RangeSet::new(), is_searchable: true, flaw: None };
        let mut waiting = Vec::new();
        self.visit(&mut reach, &self.index.root, Bounds::default(), &mut waiting);
        while let Some((vcn, bounds)) = waiting.pop() {
            match self.enter(&mut reach, vcn) {
                Ok(node) => self.visit(&mut reach, &node, bounds, &mut waiting),
                Err(flaw) => reach.note(flaw),
            }
        }
        for bit in self.marked_blocks(0..u64::MAX) {
            if !reach.blocks.contains(&bit) {
                let node = self.block(self.vcn_of(bit));
                reach.is_searchable &= node.as_ref().is_ok_and(|it| it.entries.is_empty());
                node.and_then(|it| self.check_node(&it)).unwrap_or_else(|flaw| reach.note(flaw));
            }
        }
        reach
    }

    fn enter(&self, reach: &mut Reach, vcn: u64) -> Result<Arc<IndexNode>> {
        let (node, bit) = (self.block(vcn)?, self.bit_of(vcn));
        if self.vcn_of(bit) != vcn || reach.blocks.contains(&bit) {
            return Err(self.flaw(format!("its index leads to the block at VCN {vcn} twice")));
        }
        reach.blocks.insert(bit..bit + 1);
        Ok(node)
    }

    fn visit(
        &self,
        reach: &mut Reach,
        node: &IndexNode,
        bounds: Bounds,
        waiting: &mut Vec<(u64, Bounds)>,
    ) {
        self.check_node(node).unwrap_or_else(|flaw| reach.note(flaw));
        let names = node.entries.iter().map(|entry| Some(&entry.key.name));
        let edges = Vec::from_iter(
            [bounds[0].as_ref()].into_iter().chain(names).chain([bounds[1].as_ref()]),
        );
        for (place, pair) in edges.windows(2).enumerate().rev() {
            if let [Some(low), Some(high)] = pair {
                reach.is_searchable &= self.upcase.collate(low, high).is_lt();
            }
            let child = node.child_before(place);
            waiting.extend(child.map(|vcn| (vcn, [pair[0].cloned(), pair[1].cloned()])));
        }
    }

    fn check_node(&self, node: &IndexNode) -> Result<()> {
        node.flaw
            .as_ref()
            .map_or(Ok(()), |flaw| Err(self.flaw(format!("a node of its index: {flaw}"))))
    }

    pub fn flaw(&self, what: impl Into<String>) -> Error {
        damaged(what).about(self.index.number)
    }
}

impl Reach {
    fn note(&mut self, flaw: Error) {
        self.is_searchable = false;
        self.flaw.get_or_insert_with(|| (flaw.kind(), flaw.to_string()));
    }
}
