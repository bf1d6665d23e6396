//! Who is absent, and how the members stand with them.

use std::collections::{BTreeSet, HashSet};

use super::record::{Member, Sought, Tenure};
use crate::identity::{Identity, Name};
use crate::ledger::{Absence, OpenAccount};

pub(super) struct Absentees<'a> {
    members: &'a [&'a Member],
    /// Before the members' leases are looked at.
    pub absence: Absence,
    pub names: BTreeSet<Name>,
    /// Nodes that some member still looks for, and another has seen leave.
    pub departed: Vec<Identity>,
}

impl<'a> Absentees<'a> {
    /// `members` must be sorted by name.
    pub fn new(members: &'a [&'a Member]) -> Absentees<'a> {
        let mut absentees = Absentees {
            members,
            absence: Absence::Nobody,
            names: BTreeSet::new(),
            departed: Vec::new(),
        };
        let gone: HashSet<&Identity> = members
            .iter()
            .flat_map(|member| &member.around.departed)
            .collect();
        let sought = members.iter().flat_map(|member| &member.around.sought);
        let (departed, absent): (Vec<&Sought>, Vec<&Sought>) = sought
            .filter(|sought| !absentees.is_here(&sought.node.name))
            .partition(|sought| gone.contains(&sought.node));
        let departed: BTreeSet<Identity> = departed
            .into_iter()
            .map(|sought| sought.node.clone())
            .collect();
        absentees.departed = departed.into_iter().collect();

        // The nodes behind a removed member may still use their shares, and be reachable only through a newcomer.
        let mut awaited = Vec::new();
        if members.iter().any(|member| member.around.has_dismissed) {
            let has_left = |name: &Name| gone.iter().any(|node| node.name == *name);
            let all = members.iter().flat_map(|member| &member.around.awaited);
            awaited.extend(
                all.filter(|name| !absentees.is_here(name) && !has_left(name))
                    .cloned(),
            );
        }
        let is_too_soon = members
            .iter()
            .any(|member| member.around.has_just_dismissed);
        absentees.absence = if absent.is_empty() && awaited.is_empty() {
            Absence::Nobody
        } else if awaited.is_empty()
            && !is_too_soon
            && absent.iter().all(|sought| sought.has_expired)
        {
            // Those lost last may have kept the others' leases alive until then, so all must have expired.
            Absence::Released
        } else if absent.iter().any(|sought| sought.has_dismissed_us) {
            Absence::Lapsed
        } else {
            Absence::Holding
        };
        absentees.names = absent
            .iter()
            .map(|sought| sought.node.name.clone())
            .chain(awaited)
            .collect();
        absentees
    }

    pub fn is_here(&self, name: &Name) -> bool {
        self.members
            .binary_search_by_key(&name, |member| &member.name)
            .is_ok()
    }

    /// For each member, its accounts with counterparts that are not members.
    pub fn accounts(&self) -> Vec<Vec<&'a OpenAccount>> {
        let absent = |member: &&'a Member| {
            member
                .accounts
                .iter()
                .filter(|account| !self.is_here(&account.counterpart))
                .collect()
        };
        self.members.iter().map(absent).collect()
    }

    /// The neighbours that newcomers cannot settle without.
    pub fn lacking(&self) -> BTreeSet<Name> {
        let newcomers = self
            .members
            .iter()
            .filter(|member| member.around.tenure != Tenure::Established);
        let sought = newcomers.flat_map(|member| &member.around.sought);
        sought
            .filter(|sought| !sought.has_expired)
            .map(|sought| sought.node.name.clone())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::record::tests::member;

    fn seeking(expired: &[bool]) -> Member {
        let mut member = member("a", &[], "", &[]);
        for (life, &has_expired) in (0..).zip(expired) {
            let node = Identity {
                name: format!("x{life}").into(),
                life,
            };
            member.around.sought.push(Sought {
                node,
                has_expired,
                has_dismissed_us: false,
            });
        }
        member
    }

    fn absence(member: &Member) -> Absence {
        Absentees::new(&[member]).absence
    }

    #[test]
    fn nothing_is_released_until_the_last_loss_has_expired() {
        assert_eq!(absence(&seeking(&[])), Absence::Nobody);
        assert_eq!(absence(&seeking(&[true, false])), Absence::Holding);
        assert_eq!(absence(&seeking(&[true, true])), Absence::Released);
    }

    #[test]
    fn a_dismissal_ends_the_borrowing() {
        let mut member = seeking(&[false]);
        member.around.sought[0].has_dismissed_us = true;
        assert_eq!(absence(&member), Absence::Lapsed);
    }

    #[test]
    fn after_a_removal_an_awaited_newcomer_counts_as_absent() {
        let mut member = seeking(&[]);
        member.around.awaited.push("new".into());
        assert_eq!(absence(&member), Absence::Nobody);
        member.around.has_dismissed = true;
        assert_eq!(absence(&member), Absence::Holding);
    }
}
