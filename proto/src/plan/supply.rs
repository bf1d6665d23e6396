//! What the members' bounds alone prove about each pool.

use std::collections::BTreeMap;

use super::census::Census;
use super::loans::Allowances;
use super::record::Room;
use crate::escrow::ROUNDING;
use crate::identity::Name;

/// What absent nodes hold is an earlier answer, which stops up to this part short of filling a pool.
/// So small a remnant could not be divided to within the tolerance, beside the rounding of the whole.
const REMNANT: f64 = 1e-8;

/// Floors that leave less than this part of a pool fill it, as nearly as an earlier answer could.
const FILLED: f64 = 1e-6;

/// For each pool whose supply has a bound, the most that could be left over.
pub(super) struct Supplies<'a>(BTreeMap<&'a Name, Room>);

impl<'a> Supplies<'a> {
    pub fn new(census: &Census<'a>, allowances: &Allowances) -> Supplies<'a> {
        let mut rooms = BTreeMap::new();
        for (&pool, namers) in &census.pools {
            let allowance = allowances.get(pool).copied().unwrap_or(0.0);
            let brought = Room {
                without_floors: allowance,
                with_floors: allowance,
                claim: 0.0,
                size: allowance.abs(),
            };
            let total = namers.iter().try_fold(brought, |total, namer| {
                let room = namer.record.room?;
                Some(Room {
                    without_floors: total.without_floors + room.without_floors,
                    with_floors: total.with_floors + room.with_floors,
                    claim: total.claim + room.claim,
                    size: total.size + room.size,
                })
            });
            let Some(mut total) = total.filter(|total| total.size.is_finite()) else {
                continue;
            };
            let lent = -allowance;
            if (0.0..=REMNANT * lent).contains(&total.without_floors) {
                total.with_floors -= total.without_floors;
                total.without_floors = 0.0;
            }
            rooms.insert(pool, total);
        }
        Supplies(rooms)
    }

    fn pools_where(&self, holds: fn(&Room) -> bool) -> impl Iterator<Item = &'a Name> {
        self.0
            .iter()
            .filter(move |(_, room)| holds(room))
            .map(|(&pool, _)| pool)
    }

    /// Nothing is left even if every floor is dropped.
    pub fn exhausted(&self) -> impl Iterator<Item = &'a Name> {
        self.pools_where(|room| room.without_floors <= ROUNDING * room.size)
    }

    /// Fixed uses, and what absent nodes hold, are more than the supply.
    pub fn overdrawn(&self) -> impl Iterator<Item = &'a Name> {
        self.pools_where(|room| room.without_floors < -ROUNDING * room.size)
    }

    pub fn short_of_floors(&self) -> impl Iterator<Item = &'a Name> {
        self.pools_where(|room| {
            room.without_floors > ROUNDING * room.size && room.with_floors < -ROUNDING * room.size
        })
    }

    pub fn filled_by_floors(&self) -> impl Iterator<Item = &'a Name> {
        self.pools_where(|room| {
            room.without_floors > ROUNDING * room.size
                && room.with_floors < FILLED * room.without_floors
        })
    }

    /// What is left once the floors are met, if that has a bound.
    pub fn slack(&self, pool: &Name) -> Option<f64> {
        self.0.get(pool).map(|room| room.with_floors)
    }

    /// What there is to divide, if that has a bound.
    pub fn room(&self, pool: &Name) -> Option<f64> {
        self.0.get(pool).map(|room| room.without_floors)
    }
}
