//! The commonest block, one linear row over variables with linear or quadratic objectives, in one compact array.
//! The general solver's many passes over large records cost several times as much.

use super::block::{Block, PRECISION, Row};
use super::root::{self, Probe};

#[derive(Debug, Clone)]
struct Member {
    index: usize,
    factor: f64,
    bounds: (f64, f64),
    cost: f64,
    quadratic: f64,
    /// The best amount at no price, and how far it moves per unit of force.
    unpriced: f64,
    give: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Plain(Vec<Member>);

impl Plain {
    /// The block must lie among the first `variables` coordinates, which are those that have weights.
    pub fn of(block: &Block, variables: usize) -> Option<Plain> {
        let members = block.coordinates.iter().map(|c| {
            let is_plain =
                block.rows.len() == 1 && block.cones.is_empty() && c.all_terms().next().is_none();
            (is_plain && c.index < variables).then(|| Member {
                index: c.index,
                factor: c.entries[0].factor,
                bounds: (c.lower, c.upper),
                cost: c.cost,
                quadratic: c.quadratic,
                unpriced: 0.0,
                give: 0.0,
            })
        });
        members.collect::<Option<_>>().map(Plain)
    }

    /// Starts from the row's last price. Returns false if this case needs the general solver after all.
    pub fn solve(&mut self, row: &mut Row, weights: &[f64], centre: &[f64], x: &mut [f64]) -> bool {
        let mut softest = 0.0_f64;
        for member in &mut self.0 {
            let weight = weights[member.index];
            member.give = (weight + member.quadratic).recip();
            member.unpriced = (weight * centre[member.index] - member.cost) * member.give;
            softest = softest.max(member.factor * member.factor * member.give);
        }
        if !softest.is_normal() {
            return false;
        }
        let (mut size, mut is_met) = (0.0, false);
        let lowest = if row.equality { f64::NEG_INFINITY } else { 0.0 };
        let price = root::find(
            lowest,
            f64::INFINITY,
            row.base,
            row.typical / softest,
            |price| {
                let (mut value, mut slope, mut moved) = (row.constant, 0.0, 0.0);
                size = row.constant.abs();
                for member in &self.0 {
                    let shift = price * member.factor * member.give;
                    let amount = (member.unpriced - shift)
                        .max(member.bounds.0)
                        .min(member.bounds.1);
                    x[member.index] = amount + 0.0;
                    value += member.factor * amount;
                    size += (member.factor * amount).abs();
                    if amount == member.unpriced - shift {
                        slope += member.factor * member.factor * member.give;
                        moved += (member.factor * shift).abs();
                    }
                }
                is_met = price == lowest && value <= 0.0 || value.abs() <= 0.1 * PRECISION * size;
                // Where large forces cancel, only the general solver's second pass removes their rounding.
                let is_blurred = value.abs() <= 4.0 * f64::EPSILON * moved;
                Probe {
                    value: -value,
                    slope,
                    good: is_met || is_blurred,
                }
            },
        );
        is_met &= size.is_finite();
        if is_met {
            (row.base, row.size) = (price, size);
        }
        is_met
    }
}
