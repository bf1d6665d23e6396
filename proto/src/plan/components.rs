//! The connected components of the network's problem: what shares no variable and no pool with the rest.

use mdo_model::{Component, Problem};
use petgraph::unionfind::UnionFind;
use serde::{Deserialize, Serialize};

use super::census::{Census, Namer};
use super::record::{PoolRecord, VariableRecord};
use super::restrictions::Pinning;

/// Which of a member's variables and pools its own problem links. They are in the order of its record.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Groups {
    pub of_variable: Vec<u32>,
    pub of_pool: Vec<u32>,
    /// By group: a pin or an exhausted pool may hide a link to the rest of the problem.
    pub is_restricted: Vec<bool>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct ComponentPlan {
    /// A change in it is solved and published together with all the others. One of its groups is
    /// restricted, or it needs an audit, which counts every pool.
    pub needs_the_rest: bool,
}

impl Groups {
    pub fn of(problem: &Problem) -> Groups {
        let grouping = problem.grouping();
        let narrow = |groups: &[usize]| groups.iter().map(|&group| group as u32).collect();
        Groups {
            of_variable: narrow(&grouping.of_variable),
            of_pool: narrow(&grouping.of_pool),
            is_restricted: vec![false; grouping.count],
        }
    }

    pub fn count(&self) -> usize {
        self.is_restricted.len()
    }

    /// Marks the groups of a sub-problem in which something is pinned or exhausted.
    pub fn note_restricted(&mut self, restricted: &Component) {
        let variables = restricted.variables.iter().map(|&v| self.of_variable[v]);
        let pools = restricted.pools.iter().map(|&pool| self.of_pool[pool]);
        for group in variables.chain(pools) {
            self.is_restricted[group as usize] = true;
        }
    }

    /// Whether each of so many variables and pools has a group.
    pub fn cover(&self, variables: usize, pools: usize) -> bool {
        let mut groups = self.of_variable.iter().chain(&self.of_pool);
        self.of_variable.len() == variables
            && self.of_pool.len() == pools
            && groups.all(|&group| (group as usize) < self.count())
    }
}

/// The members' groups, joined by the variables and pools that the plan routes.
pub(super) struct Components<'a> {
    census: &'a Census<'a>,
    /// By member, the position of its first group among all.
    offsets: Vec<usize>,
    /// By that position.
    numbers: Vec<u32>,
    pub plans: Vec<ComponentPlan>,
}

impl<'a> Components<'a> {
    pub fn new(census: &'a Census<'a>, pinning: &Pinning) -> Components<'a> {
        let mut offsets = Vec::new();
        let mut groups: Vec<bool> = Vec::new();
        for member in census.members {
            offsets.push(groups.len());
            groups.extend(&member.groups.is_restricted);
        }
        let mut components = Components {
            census,
            offsets,
            numbers: Vec::new(),
            plans: Vec::new(),
        };
        let mut sets = components.join(groups.len(), pinning);
        let mut by_set = vec![None; groups.len()];
        for (group, is_restricted) in groups.into_iter().enumerate() {
            let number = *by_set[sets.find_mut(group)].get_or_insert_with(|| {
                components.plans.push(ComponentPlan::default());
                components.plans.len() - 1
            });
            components.plans[number].needs_the_rest |= is_restricted;
            components.numbers.push(number as u32);
        }
        for variable in census.variables.iter().filter(|v| v.needs_audit()) {
            let number = components.of_variable(&variable.namers[0]);
            components.plans[number as usize].needs_the_rest = true;
        }
        components
    }

    fn join(&self, groups: usize, pinning: &Pinning) -> UnionFind<usize> {
        let mut sets = UnionFind::new(groups);
        let variables = self.census.variables.iter().enumerate();
        for (_, variable) in variables.filter(|&(id, _)| !pinning.is_fixed(id)) {
            for pair in variable.namers.windows(2) {
                sets.union(self.variable_group(&pair[0]), self.variable_group(&pair[1]));
            }
        }
        let pools = self.census.pools.iter();
        for (_, namers) in pools.filter(|(name, _)| !pinning.exhausted.contains(**name)) {
            for pair in namers.windows(2) {
                sets.union(self.pool_group(&pair[0]), self.pool_group(&pair[1]));
            }
        }
        sets
    }

    fn variable_group(&self, namer: &Namer<VariableRecord>) -> usize {
        let groups = &self.census.members[namer.node].groups;
        self.offsets[namer.node] + groups.of_variable[namer.position] as usize
    }

    fn pool_group(&self, namer: &Namer<PoolRecord>) -> usize {
        let groups = &self.census.members[namer.node].groups;
        self.offsets[namer.node] + groups.of_pool[namer.position] as usize
    }

    /// It is the same for all who name the variable, unless that is fixed.
    pub fn of_variable(&self, namer: &Namer<VariableRecord>) -> u32 {
        self.numbers[self.variable_group(namer)]
    }

    pub fn of_pool(&self, namer: &Namer<PoolRecord>) -> u32 {
        self.numbers[self.pool_group(namer)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::record::tests::member;

    #[test]
    fn groups_that_share_a_variable_are_one_component() {
        let a = member("a", &["b"], "log(x) + log(y) + log(z)", &[]);
        let b = member("b", &["a"], "", &["x + z <= 4", "y <= 1", "w <= 1"]);
        let members = [&a, &b];
        let census = Census::new(&members, false);
        let components = Components::new(&census, &Pinning::in_force(&census));
        let variables = census.variables.iter();
        let numbers = variables.map(|variable| components.of_variable(&variable.namers[0]));
        assert_eq!(numbers.collect::<Vec<_>>(), [0, 1, 0, 2]);
    }

    #[test]
    fn a_group_that_is_not_listed_covers_nothing() {
        let mut groups = member("a", &[], "log(x)", &[]).groups;
        assert!(groups.cover(1, 0) && !groups.cover(2, 0));
        groups.of_variable[0] = 1;
        assert!(!groups.cover(1, 0));
    }
}
