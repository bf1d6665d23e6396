//! One node's private problem: its utility, its set and its part in pools.

use crate::Fault;
use crate::expression::{Sensitivity, Sum, Trend};
use crate::language::{LanguageError, Scope, Shape, closest};

/// A problem as typed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct ProblemText {
    pub maximize: Option<String>,
    pub subject_to: Vec<String>,
    pub free: Vec<String>,
    pub pools: Vec<PoolText>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct PoolText {
    pub name: String,
    pub uses: Option<String>,
    pub provides: Option<String>,
}

/// Which string of a [`ProblemText`] an error is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Maximize,
    SubjectTo(usize),
    Free(usize),
    Uses(usize),
    Provides(usize),
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{error}")]
pub struct ProblemError {
    pub place: Place,
    pub error: LanguageError,
}

/// `excess <= 0`, or `excess == 0`.
#[derive(Debug, Clone)]
pub(crate) struct Constraint {
    pub excess: Sum,
    pub equality: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Pool {
    pub name: String,
    pub uses: Sum,
    pub provides: Sum,
}

/// What a variable does in one node's problem.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Role {
    /// The utility names it.
    pub valued: bool,
    /// Its effect on the node's net use of pools.
    pub in_pools: Trend,
    /// Its effect on constraints among several variables, other than floors, in which more of anything helps.
    pub in_capacities: Trend,
    /// It has an upper limit of its own.
    pub capped: bool,
}

/// A checked problem. Points are slices in the order of [`Problem::variables`]; entries beyond those are ignored.
#[derive(Debug, Clone, Default)]
pub struct Problem {
    pub(crate) names: Vec<String>,
    pub(crate) free: Vec<bool>,
    pub(crate) utility: Sum,
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) pools: Vec<Pool>,
    pub(crate) valued: usize,
}

const RISING: Trend = Trend {
    rises: true,
    falls: false,
};

impl Problem {
    pub fn parse(text: &ProblemText) -> Result<Problem, ProblemError> {
        let at = |place| move |error| ProblemError { place, error };
        let optional = |scope: &mut Scope, text: &Option<String>, shape, role| {
            text.as_ref().map_or(Ok(Sum::default()), |text| {
                scope.expression(text, shape, role)
            })
        };
        let mut scope = Scope::new(&text.free);
        let utility = optional(&mut scope, &text.maximize, Shape::Concave, "a utility")
            .map_err(at(Place::Maximize))?;
        let valued = scope.names.len();
        let mut constraints = Vec::new();
        for (i, constraint) in text.subject_to.iter().enumerate() {
            constraints.extend(
                scope
                    .constraints(constraint)
                    .map_err(at(Place::SubjectTo(i)))?,
            );
        }
        let mut pools: Vec<Pool> = Vec::new();
        for (i, pool) in text.pools.iter().enumerate() {
            let uses = optional(&mut scope, &pool.uses, Shape::Convex, "`uses`")
                .map_err(at(Place::Uses(i)))?;
            let provides = optional(&mut scope, &pool.provides, Shape::Concave, "`provides`")
                .map_err(at(Place::Provides(i)))?;
            pools.push(Pool {
                name: pool.name.clone(),
                uses,
                provides,
            });
        }
        if let Some((i, name)) = text
            .free
            .iter()
            .enumerate()
            .find(|(_, name)| !scope.knows(name))
        {
            let remedy = match closest(name, scope.names.iter().map(String::as_str)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => {
                    "list only variables that this node's expressions name, each as its own string"
                        .to_owned()
                }
            };
            let error = LanguageError::new(
                0..name.len(),
                format!("`{name}` is listed as free but never used"),
                remedy,
            );
            return Err(ProblemError {
                place: Place::Free(i),
                error,
            });
        }
        Ok(Problem {
            names: scope.names,
            free: scope.free,
            utility,
            constraints,
            pools: merge_pools(pools),
            valued,
        })
    }

    /// Every variable that the node names; those of the utility come first.
    pub fn variables(&self) -> &[String] {
        &self.names
    }

    /// The variables that the utility names.
    pub fn valued(&self) -> &[String] {
        &self.names[..self.valued]
    }

    /// The variables that may be negative as far as this node goes.
    pub fn free_variables(&self) -> impl Iterator<Item = &str> {
        self.names
            .iter()
            .zip(&self.free)
            .filter(|pair| *pair.1)
            .map(|pair| pair.0.as_str())
    }

    /// Whether the node's own constraints leave any point.
    pub fn check_feasible(&self) -> Result<(), Fault> {
        let set = Problem {
            utility: Sum::default(),
            pools: Vec::new(),
            ..self.clone()
        };
        crate::solve([&set]).map(drop)
    }

    /// Sorted by name. A pool's index is its position here.
    pub fn pools(&self) -> impl ExactSizeIterator<Item = &str> {
        self.pools.iter().map(|pool| pool.name.as_str())
    }

    pub fn utility(&self, x: &[f64]) -> f64 {
        self.utility.value(x)
    }

    /// The sizes of the utility's derivatives, by variable.
    pub fn sensitivity(&self, x: &[f64], totals: &mut [Sensitivity]) {
        totals.fill(Sensitivity::default());
        self.utility.add_sensitivity(
            x,
            Sensitivity {
                slope: 1.0,
                curvature: 0.0,
            },
            totals,
        );
    }

