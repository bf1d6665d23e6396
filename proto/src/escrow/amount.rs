//! Amounts of a pool as integers, so that no sum of transfers ever rounds.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};
use std::sync::Arc;

use num_bigint::{BigInt, Sign};
use num_traits::{Float, ToPrimitive};
use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::patch::MapPatch;

/// The unit is the least positive float, 2^-1074. So every float is a whole number of units, and a pool
/// may be written in any scale.
const UNIT_EXPONENT: i64 = -1074;
/// The text of an amount leaves room for 2^64 transfers of the largest float.
const LARGEST_EXPONENT: i64 = 1024 + 64;
const MOST_DIGITS: usize = 660;

/// Its text is `MpE`, for M times 2 to the power of E.
///
/// Zero holds nothing. Copies share their digits, so comparing two states reads only what has changed.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Amount(Option<Arc<BigInt>>);

impl Amount {
    pub const ZERO: Amount = Amount(None);

    fn of_units(units: BigInt) -> Amount {
        Amount((units.sign() != Sign::NoSign).then(|| Arc::new(units)))
    }

    fn units(&self) -> &BigInt {
        static ZERO: BigInt = BigInt::ZERO;
        self.0.as_deref().unwrap_or(&ZERO)
    }

    /// Nothing unless the value is finite.
    pub fn of(value: f64) -> Option<Amount> {
        let (mantissa, exponent, sign) = value.is_finite().then(|| value.integer_decode())?;
        let signed = BigInt::from(mantissa as i64 * i64::from(sign));
        // A subnormal number is decoded with a spare bit.
        let shift = i64::from(exponent) - UNIT_EXPONENT;
        Some(Amount::of_units(if shift < 0 {
            signed >> -shift
        } else {
            signed << shift
        }))
    }

    /// Rounds down, except that an amount beyond all floats gives the nearest.
    pub fn to_f64(&self) -> f64 {
        let shift = self
            .units()
            .bits()
            .saturating_sub(f64::MANTISSA_DIGITS.into());
        let mantissa = (self.units() >> shift).to_f64().unwrap_or_default();
        // The power of two alone may be beyond a float's range.
        let exponent = (shift as i64 + UNIT_EXPONENT) as i32;
        let half = exponent / 2;
        let value = mantissa * 2_f64.powi(half) * 2_f64.powi(exponent - half);
        value.clamp(f64::MIN, f64::MAX)
    }

    pub fn is_positive(&self) -> bool {
        self.units().sign() == Sign::Plus
    }

    pub fn is_negative(&self) -> bool {
        self.units().sign() == Sign::Minus
    }

    pub fn at_least_zero(self) -> Amount {
        self.max(Amount::ZERO)
    }

    pub fn at_most_zero(self) -> Amount {
        self.min(Amount::ZERO)
    }
}

impl Ord for Amount {
    fn cmp(&self, other: &Amount) -> Ordering {
        self.units().cmp(other.units())
    }
}

impl PartialOrd for Amount {
    fn partial_cmp(&self, other: &Amount) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_f64().fmt(f)
    }
}

impl From<Amount> for String {
    fn from(amount: Amount) -> String {
        let units = amount.units();
        match units.trailing_zeros() {
            Some(zeros) => format!("{}p{}", units >> zeros, zeros as i64 + UNIT_EXPONENT),
            None => "0p0".to_owned(),
        }
    }
}

impl TryFrom<String> for Amount {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Amount, &'static str> {
        let read = || {
            let (digits, exponent) = text.split_once('p')?;
            let exponent: i64 = exponent.parse().ok()?;
            if digits.len() > MOST_DIGITS || !(UNIT_EXPONENT..=LARGEST_EXPONENT).contains(&exponent)
            {
                return None;
            }
            let mantissa: BigInt = digits.parse().ok()?;
            let is_in_range = mantissa.bits() as i64 + exponent <= LARGEST_EXPONENT;
            is_in_range.then(|| Amount::of_units(mantissa << (exponent - UNIT_EXPONENT)))
        };
        read().ok_or("an amount of a pool is malformed or out of range")
    }
}

impl Add<&Amount> for &Amount {
    type Output = Amount;

    fn add(self, other: &Amount) -> Amount {
        Amount::of_units(self.units() + other.units())
    }
}

impl Sub<&Amount> for &Amount {
    type Output = Amount;

    fn sub(self, other: &Amount) -> Amount {
        Amount::of_units(self.units() - other.units())
    }
}

