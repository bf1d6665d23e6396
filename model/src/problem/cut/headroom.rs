//! Which variables the floors leave nothing.
//!
//! Under `log` such a variable would need a nearly infinite price, which admm takes thousands of rounds to
//! reach. Its node cannot see that from its amount, since it does not know the unit. So the restoring probe
//! has shared variables with no unit, the *headrooms*. Each takes a small fraction of a pool, or of the
//! capacities on one variable, if the floors leave that much.

use std::collections::BTreeMap;

use super::Answer;
use crate::expression::{Sum, Trend};
use crate::problem::Problem;
use crate::problem::tuning::TUNING;

fn of_pool(name: &str) -> String {
    format!("#pool#{name}")
}

fn of_variable(name: &str) -> String {
    format!("#variable#{name}")
}

/// It is 1 if some node needs the variable to meet a constraint, and 0 otherwise.
fn need_of(name: &str) -> String {
    format!("#needed#{name}")
}

impl Problem {
    /// `probe` begins with this problem's variables and constraints.
    pub(super) fn add_headrooms(&self, probe: &mut Problem, fraction: f64) {
        let cut = self.with_floors_at(|_| Sum::number(fraction));
        for (pool, room) in cut.pool_rooms().into_iter().enumerate() {
            let headroom = probe.add_headroom(of_pool(&self.pools[pool].name));
            probe.value_headroom(headroom);
            probe.pools[pool]
                .uses
                .append(Sum::variable(headroom).scaled(room.size));
        }
        let mut headrooms = BTreeMap::new();
        let mut headroom_of = |probe: &mut Problem, variable: usize| {
            *headrooms
                .entry(variable)
                .or_insert_with(|| probe.add_headroom(of_variable(&self.names[variable])))
        };
        for variable in self.optional_variables() {
            let headroom = headroom_of(probe, variable);
            probe.value_headroom(headroom);
            let need = probe.add_variable(need_of(&self.names[variable]), 0.0, 1.0);
            probe
                .utility
                .append(Sum::variable(need).scaled(-TUNING.headroom_weight));
        }
        for (name, _) in self
            .names
            .iter()
            .zip(self.helpers())
            .filter(|(_, helps)| *helps)
        {
            probe.add_variable(need_of(name), 1.0, 1.0);
        }
        let bounds = cut.bounds();
        let zero = vec![0.0; self.names.len()];
        for (place, constraint) in self.constraints.iter().enumerate() {
            let excess = &constraint.excess;
            if constraint.equality || constraint.is_floor() || excess.variables().len() < 2 {
                continue;
            }
            let users = excess.strictly_rising(&self.free, &zero);
            let share =
                (excess.constant.abs() + excess.size_at_least(&bounds)) / users.len() as f64;
            for user in users {
                let taken = Sum::variable(headroom_of(probe, user)).scaled(share);
                probe.constraints[place].excess.append(taken);
            }
        }
    }

    /// The optional variables that no other node needs, and that had no headroom in the restoring probe.
    pub(super) fn crowded_out(&self, answer: Answer) -> Vec<usize> {
        let is_full = |name: String| answer(&name).is_some_and(|room| room < TUNING.no_headroom);
        let mut in_full_pool = vec![false; self.names.len()];
        for (name, draws) in self.pools().zip(self.pool_draws()) {
            if is_full(of_pool(name)) {
                for variable in draws {
                    in_full_pool[variable] = true;
                }
            }
        }
        let mut variables = self.optional_variables();
        variables.retain(|&variable| {
            let name = &self.names[variable];
            let is_optional = answer(&need_of(name)).is_some_and(|need| need < 0.5);
            is_optional && (in_full_pool[variable] || is_full(of_variable(name)))
        });
        variables
    }

    /// By variable, whether more of it may help to meet a floor, capacity or pool of the node's.
    fn helpers(&self) -> Vec<bool> {
        let mut helps = self.free.clone();
        let mut note = |variable: usize, trend: Trend| helps[variable] |= trend.falls;
        for side in self
            .constraints
            .iter()
            .flat_map(|constraint| constraint.sides())
        {
            let is_plain_bound = side.excess.only_term().is_some() && !side.is_floor();
            if !is_plain_bound {
                side.excess.trends(&self.free, Trend::RISING, &mut note);
            }
        }
        for pool in &self.pools {
            pool.uses.trends(&self.free, Trend::RISING, &mut note);
            pool.provides.trends(&self.free, Trend::FALLING, &mut note);
        }
        helps
    }

    /// Those that the utility wants more of, and that help with nothing.
    fn optional_variables(&self) -> Vec<usize> {
        let helps = self.helpers();
        let trends = self.utility.trend_by_variable(&self.free).into_iter();
        trends
            .filter(|&(variable, trend)| trend.rises && !helps[variable])
            .map(|(variable, _)| variable)
            .collect()
    }

    fn add_headroom(&mut self, name: String) -> usize {
        self.add_variable(name, 0.0, TUNING.headroom)
    }

    fn value_headroom(&mut self, headroom: usize) {
        self.utility
            .append(Sum::variable(headroom).scaled(TUNING.headroom_weight));
    }
}
