//! The barrier between the two steps of a publication: `Lowered` up the tree, and `Raise` down it.

use std::collections::BTreeMap;

use crate::identity::Name;
use crate::ledger::Amounts;
use crate::plan::{Part, TreeRole};

#[derive(Debug, Default)]
pub(super) struct Barrier {
    /// What each child's subtree needs. Its report may come before this node's own last round.
    needs: BTreeMap<Name, Amounts>,
    /// Counted once, since a hub is asked after each of thousands of reports.
    children: Option<usize>,
    has_lowered: bool,
}

impl Barrier {
    pub fn handle_lowered(&mut self, child: &Name, need: &Amounts) {
        self.needs.insert(child.clone(), need.clone());
    }

    /// The children's needs, once, when all have reported.
    pub fn take_needs(&mut self, part: &Part) -> Option<Vec<(Name, Amounts)>> {
        let children = *self
            .children
            .get_or_insert_with(|| part.related(TreeRole::Child).count());
        if self.has_lowered || self.needs.len() < children {
            return None;
        }
        let need = |child: &Name| Some((child.clone(), self.needs.get(child)?.clone()));
        let needs = part
            .related(TreeRole::Child)
            .map(need)
            .collect::<Option<_>>()?;
        self.has_lowered = true;
        Some(needs)
    }

    pub fn has_lowered(&self) -> bool {
        self.has_lowered
    }
}
