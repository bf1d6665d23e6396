//! From the verdicts on the components to the one on the network, and that in words.

use std::collections::BTreeSet;

use mdo_model::{Certificate, NoOptimum, Subject};
use serde::{Deserialize, Serialize};

use crate::violation::all_finite;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Verdict {
    Optimum(Certificate),
    NoOptimum(NoOptimum),
}

impl Default for Verdict {
    fn default() -> Verdict {
        Verdict::Optimum(Certificate::default())
    }
}

impl Verdict {
    /// The highest stands for the network. One component without a feasible point leaves it none. A ray
    /// proves nothing unless all the others have one, which a component that gave up has not shown.
    fn rank(&self) -> u8 {
        match self {
            Verdict::Optimum(_) => 0,
            Verdict::NoOptimum(NoOptimum::Unbounded(_)) => 1,
            Verdict::NoOptimum(NoOptimum::GaveUp(_)) => 2,
            Verdict::NoOptimum(NoOptimum::TooFaint) => 3,
            Verdict::NoOptimum(NoOptimum::Infeasible(_)) => 4,
        }
    }

    pub fn add(&mut self, other: &Verdict) {
        if let (Verdict::Optimum(ours), Verdict::Optimum(theirs)) = (&mut *self, other) {
            *ours = worse_certificate(*ours, *theirs);
        } else if other.rank() > self.rank() {
            *self = other.clone();
        }
    }

    pub fn is_finite(&self) -> bool {
        match self {
            Verdict::Optimum(certificate) => certificate.is_finite(),
            Verdict::NoOptimum(_) => true,
        }
    }
}

/// The certificate of two components together.
pub(crate) fn worse_certificate(a: Certificate, b: Certificate) -> Certificate {
    Certificate {
        primal_residual: a.primal_residual.max(b.primal_residual),
        dual_residual: a.dual_residual.max(b.dual_residual),
        gap: a.gap.max(b.gap),
    }
}

/// How some components stand.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub is_running: bool,
    /// On those that have ended.
    pub verdict: Verdict,
    pub residual: Option<f64>,
}

impl Summary {
    pub fn add(&mut self, other: &Summary) {
        self.is_running |= other.is_running;
        self.verdict.add(&other.verdict);
        let residuals = self.residual.into_iter().chain(other.residual);
        self.residual = residuals.reduce(f64::max);
    }

    /// The verdict on them all, once no further trip can change it.
    pub fn settled(&self) -> Option<&Verdict> {
        let is_infeasible = matches!(self.verdict, Verdict::NoOptimum(NoOptimum::Infeasible(_)));
        (is_infeasible || !self.is_running).then_some(&self.verdict)
    }

    pub fn is_finite(&self) -> bool {
        self.verdict.is_finite() && all_finite(&self.residual)
    }
}

pub(super) fn explain(no_optimum: &NoOptimum) -> String {
    match no_optimum {
        NoOptimum::Infeasible(subjects) => format!(
            "no allocation satisfies every node: {}",
            describe_conflict(subjects)
        ),
        NoOptimum::Unbounded(Subject { node, name, .. }) => {
            format!("at {node}, nothing limits {name}, and more of it is always better")
        }
        NoOptimum::GaveUp(reason) => format!("newton found no optimum: {reason}"),
        NoOptimum::TooFaint => "newton found no optimum: some utilities tie but for a term too faint to resolve beside them; give them different priorities, or a larger tie-break".to_owned(),
    }
}

fn describe_conflict(subjects: &[Subject]) -> String {
    let distinct = |part: fn(&Subject) -> &str| -> Vec<&str> {
        let parts: BTreeSet<&str> = subjects.iter().map(part).collect();
        parts.into_iter().collect()
    };
    let names = distinct(|subject| &subject.name).join(" and ");
    match distinct(|subject| &subject.node)[..] {
        [] => "a constraint on fixed amounts does not hold".to_owned(),
        [node] => format!("at {node}, no point satisfies the constraints on {names}"),
        ref nodes => format!("{} disagree on {names}", nodes.join(" and ")),
    }
}

#[cfg(test)]
mod tests {
    use mdo_model::{InteriorPoint, Problem, ProblemText, Site, TerminationCheck};

    use super::*;

    fn unbounded() -> Verdict {
        let text = ProblemText {
            maximize: Some("x".to_owned()),
            ..ProblemText::default()
        };
        let site = Site {
            sizes: vec![1.0],
            is_limited: vec![false],
            ..Site::default()
        };
        let mut point = InteriorPoint::new(&Problem::parse(&text).unwrap(), &site);
        let mut termination = TerminationCheck::new(1e-6);
        loop {
            let descent = termination.decide(&point.ascend(&[]));
            if let Some(end) = point.descend(&descent).end {
                return Verdict::NoOptimum(end.unwrap_err());
            }
        }
    }

    #[test]
    fn the_verdict_that_claims_least_of_the_others_stands_in_either_order() {
        let rising = [
            Verdict::default(),
            unbounded(),
            Verdict::NoOptimum(NoOptimum::GaveUp(String::new())),
            Verdict::NoOptimum(NoOptimum::Infeasible(Vec::new())),
        ];
        for pair in rising.windows(2) {
            for [first, second] in [[0, 1], [1, 0]] {
                let mut both = pair[first].clone();
                both.add(&pair[second]);
                assert_eq!(both, pair[1]);
            }
        }
    }

    #[test]
    fn only_a_proof_of_infeasibility_need_not_wait_for_the_others() {
        let beside_a_running_one = |verdict| Summary {
            is_running: true,
            verdict,
            residual: None,
        };
        let infeasible = Verdict::NoOptimum(NoOptimum::Infeasible(Vec::new()));
        assert!(beside_a_running_one(infeasible).settled().is_some());
        assert!(beside_a_running_one(unbounded()).settled().is_none());
        assert!(beside_a_running_one(Verdict::default()).settled().is_none());
    }
}