impl AddAssign<&Amount> for Amount {
    fn add_assign(&mut self, other: &Amount) {
        *self = &*self + other;
    }
}

impl SubAssign<&Amount> for Amount {
    fn sub_assign(&mut self, other: &Amount) {
        *self = &*self - other;
    }
}

impl Neg for &Amount {
    type Output = Amount;

    fn neg(self) -> Amount {
        Amount::of_units(-self.units())
    }
}

/// An amount of each pool. One that is left out is zero.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Rights(BTreeMap<Name, Amount>);

impl Rights {
    pub fn of(&self, pool: &str) -> &Amount {
        static ZERO: Amount = Amount::ZERO;
        self.0.get(pool).unwrap_or(&ZERO)
    }

    pub fn set(&mut self, pool: &Name, amount: Amount) {
        if amount == Amount::ZERO {
            self.0.remove(pool);
        } else {
            self.0.insert(pool.clone(), amount);
        }
    }

    pub fn add(&mut self, pool: &Name, amount: &Amount) {
        self.set(pool, self.of(pool) + amount);
    }

    pub fn subtract(&mut self, pool: &Name, amount: &Amount) {
        self.set(pool, self.of(pool) - amount);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Amount)> {
        self.0.iter()
    }

    pub fn pools(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.0.keys()
    }

    pub fn by_pool(&self) -> &BTreeMap<Name, Amount> {
        &self.0
    }

    pub fn only<'a>(&self, pools: impl Iterator<Item = &'a Name>) -> Rights {
        let entries = pools.filter_map(|pool| Some((pool.clone(), self.0.get(pool)?.clone())));
        Rights(entries.collect())
    }

    pub fn patch_to(&self, new: &Rights) -> MapPatch<Amount> {
        MapPatch::between(&self.0, &new.0)
    }

    pub fn patched(self, patch: MapPatch<Amount>) -> Rights {
        Rights(patch.apply(self.0))
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_positive(&self) -> bool {
        self.0.values().any(Amount::is_positive)
    }

    pub fn without_positive(mut self) -> Rights {
        self.0.retain(|_, amount| amount.is_negative());
        self
    }

    /// In each pool, how much more there is here.
    pub fn beyond(&self, other: &Rights) -> Rights {
        let mut excess = self.clone();
        excess -= other;
        excess.0.retain(|_, amount| amount.is_positive());
        excess
    }
}

impl AddAssign<&Rights> for Rights {
    fn add_assign(&mut self, other: &Rights) {
        for (pool, amount) in other.iter() {
            self.add(pool, amount);
        }
    }
}

impl SubAssign<&Rights> for Rights {
    fn sub_assign(&mut self, other: &Rights) {
        for (pool, amount) in other.iter() {
            self.subtract(pool, amount);
        }
    }
}

impl<'a> std::iter::Sum<&'a Rights> for Rights {
    fn sum<I: Iterator<Item = &'a Rights>>(terms: I) -> Rights {
        let mut total = Rights::default();
        terms.for_each(|term| total += term);
        total
    }
}

/// What is not finite is left out.
impl FromIterator<(Name, f64)> for Rights {
    fn from_iter<I: IntoIterator<Item = (Name, f64)>>(values: I) -> Rights {
        let mut rights = Rights::default();
        for (pool, value) in values {
            rights.add(&pool, &Amount::of(value).unwrap_or_default());
        }
        rights
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amount(value: f64) -> Amount {
        Amount::of(value).unwrap()
    }

    #[test]
    fn every_float_is_exact_also_as_text() {
        for size in [0.0, 5e-324, 3e-310, 1e-300, 0.1, 600.0, 1e300, f64::MAX] {
            for value in [size, -size] {
                assert_eq!(amount(value).to_f64(), value);
                let text = String::from(amount(value));
                assert_eq!(Amount::try_from(text), Ok(amount(value)));
            }
        }
        assert_eq!(String::from(amount(-1.5)), "-3p-1");
        assert_eq!(Amount::of(f64::NAN), None);
    }

    #[test]
    fn a_sum_loses_nothing_and_is_rounded_down_only_when_it_is_read() {
        let sum = &amount(1e30) - &amount(1e-30);
        assert_eq!(sum.to_f64(), 1e30_f64.next_down());
        assert_eq!((-&sum).to_f64(), -1e30);
        assert_eq!(&sum - &amount(1e30), amount(-1e-30));
    }

    #[test]
    fn text_that_would_take_much_memory_is_refused() {
        for text in ["", "1", "xp0", "1p9999999999", "1p-1075", "3p1087"] {
            assert!(Amount::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
