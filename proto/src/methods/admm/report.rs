//! What goes up the tree. The order of the fields is part of the wire format.

use mdo_model::Certificate;
use serde::{Deserialize, Serialize};

use super::tuning::TUNING;
use crate::identity::Name;
use crate::status::Status;

/// Sums and maxima over a subtree. While the rounds run, deeper nodes' figures are older; in a pause all are exact.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// The largest relative difference between the two ends of a coupling.
    pub primal_residual: f64,
    /// The largest of that and any value's relative move in the round.
    pub residual: f64,
    pub largest_amount: f64,
    /// Σ marginal value · amount
    pub objective_scale: f64,
    /// The sum over nodes of ln(objective scale per valued variable), and the number of its terms.
    pub log_objective_scale: f64,
    pub valuing_nodes: f64,
    /// Σ λ · primal residual, which grows without bound if the problem is infeasible.
    pub certificate: f64,
    /// In a pause, the same sum of magnitudes: the duality gap.
    pub gap: f64,
    /// Σ ρ |Δu| · amount, which is in the objective's unit.
    pub dual_residual: f64,
    /// Σ (|λ| + ρ |u|) · amount: the size of the coupling terms, whose rounding must not hide the objective.
    pub coupling_scale: f64,
    /// The part of both from couplings whose slopes do not match to within their own terms: the dual residual,
    /// and the rounding of the coupling terms.
    pub mismatch: f64,
    /// The inverse of the least objective scale of any variable, or zero.
    pub inverse_least_scale: f64,
    /// The largest relative distance from the optimum that a move on a nearly straight utility leaves.
    pub flat_distance: f64,
    /// The worst breach of a node's own constraints by the settled values.
    pub violation: f64,
    /// One for each pool of the plan.
    pub pools: Vec<PoolReport>,
    pub trouble: Option<Trouble>,
    /// The worst first.
    pub disputes: Vec<Dispute>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolReport {
    /// Sums of sizes, in which nothing cancels.
    pub uses: f64,
    pub provides: f64,
    /// Net use beyond the shares that the nodes brought.
    pub excess: f64,
    /// How much net use the nodes could shed within the tolerance.
    pub sheddable: f64,
    /// The sum over the pool's holders.
    pub price: f64,
    /// The part of the objective scale that comes from the pool's variables.
    pub objective_scale: f64,
    /// Sums of the squared residuals of the pool's couplings.
    pub primal_squares: f64,
    pub dual_squares: f64,
}

/// Why a node cannot take its step.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Trouble {
    pub status: Status,
    pub reason: String,
}

/// The coupling that adds most to the infeasibility certificate on one link.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Dispute {
    pub certificate: f64,
    pub subject: String,
    pub node: Name,
    pub neighbor: Name,
}

impl Report {
    pub fn blank(pools: usize) -> Report {
        Report {
            pools: vec![PoolReport::default(); pools],
            ..Report::default()
        }
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        let own = [
            &mut self.primal_residual,
            &mut self.residual,
            &mut self.largest_amount,
            &mut self.objective_scale,
            &mut self.log_objective_scale,
            &mut self.valuing_nodes,
            &mut self.certificate,
            &mut self.gap,
            &mut self.dual_residual,
            &mut self.coupling_scale,
            &mut self.mismatch,
            &mut self.inverse_least_scale,
            &mut self.flat_distance,
            &mut self.violation,
        ];
        let pools = self.pools.iter_mut().flat_map(PoolReport::numbers);
        let disputes = self.disputes.iter_mut().map(|d| &mut d.certificate);
        own.into_iter().chain(pools).chain(disputes)
    }

    /// Relative to the objective's terms at the point. Where they all vanish, nothing is to be gained.
    pub fn optimality(&self) -> Certificate {
        let relative = |error: f64| {
            if self.objective_scale > 0.0 {
                error / self.objective_scale
            } else {
                0.0
            }
        };
        Certificate {
            primal_residual: self.primal_residual.max(self.violation),
            dual_residual: relative(self.dual_residual),
            gap: relative(self.gap),
        }
    }

    pub fn is_finite(&self) -> bool {
        self.clone().numbers().all(|number| number.is_finite())
    }

    /// Turns overflows into large numbers, since the wire refuses any that are not finite.
    pub fn make_finite(&mut self) {
        for number in self.numbers().filter(|number| !number.is_finite()) {
            *number = TUNING.largest * TUNING.largest;
        }
    }

    /// Rules out both convergence and infeasibility, for a point that is not the step's answer.
    pub fn distrust(&mut self) {
        self.residual = self.residual.max(1.0);
        self.dual_residual = f64::INFINITY;
    }

    pub fn add(&mut self, other: &Report) {
        self.primal_residual = self.primal_residual.max(other.primal_residual);
        self.residual = self.residual.max(other.residual);
        self.largest_amount = self.largest_amount.max(other.largest_amount);
        self.violation = self.violation.max(other.violation);
        self.inverse_least_scale = self.inverse_least_scale.max(other.inverse_least_scale);
        self.flat_distance = self.flat_distance.max(other.flat_distance);
        self.mismatch += other.mismatch;
        self.objective_scale += other.objective_scale;
        self.log_objective_scale += other.log_objective_scale;
        self.valuing_nodes += other.valuing_nodes;
        self.certificate += other.certificate;
        self.gap += other.gap;
        self.dual_residual += other.dual_residual;
        self.coupling_scale += other.coupling_scale;
        for (pool, mut theirs) in self.pools.iter_mut().zip(other.pools.iter().copied()) {
            for (sum, term) in pool.numbers().into_iter().zip(theirs.numbers()) {
                *sum += *term;
            }
        }
        // An empty feasible set explains anything else that went wrong.
        let is_infeasible = |trouble: &Trouble| trouble.status == Status::Infeasible;
        if self.trouble.is_none() || other.trouble.as_ref().is_some_and(is_infeasible) {
            self.trouble.clone_from(&other.trouble);
        }
        if !other.disputes.is_empty() {
            self.disputes.extend_from_slice(&other.disputes);
            self.keep_worst_disputes();
        }
    }

    pub fn keep_worst_disputes(&mut self) {
        self.disputes
            .sort_by(|a, b| b.certificate.total_cmp(&a.certificate));
        self.disputes.truncate(TUNING.max_named);
    }
}

impl PoolReport {
    fn numbers(&mut self) -> [&mut f64; 8] {
        [
            &mut self.uses,
            &mut self.provides,
            &mut self.excess,
            &mut self.sheddable,
            &mut self.price,
            &mut self.objective_scale,
            &mut self.primal_squares,
            &mut self.dual_squares,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn infeasibility_outranks_other_trouble_in_either_order() {
        let troubled = |status| Report {
            trouble: Some(Trouble {
                status,
                reason: String::new(),
            }),
            ..Report::default()
        };
        for (ours, theirs) in [
            (Status::Failed, Status::Infeasible),
            (Status::Infeasible, Status::Failed),
        ] {
            let mut report = troubled(ours);
            report.add(&troubled(theirs));
            assert_eq!(report.trouble.unwrap().status, Status::Infeasible);
        }
    }

    #[test]
    fn overflows_are_made_fit_for_the_wire() {
        let mut report = Report::blank(1);
        report.pools[0].excess = f64::NAN;
        assert!(!report.is_finite());
        report.distrust();
        report.make_finite();
        assert!(report.is_finite());
    }
}
