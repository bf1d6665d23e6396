//! The course of the trips at one node: it hears from its children, tells its parent, and passes the
//! answer back down.

use super::audit::Auditor;
use super::front::{Front, MatrixEntry};
use super::iterate::Iterate;
use super::lift::Lifted;
use super::messages::{Ascent, Certificate, Descent, Gauge, Instruction, Tally, Trip, are_finite};
use super::row::Blend;
use super::site::{Separator, Site, SitePool};
use crate::problem::Problem;

/// The part of what is left of a pool that is handed out. The rest covers the rounding of the sum.
const SPARE_HANDED_OUT: f64 = 1.0 - 1e-9;

pub struct InteriorPoint {
    iterate: Iterate,
    front: Front,
    auditor: Auditor,
    pools: Vec<SitePool>,
    /// The unknowns that each child shares.
    children: Vec<Vec<usize>>,
    trip: Trip,
    gauge: Gauge,
    /// The node's own variables as it would publish them.
    amounts: Vec<f64>,
    /// By unknown, over the subtree.
    tallies: Vec<Tally>,
    /// The right-hand sides of the predictor, the centring and the correction, with the children's.
    sides: Vec<Vec<f64>>,
    residual: Option<f64>,
    is_broken: bool,
}

/// What a node does on hearing from its parent.
pub struct Reaction {
    /// For each child.
    pub descents: Vec<Descent>,
    /// The answer, or why there is none, if that was the last trip.
    pub end: Option<Result<Answer, String>>,
}

#[derive(Debug, Clone)]
pub struct Answer {
    pub certificate: Certificate,
    /// By pool of the site: its price, and the node's net use together with its part of what is left.
    pub prices: Vec<f64>,
    pub shares: Vec<f64>,
}

impl InteriorPoint {
    pub fn new(problem: &Problem, site: &Site) -> InteriorPoint {
        let iterate = Iterate::new(Lifted::new(problem, site), site.pools.len());
        let unknowns = |separator: &Separator| {
            let pools = separator
                .pools
                .iter()
                .map(|&pool| iterate.pool_unknown(pool));
            separator
                .variables
                .iter()
                .copied()
                .chain(pools)
                .collect::<Vec<usize>>()
        };
        let shared = site.parent.as_ref().map(unknowns).unwrap_or_default();
        let auditor = Auditor::new(problem);
        InteriorPoint {
            front: Front::new(iterate.unknowns(), shared),
            children: site.children.iter().map(unknowns).collect(),
            amounts: auditor.amounts(iterate.x()),
            auditor,
            iterate,
            pools: site.pools.clone(),
            trip: Trip::Start,
            gauge: Gauge::default(),
            tallies: Vec::new(),
            sides: Vec::new(),
            residual: None,
            is_broken: false,
        }
    }

    /// The node's own variables at the present point.
    pub fn amounts(&self) -> &[f64] {
        &self.amounts
    }

    /// The network's worst relative residual, as last heard.
    pub fn residual(&self) -> Option<f64> {
        self.residual
    }

    pub fn fits_child(&self, child: usize, ascent: &Ascent) -> bool {
        ascent.fits(self.trip, self.children[child].len())
    }

    pub fn fits_parent(&self, descent: &Descent) -> bool {
        descent.fits(self.trip, self.front.shared().len())
    }

    /// Takes one fitting message from each child, and gives the one for the parent.
    pub fn ascend(&mut self, children: &[&Ascent]) -> Ascent {
        self.is_broken |= children.iter().any(|child| child.totals.is_broken);
        let ascent = match self.trip {
            _ if self.is_broken => None,
            Trip::Start => Some(self.start(children)),
            Trip::Predict => self.factorise(children),
            Trip::Correct => Some(self.prepare_corrector(children)),
            Trip::Step => Some(Ascent {
                totals: self.iterate.foresee(0),
                ..Ascent::default()
            }),
        };
        let ascent = ascent.map(|mut ascent| {
            children
                .iter()
                .for_each(|child| ascent.totals.add(&child.totals));
            ascent
        });
        let ascent = ascent.filter(Ascent::is_finite);
        self.is_broken |= ascent.is_none();
        ascent.unwrap_or_else(Ascent::broken)
    }

