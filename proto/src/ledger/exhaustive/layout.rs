//! The networks that are searched. Each has one pool, and node i's variable is `xi`.

use crate::identity::Name;

pub const MOST_NODES: usize = 4;

/// A set of nodes, one bit each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Group(u8);

impl Group {
    pub fn has(self, node: usize) -> bool {
        self.0 >> node & 1 == 1
    }

    pub fn nodes(self) -> impl Iterator<Item = usize> + Clone {
        (0..MOST_NODES).filter(move |&node| self.has(node))
    }

    pub fn without(self, node: usize) -> Group {
        Group(self.0 & !(1 << node))
    }

    pub fn includes(self, other: Group) -> bool {
        other.0 & !self.0 == 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl FromIterator<usize> for Group {
    fn from_iter<I: IntoIterator<Item = usize>>(nodes: I) -> Group {
        Group(nodes.into_iter().fold(0, |bits, node| bits | 1 << node))
    }
}

#[derive(Clone, Copy)]
pub struct Capacity {
    pub owner: usize,
    pub users: &'static [usize],
    pub amount: f64,
}

#[derive(Clone, Copy)]
pub struct Layout {
    pub name: &'static str,
    pub links: &'static [[usize; 2]],
    /// By node. Amounts are whole units, and each further unit multiplies the states.
    pub supplies: &'static [u8],
    /// The others never use the pool.
    pub users: &'static [usize],
    /// The user that may stop naming the pool, and name it again.
    pub dropper: Option<usize>,
    pub capacity: Option<Capacity>,
}

pub const LINE: Layout = Layout {
    name: "a line of three",
    links: &[[0, 1], [1, 2]],
    supplies: &[1, 0, 0],
    users: &[0, 2],
    dropper: Some(2),
    capacity: None,
};
/// Small enough to search without a bound.
pub const PAIR: Layout = Layout {
    name: "a pair",
    links: &[[0, 1]],
    supplies: &[1, 0],
    users: &[0, 1],
    dropper: Some(1),
    capacity: None,
};
pub const TWO_PROVIDERS: Layout = Layout {
    name: "two providers",
    supplies: &[1, 0, 1],
    users: &[0, 1],
    dropper: None,
    ..LINE
};
/// The owner is no neighbour of one user, so it may solve without that user even with an empty disk.
pub const CAPACITY: Layout = Layout {
    name: "a capacity",
    supplies: &[0, 2, 0],
    dropper: None,
    users: &[1, 2],
    capacity: Some(Capacity {
        owner: 0,
        users: &[1, 2],
        amount: 1.0,
    }),
    ..LINE
};
pub const TRIANGLE: Layout = Layout {
    name: "a triangle",
    links: &[[0, 1], [1, 2], [0, 2]],
    supplies: &[1, 0, 0],
    users: &[1, 2],
    dropper: None,
    ..LINE
};
/// Two relays can solve with an absent node on each side.
pub const LINE_OF_FOUR: Layout = Layout {
    name: "a line of four",
    links: &[[0, 1], [1, 2], [2, 3]],
    supplies: &[1, 0, 0, 0],
    users: &[0, 3],
    dropper: None,
    capacity: None,
};

pub fn node_name(node: usize) -> Name {
    format!("n{node}").into()
}

pub fn variable(node: usize) -> Name {
    format!("x{node}").into()
}

/// A spanning tree of a group, in which every node comes after its parent.
pub type Tree = Vec<Branch>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Branch {
    pub node: usize,
    pub parent: Option<usize>,
}

impl Layout {
    pub fn everyone(&self) -> Group {
        (0..self.supplies.len()).collect()
    }

    pub fn supply(&self, group: Group) -> f64 {
        group
            .nodes()
            .map(|node| f64::from(self.supplies[node]))
            .sum()
    }

    pub fn neighbors(&self, node: usize) -> Group {
        let links = self.links.iter().filter(|link| link.contains(&node));
        links.flatten().copied().collect::<Group>().without(node)
    }

    /// The nodes that name a user's variable.
    pub fn parties(&self, user: usize) -> Group {
        let capacity = self
            .capacity
            .filter(|capacity| capacity.users.contains(&user));
        capacity
            .map(|capacity| capacity.owner)
            .into_iter()
            .chain([user])
            .collect()
    }

    pub fn connected_groups(&self) -> Vec<Group> {
        (1..=self.everyone().0)
            .map(Group)
            .filter(|&group| !self.trees(group).is_empty())
            .collect()
    }

    /// With every root. A link that a tree leaves out may as well be cut.
    pub fn trees(&self, group: Group) -> Vec<Tree> {
        let mut trees: Vec<Tree> = group
            .nodes()
            .map(|node| vec![Branch { node, parent: None }])
            .collect();
        for _ in 1..group.nodes().count() {
            trees = trees
                .iter()
                .flat_map(|tree| self.extensions(tree, group))
                .collect();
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

    fn extensions(&self, tree: &Tree, group: Group) -> Vec<Tree> {
        let reached: Group = tree.iter().map(|branch| branch.node).collect();
        let mut extensions = Vec::new();
        for node in group.nodes().filter(|&node| !reached.has(node)) {
            for parent in self
                .neighbors(node)
                .nodes()
                .filter(|&parent| reached.has(parent))
            {
                extensions.push(
                    [
                        &tree[..],
                        &[Branch {
                            node,
                            parent: Some(parent),
                        }],
                    ]
                    .concat(),
                );
            }
        }
        extensions
    }
}
