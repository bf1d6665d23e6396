//! The echo that collects every member's record at the epoch's origin, and takes the plan back the same way.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::Name;
use crate::plan::{Member, Part};
use crate::wire::Violation;

/// A child, and the parts for it and everyone below it.
type Branch<'a> = (Name, &'a [Arc<Part>]);

#[derive(Debug)]
pub(crate) struct Survey {
    /// The neighbour that first told of this epoch; the origin has none.
    pub parent: Option<Name>,
    unanswered: BTreeSet<Name>,
    members: Vec<Arc<Member>>,
    /// Who echoed, and how many records, in the order of `members`.
    branches: Vec<(Name, usize)>,
    echoed: bool,
}

impl Survey {
    pub fn new(parent: Option<Name>, asked: BTreeSet<Name>) -> Survey {
        Survey {
            parent,
            unanswered: asked,
            members: Vec::new(),
            branches: Vec::new(),
            echoed: false,
        }
    }

    /// A neighbour that heard of the epoch by another way answers with no records.
    pub fn handle_answer(&mut self, from: &Name, members: &[Arc<Member>]) {
        if self.unanswered.remove(from) && !members.is_empty() {
            self.members.extend_from_slice(members);
            self.branches.push((from.clone(), members.len()));
        }
    }

    pub fn is_ready_to_echo(&self) -> bool {
        self.unanswered.is_empty() && !self.echoed
    }

    /// The records gathered here, with the node's own last.
    pub fn echo(&mut self, own: Member) -> Vec<Arc<Member>> {
        self.echoed = true;
        self.members.push(Arc::new(own));
        std::mem::take(&mut self.members)
    }

    /// Divides parts that come in the order of the echo: each branch's, and the node's own.
    pub fn divide<'a>(
        &self,
        parts: &'a [Arc<Part>],
    ) -> Result<(Vec<Branch<'a>>, &'a Part), Violation> {
        let expected = self.branches.iter().map(|branch| branch.1).sum::<usize>();
        let (own, mut rest) = parts
            .split_last()
            .filter(|(_, rest)| self.echoed && rest.len() == expected)
            .ok_or(Violation::Malformed("the plan does not answer the survey"))?;
        let branches = self
            .branches
            .iter()
            .map(|(name, count)| (name.clone(), rest.split_off(..*count).unwrap_or_default()))
            .collect();
        Ok((branches, own))
    }
}