    /// What the node uses of a pool, and what it provides.
    pub fn pool_balance(&self, pool: usize, x: &[f64]) -> (f64, f64) {
        (
            self.pools[pool].uses.value(x),
            self.pools[pool].provides.value(x),
        )
    }

    /// What the node provides to a pool whatever the allocation.
    pub fn fixed_supply(&self, pool: usize) -> Option<f64> {
        self.pools[pool].provides.as_number()
    }

    /// Whether the node could ever put more into the pool than it takes.
    pub fn may_supply(&self, pool: usize) -> bool {
        self.pools[pool].provides.sign(&self.free).positive
            || self.pools[pool].uses.sign(&self.free).negative
    }

    /// The variables that the node's part in a pool names.
    pub fn pool_variables(&self, pool: usize) -> Vec<usize> {
        let mut found = Vec::new();
        for sum in [&self.pools[pool].uses, &self.pools[pool].provides] {
            sum.trends(&self.free, RISING, &mut |variable, _| found.push(variable));
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The largest breach of the node's own constraints, relative to the size of the constraint's terms.
    /// A variable counts as at least as large as its entry in `amounts`, so that zero has a scale.
    pub fn violation(&self, x: &[f64], amounts: &[f64]) -> f64 {
        let negative = self
            .free
            .iter()
            .zip(x)
            .any(|(free, value)| !free && *value < 0.0);
        let breaches = self.constraints.iter().map(|constraint| {
            let excess = constraint.excess.value(x);
            let breach = if constraint.equality {
                excess.abs()
            } else {
                excess
            };
            if breach <= 0.0 {
                return 0.0;
            }
            let floor = Some(constraint.excess.size(amounts))
                .filter(|_| constraint.excess.is_homogeneous())
                .unwrap_or(0.0);
            (breach / constraint.excess.size(x).max(floor)).min(1.0)
        });
        breaches.fold(f64::from(u8::from(negative)), f64::max)
    }

    pub fn roles(&self) -> Vec<Role> {
        let mut roles: Vec<Role> = (0..self.names.len())
            .map(|v| Role {
                valued: v < self.valued,
                ..Role::default()
            })
            .collect();
        let add = |total: &mut Trend, trend: Trend| {
            *total = Trend {
                rises: total.rises | trend.rises,
                falls: total.falls | trend.falls,
            }
        };
        for pool in &self.pools {
            let net = pool.uses.clone().minus(pool.provides.clone());
            net.trends(&self.free, RISING, &mut |variable, trend| {
                add(&mut roles[variable].in_pools, trend)
            });
        }
        for constraint in &self.constraints {
            let mut found = Vec::new();
            let outer = Trend {
                rises: true,
                falls: constraint.equality,
            };
            constraint
                .excess
                .trends(&self.free, outer, &mut |variable, trend| {
                    found.push((variable, trend))
                });
            if !found.iter().any(|(_, trend)| trend.rises) {
                continue;
            }
            if found.iter().all(|(variable, _)| *variable == found[0].0) && !constraint.equality {
                roles[found[0].0].capped = true;
            } else {
                found
                    .into_iter()
                    .for_each(|(variable, trend)| add(&mut roles[variable].in_capacities, trend));
            }
        }
        roles
    }

    /// The problem with some variables turned into numbers. Constraints left without a variable are dropped.
    pub fn with_fixed(&self, fixed: &[Option<f64>]) -> Problem {
        let mut problem = self.substitute(&|variable| {
            fixed[variable].map_or_else(|| Sum::variable(variable), Sum::number)
        });
        problem
            .constraints
            .retain(|constraint| constraint.excess.as_number().is_none());
        Problem {
            names: self.names.clone(),
            free: self.free.clone(),
            valued: self.valued,
            ..problem
        }
    }

    /// The expressions over other variables, whose names the caller supplies.
    pub(crate) fn substitute(&self, replacement: &impl Fn(usize) -> Sum) -> Problem {
        let constraint = |c: &Constraint| Constraint {
            excess: c.excess.substitute(replacement),
            equality: c.equality,
        };
        let pool = |p: &Pool| Pool {
            name: p.name.clone(),
            uses: p.uses.substitute(replacement),
            provides: p.provides.substitute(replacement),
        };
        Problem {
            utility: self.utility.substitute(replacement),
            constraints: self.constraints.iter().map(constraint).collect(),
            pools: self.pools.iter().map(pool).collect(),
            ..Problem::default()
        }
    }
}

/// Adds up entries that name the same pool.
pub(crate) fn merge_pools(mut pools: Vec<Pool>) -> Vec<Pool> {
    pools.sort_by(|a, b| a.name.cmp(&b.name));
    pools.dedup_by(|later, kept| {
        let same = later.name == kept.name;
        if same {
            kept.uses.append(std::mem::take(&mut later.uses));
            kept.provides.append(std::mem::take(&mut later.provides));
        }
        same
    });
    pools
        .into_iter()
        .map(|pool| Pool {
            name: pool.name,
            uses: pool.uses.tidy(),
            provides: pool.provides.tidy(),
        })
        .collect()
}
