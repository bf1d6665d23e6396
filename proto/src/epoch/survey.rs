//! The echo that collects every member's record at the epoch's origin, and takes the plan back the same way.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::fleet::Summary;
use crate::identity::Name;
use crate::plan::{Member, Part};
use crate::violation::Violation;

/// A neighbour that echoed, and how many records.
#[derive(Debug)]
struct Branch {
    child: Name,
    records: usize,
}

/// The parts of a plan, divided as the records came.
pub(super) struct Division<'a> {
    pub own: &'a Arc<Part>,
    /// For each child, the parts for it and everyone below it.
    pub branches: Vec<(Name, &'a [Arc<Part>])>,
}

#[derive(Debug)]
pub(super) struct Survey {
    /// The neighbour that first told of this epoch; the origin has none.
    parent: Option<Name>,
    unanswered: BTreeSet<Name>,
    members: Vec<Arc<Member>>,
    /// In the order of `members`.
    branches: Vec<Branch>,
    /// In a fleet: of the node and of those branches.
    summary: Option<Summary>,
    echoed: bool,
}

impl Survey {
    pub fn new(parent: Option<Name>, asked: BTreeSet<Name>) -> Survey {
        Survey {
            parent,
            unanswered: asked,
            members: Vec::new(),
            branches: Vec::new(),
            summary: None,
            echoed: false,
        }
    }

    pub fn parent(&self) -> Option<&Name> {
        self.parent.as_ref()
    }

    /// A neighbour that heard of the epoch by another way answers with no records.
    pub fn handle_answer(&mut self, from: &Name, members: &[Arc<Member>]) {
        if self.unanswered.remove(from) && !members.is_empty() {
            self.members.extend_from_slice(members);
            self.branches.push(Branch {
                child: from.clone(),
                records: members.len(),
            });
        }
    }

    pub fn awaits(&self, neighbor: &Name) -> bool {
        self.unanswered.contains(neighbor)
    }

    pub fn add_summary(&mut self, summary: &Summary) {
        match &mut self.summary {
            Some(gathered) => gathered.merge(summary),
            None => self.summary = Some(summary.clone()),
        }
    }

    pub fn take_summary(&mut self) -> Option<Summary> {
        self.summary.take()
    }

    pub fn is_ready_to_echo(&self) -> bool {
        self.unanswered.is_empty() && !self.echoed
    }

    /// The records gathered here, with the node's own last.
    pub fn echo(&mut self, own: Arc<Member>) -> Vec<Arc<Member>> {
        self.echoed = true;
        self.members.push(own);
        std::mem::take(&mut self.members)
    }

    /// Divides parts that come in the order of the echo: each branch's, and the node's own.
    pub fn divide<'a>(&self, parts: &'a [Arc<Part>]) -> Result<Division<'a>, Violation> {
        let expected: usize = self.branches.iter().map(|branch| branch.records).sum();
        let (own, mut rest) = parts
            .split_last()
            .filter(|(_, rest)| self.echoed && rest.len() == expected)
            .ok_or(Violation::Malformed("the plan does not answer the survey"))?;
        let mut branches = Vec::new();
        for branch in &self.branches {
            let (theirs, later) = rest.split_at(branch.records);
            branches.push((branch.child.clone(), theirs));
            rest = later;
        }
        Ok(Division { own, branches })
    }
}
