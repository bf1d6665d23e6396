//! A node's place in the tree.

/// What a node shares with one neighbour in the tree, in the order that both use.
#[derive(Debug, Clone, Default)]
pub struct Separator {
    /// Positions among the node's variables and pools.
    pub variables: Vec<usize>,
    pub pools: Vec<usize>,
}

impl Separator {
    pub fn width(&self) -> usize {
        self.variables.len() + self.pools.len()
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct SitePool {
    /// Its position in the node's problem, unless the node only relays it.
    pub own: Option<usize>,
    /// The net use that the node brings along.
    pub allowance: f64,
    /// About what one member gets, if the supply is fixed.
    pub portion: Option<f64>,
    /// About what one member would draw, by the guesses at the variables' sizes.
    pub demand: Option<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Site {
    pub name: String,
    /// A guess at each variable's size: the problem's own, and then those that the node relays.
    pub sizes: Vec<f64>,
    /// Whether that guess is a limit, which a pool may lower but not raise.
    pub is_limited: Vec<bool>,
    pub pools: Vec<SitePool>,
    pub parent: Option<Separator>,
    pub children: Vec<Separator>,
}
