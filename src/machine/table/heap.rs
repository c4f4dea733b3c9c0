//! A four-way heap of times that records where each of its nodes is, so any can be moved.

use super::{reserve_one, trim};
use crate::machine::time::Time;

const WAYS: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) at: Time,
    /// Breaks ties, in favour of the older key.
    pub(super) age: u32,
    pub(super) entry: u32,
}

impl Node {
    #[inline]
    fn rank(&self) -> u128 {
        (u128::from(self.at.0) << 64) + u128::from(self.age)
    }
}

/// An entry's place is its position times two, plus `side`.
pub(super) struct Heap {
    pub(super) nodes: Vec<Node>,
    side: u32,
}

impl Heap {
    pub(super) fn new(side: u32) -> Self {
        Self { nodes: Vec::new(), side }
    }

    #[inline]
    pub(super) fn push(&mut self, node: Node, places: &mut [u32]) {
        reserve_one(&mut self.nodes);
        self.nodes.push(node);
        self.replace(self.nodes.len() - 1, node, places);
    }

    pub(super) fn remove(&mut self, position: usize, places: &mut [u32]) -> Node {
        let removed = self.nodes.swap_remove(position);
        if let Some(&moved) = self.nodes.get(position) {
            self.replace(position, moved, places);
        }
        trim(&mut self.nodes);
        removed
    }

    /// Puts `node` in place of the one at `position`, and moves it to where it belongs.
    pub(super) fn replace(&mut self, mut position: usize, node: Node, places: &mut [u32]) {
        let rank = node.rank();
        while let Some(next) =
            self.parent_after(position, rank).or_else(|| self.child_before(position, rank))
        {
            self.put(position, self.nodes[next], places);
            position = next;
        }
        self.put(position, node, places);
    }

    #[inline]
    fn parent_after(&self, position: usize, rank: u128) -> Option<usize> {
        Some(position.checked_sub(1)? / WAYS).filter(|&parent| self.nodes[parent].rank() > rank)
    }

    #[inline]
    fn child_before(&self, position: usize, rank: u128) -> Option<usize> {
        let first = position * WAYS + 1;
        let children = self.nodes.get(first..)?.iter().take(WAYS).map(Node::rank).zip(first..);
        children.min_by_key(|child| child.0).filter(|child| child.0 < rank).map(|child| child.1)
    }

    #[inline]
    fn put(&mut self, position: usize, node: Node, places: &mut [u32]) {
        self.nodes[position] = node;
        places[node.entry as usize] = position as u32 * 2 + self.side;
    }
}
