//! The connected components of a problem: the sub-problems that share no variable and no pool.

use petgraph::unionfind::UnionFind;

use super::checked::{PoolTerms, Problem};
use crate::expression::{Atom, Constraint, Sum};

/// A sub-problem, and where its variables and pools are in the whole problem.
#[derive(Debug, Clone, Default)]
pub struct Component {
    pub problem: Problem,
    /// For each of its variables, the position among the whole problem's. They rise.
    pub variables: Vec<usize>,
    /// The same for its pools.
    pub pools: Vec<usize>,
}

/// The number of the group that each variable and each pool of a problem is in.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Grouping {
    pub count: usize,
    pub of_variable: Vec<usize>,
    pub of_pool: Vec<usize>,
}

impl Grouping {
    /// In place of a group's number: [`Problem::split`] leaves it out.
    pub const LEFT_OUT: usize = usize::MAX;
}

impl Problem {
    /// The sub-problems that share nothing. There is at least one, and their utilities add up to this one's.
    pub fn into_components(self) -> Vec<Problem> {
        let grouping = self.grouping();
        if grouping.count <= 1 {
            return vec![self];
        }
        let components = self.split(&grouping).into_iter();
        components.map(|component| component.problem).collect()
    }

    /// Groups what a constraint, a pool or one nonlinear term of the utility links. The groups are
    /// numbered in the order of their first variables, and pools without any come last.
    pub fn grouping(&self) -> Grouping {
        let first_pool = self.names.len();
        let mut sets = UnionFind::new(first_pool + self.pools.len());
        for atom in &self.utility.atoms {
            link(&mut sets, atom.form.arguments(), &mut None);
        }
        for constraint in &self.constraints {
            link(&mut sets, [&constraint.excess], &mut None);
        }
        for (position, pool) in self.pools.iter().enumerate() {
            let mut anchor = Some(first_pool + position);
            link(&mut sets, [&pool.uses, &pool.provides], &mut anchor);
        }
        let mut numbers = vec![None; sets.len()];
        let mut count = 0;
        let mut groups = Vec::with_capacity(sets.len());
        for item in 0..sets.len() {
            let group = *numbers[sets.find_mut(item)].get_or_insert(count);
            count = count.max(group + 1);
            groups.push(group);
        }
        let of_pool = groups.split_off(first_pool);
        Grouping {
            count,
            of_variable: groups,
            of_pool,
        }
    }

    /// One sub-problem for each group, and at least one. No group may divide one of [`Problem::grouping`].
    /// What names no variable and no pool goes to the first.
    pub fn split(&self, grouping: &Grouping) -> Vec<Component> {
        let mut components = vec![Component::default(); grouping.count.max(1)];
        let mut positions = vec![0; self.names.len()];
        for (variable, &group) in grouping.of_variable.iter().enumerate() {
            let Some(component) = components.get_mut(group) else {
                continue;
            };
            positions[variable] = component.variables.len();
            component.variables.push(variable);
            component.problem.names.push(self.names[variable].clone());
            component.problem.free.push(self.free[variable]);
            component.problem.valued += usize::from(variable < self.valued);
        }
        let renumber = |variable: usize| Sum::variable(positions[variable]);
        let group_of = |sums: &[Sum]| first_variable(sums).map_or(0, |v| grouping.of_variable[v]);

        components[0].problem.utility.constant = self.utility.constant;
        for term in &self.utility.linear {
            if let Some(component) = components.get_mut(grouping.of_variable[term.variable]) {
                let renumbered = renumber(term.variable).scaled(term.factor);
                component.problem.utility.append(renumbered);
            }
        }
        for atom in &self.utility.atoms {
            if let Some(component) = components.get_mut(group_of(atom.form.arguments())) {
                component.problem.utility.atoms.push(Atom {
                    form: atom.form.substitute(&renumber),
                    span: atom.span.clone(),
                    ..*atom
                });
            }
        }
        for constraint in &self.constraints {
            let group = group_of(std::slice::from_ref(&constraint.excess));
            if let Some(component) = components.get_mut(group) {
                component.problem.constraints.push(Constraint {
                    excess: constraint.excess.substitute(&renumber),
                    ..*constraint
                });
            }
        }
        for (position, pool) in self.pools.iter().enumerate() {
            if let Some(component) = components.get_mut(grouping.of_pool[position]) {
                component.pools.push(position);
                component.problem.pools.push(PoolTerms {
                    name: pool.name.clone(),
                    uses: pool.uses.substitute(&renumber),
                    provides: pool.provides.substitute(&renumber),
                    has_provider: pool.has_provider,
                });
            }
        }
        components
    }
}