    /// Adds the children's tallies to the node's own, and returns those for the parent.
    fn gather_tallies(&mut self, own: Vec<Tally>, children: &[&Ascent]) -> Vec<Tally> {
        self.tallies = own;
        for (unknowns, child) in self.children.iter().zip(children) {
            for (&unknown, tally) in unknowns.iter().zip(&child.tallies) {
                self.tallies[unknown].add(tally);
            }
        }
        self.front
            .shared()
            .iter()
            .map(|&unknown| self.tallies[unknown])
            .collect()
    }

    /// Adds the children's `position`th side to the node's own, keeps it, and reduces it for the parent.
    fn gather_side(
        &mut self,
        mut side: Vec<f64>,
        children: &[&Ascent],
        position: usize,
    ) -> Vec<f64> {
        for (unknowns, child) in self.children.iter().zip(children) {
            for (&unknown, value) in unknowns.iter().zip(&child.sides[position]) {
                side[unknown] += value;
            }
        }
        let reduced = self.front.reduce(&side);
        self.sides.push(side);
        reduced
    }

    fn start(&mut self, children: &[&Ascent]) -> Ascent {
        let tallies = self.gather_tallies(self.iterate.tallies(), children);
        Ascent {
            tallies,
            totals: self.iterate.choose_slacks(&self.tallies),
            ..Ascent::default()
        }
    }

    fn factorise(&mut self, children: &[&Ascent]) -> Option<Ascent> {
        self.iterate.refresh(self.gauge);
        self.amounts = self.auditor.amounts(self.iterate.x());
        let mut own = self.iterate.tallies();
        for (position, pool) in self.pools.iter().enumerate() {
            own[self.iterate.pool_unknown(position)].add(&self.auditor.tally(pool, &self.amounts));
        }
        let tallies = self.gather_tallies(own.clone(), children);
        let mut totals = self.iterate.measure(&self.tallies, self.gauge, |unknown| {
            self.front.is_private(unknown)
        });
        totals.breach = self.breach();

        let mut entries = self.iterate.matrix();
        for (unknowns, child) in self.children.iter().zip(children) {
            let pairs =
                (0..unknowns.len()).flat_map(|row| (0..=row).map(move |column| (row, column)));
            entries.extend(
                pairs
                    .zip(&child.schur)
                    .map(|((row, column), &value)| MatrixEntry {
                        row: unknowns[row],
                        column: unknowns[column],
                        value,
                    }),
            );
        }
        let scalings = self.iterate.scalings(&self.tallies, self.gauge);
        let schur = self
            .front
            .factorise(&entries, |unknown| scalings[unknown])?;
        self.sides.clear();
        let side = self.gather_side(self.iterate.side(&own, Blend::PREDICTOR), children, 0);
        Some(Ascent {
            schur,
            sides: vec![side],
            tallies,
            totals,
        })
    }

    /// The worst excess over the node's capacities, and over the pools that are complete here.
    fn breach(&self) -> f64 {
        let unknowns = (0..self.pools.len()).map(|pool| self.iterate.pool_unknown(pool));
        let complete = unknowns
            .filter(|&unknown| self.front.is_private(unknown))
            .map(|unknown| self.tallies[unknown]);
        let breaches = complete
            .filter(|tally| tally.excess > 0.0)
            .map(|tally| (tally.excess / tally.volume).min(1.0));
        breaches.fold(
            self.auditor.breach(&self.amounts, self.iterate.amounts()),
            f64::max,
        )
    }

    fn prepare_corrector(&mut self, children: &[&Ascent]) -> Ascent {
        let blends = [Blend::CENTRING, Blend::CORRECTION].into_iter().enumerate();
        let sides = blends
            .map(|(position, blend)| {
                self.gather_side(self.iterate.side(&[], blend), children, position)
            })
            .collect();
        Ascent {
            sides,
            totals: self.iterate.foresee(self.amounts.len()),
            ..Ascent::default()
        }
    }

