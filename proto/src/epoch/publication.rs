//! The barrier between the two steps of a publication: `Lowered` up the tree, and `Raise` down it.

use std::collections::BTreeSet;

use crate::identity::Name;
use crate::plan::{Part, TreeRole};

#[derive(Debug, Default)]
pub(super) struct Barrier {
    parent: Option<Name>,
    children: Vec<Name>,
    /// A child's report may come before this node's own last round.
    lowered: BTreeSet<Name>,
    has_reported: bool,
}

impl Barrier {
    pub fn place(&mut self, part: &Part) {
        self.parent = part.related(TreeRole::Parent).next().cloned();
        self.children = part.related(TreeRole::Child).cloned().collect();
    }

    pub fn parent(&self) -> Option<&Name> {
        self.parent.as_ref()
    }

    pub fn children(&self) -> &[Name] {
        &self.children
    }

    pub fn handle_lowered(&mut self, child: &Name) {
        self.lowered.insert(child.clone());
    }

    /// True once, when all children have reported.
    pub fn take_report(&mut self) -> bool {
        let is_due = !self.has_reported
            && self
                .children
                .iter()
                .all(|child| self.lowered.contains(child));
        self.has_reported |= is_due;
        is_due
    }

    pub fn accepts_raise(&self, from: &Name) -> bool {
        self.has_reported && self.parent.as_ref() == Some(from)
    }
}
