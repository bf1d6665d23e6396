//! The barrier between the two steps of a publication: `Lowered` up the tree, and `Raise` down it.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::escrow::Return;
use crate::identity::Name;
use crate::plan::{Part, TreeRole};

#[derive(Debug, Default)]
pub(super) struct Barrier {
    /// A child's report may come before this node's own last round.
    returns: BTreeMap<Name, Option<Arc<Return>>>,
    /// Counted once, since a hub is asked after each of thousands of reports.
    children: Option<usize>,
    has_lowered: bool,
}

impl Barrier {
    pub fn handle_lowered(&mut self, child: &Name, returned: Option<Arc<Return>>) {
        self.returns.insert(child.clone(), returned);
    }

    /// What the children have returned, once, when all have reported.
    pub fn take_returns(&mut self, part: &Part) -> Option<Vec<(Name, Arc<Return>)>> {
        let children = || part.related(TreeRole::Child);
        let count = *self.children.get_or_insert_with(|| children().count());
        if self.has_lowered
            || self.returns.len() < count
            || !children().all(|child| self.returns.contains_key(child))
        {
            return None;
        }
        self.has_lowered = true;
        let returned = |child: &Name| Some((child.clone(), self.returns.remove(child)??));
        Some(children().filter_map(returned).collect())
    }

    pub fn has_lowered(&self) -> bool {
        self.has_lowered
    }
}