fn first_variable(sums: &[Sum]) -> Option<usize> {
    sums.iter().find_map(|sum| {
        let mut atoms = sum.atoms.iter();
        let linear = sum.linear.first().map(|term| term.variable);
        linear.or_else(|| atoms.find_map(|atom| first_variable(atom.form.arguments())))
    })
}

/// Joins every variable of the sums to the `anchor`, which is the first of them if there is none yet.
fn link<'a>(
    sets: &mut UnionFind<usize>,
    sums: impl IntoIterator<Item = &'a Sum>,
    anchor: &mut Option<usize>,
) {
    for sum in sums {
        for term in &sum.linear {
            sets.union(*anchor.get_or_insert(term.variable), term.variable);
        }
        for atom in &sum.atoms {
            link(sets, atom.form.arguments(), anchor);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::examples::{pooled, problem};

    fn names(whole: &Problem) -> Vec<String> {
        let components = whole.split(&whole.grouping()).into_iter();
        components.map(|c| c.problem.names.join(" ")).collect()
    }

    #[test]
    fn constraints_pools_and_nonlinear_terms_link_but_a_sum_does_not() {
        let whole = pooled(
            "log(a) + 2 * b + min(c, d) + log(e) + f",
            &["a + g <= 3", "b <= 1"],
            &[["p", "e", "f"]],
        );
        assert_eq!(names(&whole), ["a g", "b", "c d", "e f"]);
    }

    #[test]
    fn the_components_add_up_to_the_whole() {
        let whole = pooled(
            "7 + log(a) + 3 * b + sqrt(c)",
            &["a + c <= 3", "z <= b"],
            &[["p", "b", "5"], ["q", "", "4"], ["r", "2 * c", ""]],
        );
        let x = [2.0, 3.0, 4.0, -1.0];
        let mut utility = 0.0;
        let mut pools = Vec::new();
        let mut violations = Vec::new();
        for component in whole.split(&whole.grouping()) {
            let own: Vec<f64> = component.variables.iter().map(|&v| x[v]).collect();
            utility += component.problem.utility(&own);
            violations.push(component.problem.violation(&own, &own));
            for (position, &pool) in component.pools.iter().enumerate() {
                let balance = component.problem.pool_balance(position, &own);
                assert_eq!(balance, whole.pool_balance(pool, &x));
            }
            pools.push(component.pools);
        }
        assert!((utility - whole.utility(&x)).abs() < 1e-12);
        assert_eq!(pools, [[2], [0], [1]]);
        assert_eq!(violations, [whole.violation(&x, &x), 0.0, 0.0]);
    }

    #[test]
    fn only_the_variables_of_the_utility_stay_valued() {
        let whole = problem("log(a) + log(b)", &["b <= c", "d <= 1"]);
        let components = whole.split(&whole.grouping());
        let valued: Vec<&[String]> = components.iter().map(|c| c.problem.valued()).collect();
        assert_eq!(valued, [&["a"][..], &["b"], &[]]);
    }

    #[test]
    fn a_group_that_is_left_out_takes_its_terms_with_it() {
        let whole = pooled("log(a) + b", &["a <= 1", "b <= 2"], &[["p", "a", "3"]]);
        let grouping = Grouping {
            count: 1,
            of_variable: vec![Grouping::LEFT_OUT, 0],
            of_pool: vec![Grouping::LEFT_OUT],
        };
        let rest = problem("b", &["b <= 2"]).fingerprint();
        assert_eq!(whole.split(&grouping)[0].problem.fingerprint(), rest);
    }

    #[test]
    fn an_empty_problem_is_one_component() {
        assert_eq!(names(&Problem::default()), [""]);
    }
}
