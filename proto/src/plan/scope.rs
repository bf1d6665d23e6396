//! The components that a change of numbers reaches, which are all that need solving again.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::overview::Plan;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Scope {
    Whole,
    /// By number.
    Components(BTreeSet<u32>),
}

impl Scope {
    pub fn add(&mut self, other: &Scope) {
        match (&mut *self, other) {
            (Scope::Components(ours), Scope::Components(theirs)) => ours.extend(theirs),
            _ => *self = Scope::Whole,
        }
    }

    pub fn covers(&self, other: &Scope) -> bool {
        match (self, other) {
            (Scope::Whole, _) => true,
            (Scope::Components(_), Scope::Whole) => false,
            (Scope::Components(ours), Scope::Components(theirs)) => ours.is_superset(theirs),
        }
    }

    /// Whether the plan lets it be solved and published without the rest.
    pub fn stands_alone_in(&self, plan: &Plan) -> bool {
        let stands_alone = |&number: &u32| {
            let component = plan.components.get(number as usize);
            component.is_some_and(|component| !component.needs_the_rest)
        };
        match self {
            Scope::Whole => true,
            Scope::Components(numbers) => numbers.iter().all(stands_alone),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_covers_both_its_terms() {
        let [one, two] = [1, 2].map(|number| Scope::Components([number].into()));
        let mut sum = one.clone();
        sum.add(&two);
        assert!(sum.covers(&one) && sum.covers(&two));
        assert!(!one.covers(&sum) && !sum.covers(&Scope::Whole));
        sum.add(&Scope::Whole);
        assert_eq!(sum, Scope::Whole);
    }
}
