//! The networks that are searched. Each has one pool, of which every node may ask for anything.

use std::sync::Arc;

use mdo_model::Problem;

use crate::escrow::guard::tests::terms;
use crate::identity::Name;

#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub name: &'static str,
    pub links: &'static [[usize; 2]],
    /// By node. Amounts are whole units, and each further unit multiplies the states.
    pub supplies: &'static [u8],
}

pub const PAIR: Layout = Layout {
    name: "a pair",
    links: &[[0, 1]],
    supplies: &[1, 0],
};
pub const LINE: Layout = Layout {
    name: "a line of three",
    links: &[[0, 1], [1, 2]],
    supplies: &[1, 0, 0],
};
pub const TRIANGLE: Layout = Layout {
    name: "a triangle",
    links: &[[0, 1], [1, 2], [0, 2]],
    supplies: &[1, 0, 0],
};
/// A loan from one absent provider can meet a debt to an absent user of the other.
pub const LINE_OF_FOUR: Layout = Layout {
    name: "a line of four",
    links: &[[0, 1], [1, 2], [2, 3]],
    supplies: &[1, 0, 1, 0],
};
/// A loan can pass through two absent nodes.
pub const RING_OF_FIVE: Layout = Layout {
    name: "a ring of five",
    links: &[[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]],
    supplies: &[2, 0, 1, 0, 0],
};

/// A spanning tree of some nodes, in which every node comes after its parent.
pub type Tree = Vec<Branch>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Branch {
    pub node: usize,
    pub parent: Option<usize>,
}

pub fn node_name(node: usize) -> Name {
    format!("n{node}").into()
}

impl Layout {
    pub fn size(&self) -> usize {
        self.supplies.len()
    }

    pub fn supply(&self) -> u8 {
        self.supplies.iter().sum()
    }

    pub fn neighbors(&self, node: usize) -> impl Iterator<Item = usize> {
        let is_linked = move |other: &usize| {
            self.links.contains(&[node, *other]) || self.links.contains(&[*other, node])
        };
        (0..self.size()).filter(is_linked)
    }

    pub fn terms(&self, node: usize) -> Arc<Problem> {
        Arc::new(terms(
            "log(x)",
            &[["p", "x", &self.supplies[node].to_string()]],
        ))
    }

    /// Of every connected group, with every root.
    pub fn trees(&self) -> Vec<Tree> {
        let root = |node: usize| vec![Branch { node, parent: None }];
        let mut largest: Vec<Tree> = (0..self.size()).map(root).collect();
        let mut trees = Vec::new();
        while !largest.is_empty() {
            let larger = largest
                .iter()
                .flat_map(|tree| self.extensions(tree))
                .collect();
            trees.append(&mut largest);
            largest = larger;
        }
        let shape = |tree: &Tree| {
            tree.iter()
                .copied()
                .collect::<std::collections::BTreeSet<_>>()
        };
        trees.sort_by_key(shape);
        trees.dedup_by_key(|tree| shape(tree));
        trees
    }

    fn extensions(&self, tree: &Tree) -> Vec<Tree> {
        let mut extensions = Vec::new();
        for parent in tree.iter().map(|branch| branch.node) {
            let is_new = |node: &usize| tree.iter().all(|branch| branch.node != *node);
            for node in self.neighbors(parent).filter(is_new) {
                let branch = Branch {
                    node,
                    parent: Some(parent),
                };
                extensions.push([&tree[..], &[branch]].concat());
            }
        }
        extensions
    }
}
