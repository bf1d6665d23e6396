//! What rides on admm's round messages: values across each edge, reports up the tree, and orders down it.

use serde::{Deserialize, Serialize};

use crate::wire::all_finite;
use crate::{Name, Status};

/// How many disagreements an `infeasible` outcome names.
const MAX_DISPUTES: usize = 4;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Exchange {
    /// The link's variables, then the amounts of its pools that cross it.
    pub values: Vec<f64>,
    /// A wish for each variable's penalty, in the rounds that carry them.
    pub hints: Vec<Hint>,
    pub extras: Option<Box<Extras>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Extras {
    /// In the first round: the state in which the sender last left each of the values.
    pub memories: Vec<Option<[f64; 3]>>,
    pub report: Option<Report>,
    pub orders: Vec<Order>,
}

/// The upper half of a positive number's bits, which keeps its whole range.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Hint(#[serde(with = "postcard::fixint::le")] u32);

impl Hint {
    pub fn new(penalty: f64) -> Hint {
        Hint((penalty.to_bits() >> 32) as u32)
    }

    pub fn penalty(self) -> f64 {
        f64::from_bits(u64::from(self.0) << 32)
    }
}

/// Sums and maxima over a subtree. While the rounds run, deeper nodes' figures are older; in a pause all are exact.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// The largest relative disagreement, and the largest of that and any relative movement.
    pub disagreement: f64,
    pub residual: f64,
    pub largest_amount: f64,
    /// Marginal value times amount: the sum, and the sum of each valuing node's logarithm with their count.
    pub worth: f64,
    pub log_worth: f64,
    pub valuers: f64,
    /// Price times disagreement, and unbalanced force times amount: the two sides of the proof of infeasibility.
    pub gap: f64,
    pub unrest: f64,
    /// The forces on the edges times their amounts, whose rounding must not hide the utilities.
    pub strain: f64,
    /// The worst breach of a node's own constraints by the settled values.
    pub violation: f64,
    /// One for each pool of the schedule.
    pub pools: Vec<PoolReport>,
    pub trouble: Option<(Status, String)>,
    pub disputes: Vec<Dispute>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolReport {
    /// Sums of sizes, in which nothing cancels.
    pub uses: f64,
    pub provides: f64,
    /// Net use beyond the shares that the nodes brought.
    pub excess: f64,
    /// How much of that the nodes could shed within the tolerance.
    pub give: f64,
    pub price: f64,
    pub worth: f64,
    /// Sums of squares over the edges.
    pub disagreement: f64,
    pub movement: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Dispute {
    pub gap: f64,
    pub subject: String,
    pub between: [Name; 2],
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Order {
    /// Every node acts on it after this round, by when it has reached them all.
    pub round: u64,
    pub action: Action,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Action {
    Tune(Tuning),
    /// Stop stepping, settle each variable on its safest copy, and report on that point.
    Pause,
    Resume,
    /// Drop every edge's state and warm up again: from the present point or, if that has run `wild`, from the
    /// first one and at a gentler pace.
    Restart {
        wild: bool,
    },
    Finish(Verdict),
}

/// The network's present scales.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub worth: f64,
    pub largest_amount: f64,
    pub pools: Vec<PoolTuning>,
    /// No penalty may change, because the problem looks infeasible.
    pub steady: bool,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolTuning {
    pub penalty: f64,
    pub amount: f64,
    pub price: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Verdict {
    pub status: Status,
    pub reason: Option<String>,
    /// The fraction of its give that each node sheds, so that no pool is exceeded even by the tolerance.
    pub shed: f64,
    pub pools: Vec<PoolVerdict>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolVerdict {
    pub price: f64,
    /// What is left over goes to the nodes' shares: this much per unit provided, and this much each.
    pub spare_per_unit: f64,
    pub spare_each: f64,
}

impl Report {
    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        let Report {
            disagreement,
            residual,
            largest_amount,
            worth,
            log_worth,
            valuers,
            gap,
            unrest,
            strain,
            violation,
            ..
        } = self;
        let pools = self.pools.iter_mut().flat_map(PoolReport::numbers);
        let disputes = self.disputes.iter_mut().map(|dispute| &mut dispute.gap);
        [
            disagreement,
            residual,
            largest_amount,
            worth,
            log_worth,
            valuers,
            gap,
            unrest,
            strain,
            violation,
        ]
        .into_iter()
        .chain(pools)
        .chain(disputes)
    }

    /// Turns overflows into large numbers, which the wire accepts and the judge does not.
    pub fn make_finite(&mut self) {
        self.numbers()
            .filter(|number| !number.is_finite())
            .for_each(|number| *number = 1e300);
    }

    /// A point that is not the step's answer proves nothing, either way.
    pub fn distrust(&mut self) {
        (self.residual, self.unrest) = (self.residual.max(1.0), f64::INFINITY);
    }

    pub fn add(&mut self, other: &Report) {
        self.disagreement = self.disagreement.max(other.disagreement);
        self.residual = self.residual.max(other.residual);
        self.largest_amount = self.largest_amount.max(other.largest_amount);
        self.violation = self.violation.max(other.violation);
        self.worth += other.worth;
        self.log_worth += other.log_worth;
        self.valuers += other.valuers;
        self.gap += other.gap;
        self.unrest += other.unrest;
        self.strain += other.strain;
        for (pool, mut more) in self.pools.iter_mut().zip(other.pools.iter().copied()) {
            pool.numbers()
                .into_iter()
                .zip(more.numbers())
                .for_each(|(sum, more)| *sum += *more);
        }
        // An empty set explains anything else that went wrong.
        if self.trouble.is_none() || matches!(other.trouble, Some((Status::Infeasible, _))) {
            self.trouble.clone_from(&other.trouble);
        }
        if !other.disputes.is_empty() {
            self.disputes.extend_from_slice(&other.disputes);
            self.keep_worst_disputes();
        }
    }

    pub fn keep_worst_disputes(&mut self) {
        self.disputes.sort_by(|a, b| b.gap.total_cmp(&a.gap));
        self.disputes.truncate(MAX_DISPUTES);
    }
}

impl PoolReport {
    fn numbers(&mut self) -> [&mut f64; 8] {
        let PoolReport {
            uses,
            provides,
            excess,
            give,
            price,
            worth,
            disagreement,
            movement,
        } = self;
        [
            uses,
            provides,
            excess,
            give,
            price,
            worth,
            disagreement,
            movement,
        ]
    }
}

impl Exchange {
    pub fn is_finite(&self) -> bool {
        let hints = self
            .hints
            .iter()
            .all(|hint| (0.0..f64::MAX).contains(&hint.penalty()));
        let order = |order: &Order| match &order.action {
            Action::Tune(t) => {
                all_finite([&t.worth, &t.largest_amount])
                    && t.pools
                        .iter()
                        .all(|p| all_finite([&p.penalty, &p.amount, &p.price]))
            }
            Action::Finish(v) => {
                v.shed.is_finite()
                    && v.pools
                        .iter()
                        .all(|p| all_finite([&p.price, &p.spare_per_unit, &p.spare_each]))
            }
            Action::Pause | Action::Resume | Action::Restart { .. } => true,
        };
        let extras = |extras: &Extras| {
            all_finite(extras.memories.iter().flatten().flatten())
                && extras.orders.iter().all(order)
                && extras
                    .report
                    .clone()
                    .is_none_or(|mut report| report.numbers().all(|number| number.is_finite()))
        };
        all_finite(&self.values) && hints && self.extras.as_deref().is_none_or(extras)
    }
}
