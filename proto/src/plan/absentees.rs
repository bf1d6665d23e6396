//! Who is absent, and how the members stand with them.

use std::collections::{BTreeSet, HashSet};

use super::record::{Awaited, JoinState, Member, Sought};
use crate::escrow::Absence;
use crate::identity::{Identity, Name};
use crate::links::{LinkSet, NodeHash};

pub(super) struct Absentees<'a> {
    members: &'a [&'a Member],
    /// Before the members' leases are looked at.
    pub absence: Absence,
    pub names: BTreeSet<Name>,
    /// Nodes that some member still looks for, and another has seen leave.
    pub departed: Vec<Identity>,
    /// Names that some member has seen leave, and that are in use again.
    pub returned: Vec<Name>,
}

impl<'a> Absentees<'a> {
    /// `members` must be sorted by name.
    pub fn new(members: &'a [&'a Member], known_links: &LinkSet) -> Absentees<'a> {
        let mut absentees = Absentees {
            members,
            absence: Absence::Nobody,
            names: BTreeSet::new(),
            departed: Vec::new(),
            returned: Vec::new(),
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
        // A neighbour that a member has never met has no incarnation yet.
        let missed: HashSet<&Name> = absent
            .iter()
            .filter(|sought| sought.node.incarnation != 0)
            .map(|sought| &sought.node.name)
            .collect();
        let is_in_use = |name: &&Name| absentees.is_here(name) || missed.contains(name);
        let returned: BTreeSet<&Name> = gone
            .iter()
            .map(|node| &node.name)
            .filter(is_in_use)
            .collect();
        absentees.returned = returned.into_iter().cloned().collect();

        // A node that was removed, or lies behind one, may still use its share, and be reachable only
        // through a link that has yet to come up.
        let left: HashSet<NodeHash> = gone.iter().map(|node| NodeHash::of(&node.name)).collect();
        let mut awaited: Vec<&Awaited> = members
            .iter()
            .flat_map(|member| &member.around.awaited)
            .filter(|node| !absentees.is_here(&node.name))
            .filter(|node| !left.contains(&NodeHash::of(&node.name)))
            .collect();
        if !awaited.is_empty() && !has_lost_track(members, known_links, &left) {
            awaited.clear();
        }
        let is_too_soon = members
            .iter()
            .any(|member| absentees.delays_release(member));
        // Those lost last may have kept the others' leases alive until then, so all must have expired.
        let have_expired = absent.iter().all(|sought| sought.has_expired)
            && awaited.iter().all(|node| node.has_expired);
        absentees.absence = if absent.is_empty() && awaited.is_empty() {
            Absence::Nobody
        } else if have_expired && !is_too_soon {
            Absence::Released
        } else if absent.is_empty() || absent.iter().any(|sought| sought.has_dismissed_us) {
            // The lenders may know of no link to the members, and so take their loans back.
            Absence::Lapsed
        } else {
            Absence::Holding
        };
        absentees.names = absent
            .iter()
            .map(|sought| &sought.node.name)
            .chain(awaited.iter().map(|node| &node.name))
            .cloned()
            .collect();
        absentees
    }

    pub fn is_here(&self, name: &Name) -> bool {
        self.member(name).is_some()
    }

    fn member(&self, name: &Name) -> Option<&Member> {
        let found = self
            .members
            .binary_search_by_key(&name, |member| &member.name);
        found.ok().map(|place| self.members[place])
    }

    /// Whether it knows of a link that is gone, and over which a lease may have been renewed that still runs.
    fn delays_release(&self, member: &Member) -> bool {
        let around = &member.around;
        let sought = around
            .sought
            .iter()
            .filter(|sought| !sought.has_expired && self.is_replaced(&sought.node));
        let mut replaced = sought
            .map(|sought| &sought.node.name)
            .chain(&around.just_replaced);
        // The replacement knows its own age, which its neighbours can only underestimate.
        let is_old_enough = |name| {
            self.member(name)
                .is_some_and(|new| new.around.has_outlived_old_leases)
        };
        around.has_just_dismissed || !replaced.all(is_old_enough)
    }

    /// Whether a member has its name and none of its links.
    fn is_replaced(&self, node: &Identity) -> bool {
        let member = self.member(&node.name);
        node.incarnation != 0
            && member.is_some_and(|member| member.around.incarnation != node.incarnation)
    }

    /// The neighbours that newcomers cannot settle without.
    pub fn lacking(&self) -> BTreeSet<Name> {
        let newcomers = self
            .members
            .iter()
            .filter(|member| member.around.join_state != JoinState::Established);
        let sought = newcomers.flat_map(|member| &member.around.sought);
        sought
            .filter(|sought| !sought.has_expired)
            .map(|sought| sought.node.name.clone())
            .collect()
    }
}

/// Whether some node of the network is neither a member nor known to have `left`.
fn has_lost_track(members: &[&Member], known_links: &LinkSet, left: &HashSet<NodeHash>) -> bool {
    members.iter().any(|member| member.around.has_dismissed)
        || !absent_nodes(members, known_links).is_subset(left)
}

/// The nodes that have been in a solve since the network was last whole, and are not members.
pub(super) fn absent_nodes(members: &[&Member], known_links: &LinkSet) -> HashSet<NodeHash> {
    let mut absent: HashSet<NodeHash> = known_links.both_ways().map(|[near, _]| near).collect();
    for member in members {
        absent.remove(&NodeHash::of(&member.name));
    }
    absent
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::record::tests::member;

    fn seeking(expired: &[bool]) -> Member {
        let mut member = member("a", &[], "", &[]);
        for (incarnation, &has_expired) in (0..).zip(expired) {
            let node = Identity {
                name: format!("x{incarnation}").into(),
                incarnation,
            };
            member.around.sought.push(Sought {
                node,
                has_expired,
                has_dismissed_us: false,
                ailment: None,
            });
        }
        member
    }

    fn absence(member: &Member) -> Absence {
        Absentees::new(&[member], &member.links).absence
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
    fn a_replacement_delays_the_release_until_it_has_outlived_the_old_leases() {
        let mut witness = seeking(&[true]);
        witness.around.just_replaced.push("b".into());
        let mut replacement = member("b", &[], "", &[]);
        for (is_old, expected) in [(false, Absence::Holding), (true, Absence::Released)] {
            replacement.around.has_outlived_old_leases = is_old;
            let members = [&witness, &replacement];
            assert_eq!(Absentees::new(&members, &witness.links).absence, expected);
        }
    }

    fn awaiting(has_expired: bool) -> Member {
        let mut member = seeking(&[]);
        member.around.awaited.push(Awaited {
            name: "new".into(),
            has_expired,
        });
        member
    }

    #[test]
    fn after_a_removal_an_awaited_newcomer_counts_as_absent() {
        for (has_expired, expected) in [(false, Absence::Lapsed), (true, Absence::Released)] {
            let mut member = awaiting(has_expired);
            assert_eq!(absence(&member), Absence::Nobody);
            member.around.has_dismissed = true;
            assert_eq!(absence(&member), expected);
        }
    }

    #[test]
    fn so_it_does_where_the_removal_is_forgotten() {
        let mut member = awaiting(false);
        member.links = LinkSet::of([["a", "gone"].map(NodeHash::of)].into_iter());
        assert_eq!(absence(&member), Absence::Lapsed);
    }
}
