//! The problem in one host's file. Host i uses `xi`, and its variable supply of pool j is `si_j`.

use std::collections::{BTreeMap, BTreeSet};

use mdo_model::{PoolText, ProblemText};
use serde::{Deserialize, Serialize};

/// Two let a variable use several pools, and move between them.
pub const POOLS: usize = 2;
/// The bound of a user that has no pool. It is above most shares, so dropping a pool raises the amount.
pub const OWN_CAP: f64 = 9.0;
/// More than all providers together can supply.
const HOPELESS_FLOOR: f64 = 1000.0;
/// A cost's square term, relative to its linear one. It makes the optimum unique.
const COST_CURVATURE: f64 = 0.1;

/// With no part at all, the host is a relay.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    pub user: Option<User>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub supplies: Vec<Supply>,
    pub capacity: Option<Capacity>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    pub weight: f64,
    pub pools: BTreeSet<usize>,
    pub floor: Option<f64>,
    /// The other fields describe the file without it.
    pub slip: Option<Slip>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Slip {
    /// `x <= 0`, which has an answer.
    Idle,
    FloorBeyondPool,
    MisspeltPool,
    NoPool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Supply {
    pub pool: usize,
    pub amount: f64,
    /// With a cost the supply is a variable, and `amount` is its cap.
    pub cost: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Capacity {
    pub users: BTreeSet<usize>,
    pub amount: f64,
}

pub fn use_variable(host: usize) -> String {
    format!("x{host}")
}

pub fn supply_variable(host: usize, pool: usize) -> String {
    format!("s{host}_{pool}")
}

fn pool_name(pool: usize) -> String {
    format!("p{pool}")
}

impl Terms {
    pub fn supply(&self, pool: usize) -> Option<&Supply> {
        self.supplies.iter().find(|supply| supply.pool == pool)
    }

    pub fn uses(&self, pool: usize) -> bool {
        self.user
            .as_ref()
            .is_some_and(|user| user.pools.contains(&pool))
    }

    pub fn limits(&self, host: usize) -> bool {
        self.capacity
            .as_ref()
            .is_some_and(|capacity| capacity.users.contains(&host))
    }

    pub fn slip(&self) -> Option<Slip> {
        self.user.as_ref()?.slip
    }

    /// Whether the file leaves the network with no answer, so that the node is to be held.
    pub fn is_hopeless(&self) -> bool {
        self.slip().is_some_and(|slip| slip != Slip::Idle)
    }

    pub fn floor(&self) -> f64 {
        let user = self.user.as_ref().filter(|user| user.slip.is_none());
        user.and_then(|user| user.floor).unwrap_or(0.0)
    }

    /// The amounts of the hosts in `fixed` are written as constants, under their last good files.
    pub fn text(&self, host: usize, fixed: &BTreeMap<usize, f64>) -> ProblemText {
        let mut text = ProblemText::default();
        match (&self.user, fixed.get(&host)) {
            (Some(user), None) => user.write(host, &mut text),
            (Some(user), Some(amount)) => {
                let entry = |&pool: &usize| using(pool_name(pool), amount.to_string());
                text.pools.extend(user.pools.iter().map(entry));
            }
            (None, _) => {}
        }
        for supply in &self.supplies {
            supply.write(host, &mut text);
        }
        if let Some(capacity) = &self.capacity {
            capacity.write(fixed, &mut text);
        }
        text
    }
}

fn using(name: String, uses: String) -> PoolText {
    PoolText {
        range: None,
        name,
        uses: Some(uses),
        provides: None,
    }
}

impl User {
    fn write(&self, host: usize, text: &mut ProblemText) {
        let x = use_variable(host);
        let forms = ["log(1 + x)", "sqrt(x)", "log(x)"];
        // Under the other forms a misspelt pool has an answer, which is zero.
        let form = match self.slip {
            Some(Slip::MisspeltPool) => "log(x)",
            _ => forms[host % forms.len()],
        };
        text.maximize = Some(format!("{} * {}", self.weight, form.replace('x', &x)));
        let bounds = &mut text.subject_to;
        match self.slip {
            Some(Slip::Idle) => bounds.push(format!("{x} <= 0")),
            Some(Slip::FloorBeyondPool) => bounds.push(format!("{x} >= {HOPELESS_FLOOR}")),
            _ => bounds.extend(self.floor.map(|floor| format!("{x} >= {floor}"))),
        }
        if self.pools.is_empty() {
            bounds.push(format!("{x} <= {OWN_CAP}"));
        }
        for &pool in &self.pools {
            match self.slip {
                Some(Slip::NoPool) => {}
                Some(Slip::MisspeltPool) => text.pools.push(using(format!("q{pool}"), x.clone())),
                _ => text.pools.push(using(pool_name(pool), x.clone())),
            }
        }
    }
}

impl Supply {
    fn write(&self, host: usize, text: &mut ProblemText) {
        let mut provides = self.amount.to_string();
        if let Some(cost) = self.cost {
            let s = supply_variable(host, self.pool);
            let utility = text.maximize.take().unwrap_or_default();
            text.maximize = Some(format!(
                "{utility} - {cost} * ({s} + {COST_CURVATURE} * {s}^2)"
            ));
            text.subject_to.push(format!("{s} <= {}", self.amount));
            provides = s;
        }
        text.pools.push(PoolText {
            range: None,
            name: pool_name(self.pool),
            uses: None,
            provides: Some(provides),
        });
    }
}

impl Capacity {
    fn write(&self, fixed: &BTreeMap<usize, f64>, text: &mut ProblemText) {
        let taken: f64 = self.users.iter().filter_map(|user| fixed.get(user)).sum();
        let free = self.users.iter().filter(|user| !fixed.contains_key(user));
        let sum: Vec<String> = free.map(|&user| use_variable(user)).collect();
        if !sum.is_empty() {
            text.subject_to
                .push(format!("{} <= {}", sum.join(" + "), self.amount - taken));
        }
    }
}