    /// Takes a fitting message from the parent, or at the root from the referee.
    pub fn descend(&mut self, descent: &Descent) -> Reaction {
        let mut end = None;
        // By unknown, what the children are to hear.
        let mut values = vec![0.0; self.iterate.unknowns()];
        for (&unknown, &value) in self.front.shared().iter().zip(&descent.values) {
            values[unknown] = value;
        }
        match descent.instruction {
            Instruction::GiveUp(ref reason) => end = Some(Err(reason.clone())),
            // The parent has been told, so only a faulty one goes on.
            _ if self.is_broken => end = Some(Err("its numbers overflowed".to_owned())),
            Instruction::Begin(gauge) => {
                self.gauge = gauge;
                self.iterate.choose_multipliers(gauge.barrier, &values);
                for pool in 0..self.pools.len() {
                    values[self.iterate.pool_unknown(pool)] = self.iterate.price(pool);
                }
                self.trip = Trip::Predict;
            }
            Instruction::Predict { residual } => {
                self.residual = Some(residual);
                values = self.take_direction(Blend::PREDICTOR, &descent.values);
                self.trip = Trip::Correct;
            }
            Instruction::Correct { target, correction } => {
                values = self.take_direction(
                    Blend {
                        residuals: 1.0,
                        target,
                        correction,
                    },
                    &descent.values,
                );
                self.trip = Trip::Step;
            }
            Instruction::Step { length, gauge } => {
                self.gauge = gauge;
                self.iterate.step(length);
                self.trip = Trip::Predict;
            }
            Instruction::Finish(certificate) => {
                end = Some(Ok(self.finish(certificate, &mut values)))
            }
        }
        // The next ascent says so, and the children need only go through the motions until then.
        if !are_finite(&values) {
            self.is_broken = true;
            values.fill(0.0);
        }
        let has_values = !matches!(
            descent.instruction,
            Instruction::Step { .. } | Instruction::GiveUp(_)
        );
        let for_child = |unknowns: &Vec<usize>| Descent {
            instruction: descent.instruction.clone(),
            values: unknowns
                .iter()
                .filter(|_| has_values)
                .map(|&unknown| values[unknown])
                .collect(),
        };
        Reaction {
            descents: self.children.iter().map(for_child).collect(),
            end,
        }
    }

    fn take_direction(&mut self, blend: Blend, shared: &[f64]) -> Vec<f64> {
        let mut side = vec![0.0; self.iterate.unknowns()];
        for (part, weight) in
            self.sides
                .iter()
                .zip([blend.residuals, blend.target, blend.correction])
        {
            for (sum, value) in side.iter_mut().zip(part) {
                *sum += weight * value;
            }
        }
        let steps = self.front.complete(&side, shared);
        self.iterate.take_direction(&steps, blend);
        steps
    }

    /// What is left of a pool goes back to its providers, so that they keep it if the network splits.
    fn finish(&self, certificate: Certificate, spare_per_unit: &mut [f64]) -> Answer {
        let mut answer = Answer {
            certificate,
            prices: Vec::new(),
            shares: Vec::new(),
        };
        for (position, pool) in self.pools.iter().enumerate() {
            let unknown = self.iterate.pool_unknown(position);
            let total = self.tallies[unknown];
            if self.front.is_private(unknown) && total.supply > 0.0 {
                spare_per_unit[unknown] =
                    SPARE_HANDED_OUT * (-total.excess).max(0.0) / total.supply;
            }
            let own = self.auditor.tally(pool, &self.amounts);
            answer
                .shares
                .push(own.excess + pool.allowance + spare_per_unit[unknown] * own.supply);
            // Of a slack and its price, the one that is relatively smaller is on its way to zero.
            let has_room = spare_per_unit[unknown] > certificate.gap.sqrt();
            answer.prices.push(if has_room {
                0.0
            } else {
                self.iterate.price(position)
            });
        }
        answer
    }
}
