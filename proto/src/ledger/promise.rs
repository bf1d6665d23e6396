//! What a node has promised about one variable.

use serde::{Deserialize, Serialize};

use super::partners::Partners;

/// The way that a variable can move without breaking any capacity or pool.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Down,
    Up,
    #[default]
    Neither,
}

/// A variable's new value.
#[derive(Debug, Clone)]
pub(crate) struct Settled {
    pub value: f64,
    pub direction: Direction,
    /// The node's own utility names it.
    pub is_own: bool,
    pub partners: Partners,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Promise {
    pub published: Option<f64>,
    /// No partner has published a less safe value.
    pub reserved: f64,
    pub direction: Direction,
    pub is_own: bool,
    pub partners: Partners,
}

impl Promise {
    pub(super) fn exactly(new: Settled) -> Promise {
        Promise {
            published: Some(new.value),
            reserved: new.value,
            direction: new.direction,
            is_own: new.is_own,
            partners: new.partners,
        }
    }

    /// A promise that publishes nothing yet.
    pub(super) fn reserving(new: &Settled) -> Promise {
        Promise {
            published: None,
            ..Promise::exactly(new.clone())
        }
    }

    pub(super) fn lower(&mut self, new: &Settled) {
        match new.direction {
            Direction::Down => {
                self.published = self.published.map(|old| old.min(new.value));
                self.reserved = self.reserved.max(new.value);
            }
            Direction::Up => {
                self.published = Some(self.published.map_or(new.value, |old| old.max(new.value)));
                self.reserved = self.reserved.min(new.value);
            }
            Direction::Neither => {}
        }
        // Until it is known which solve stands, the promise is to the partners of both.
        if new.direction != Direction::Neither {
            self.direction = new.direction;
        }
        self.partners.add_all(&new.partners);
    }

    /// What must be provided for while the variable cannot be settled. The node's own amount rises
    /// only in a solve that provides for it anew.
    pub fn while_frozen(&self) -> f64 {
        let is_own_use = self.is_own && self.direction == Direction::Down;
        self.published
            .filter(|_| is_own_use)
            .unwrap_or(self.reserved)
    }

    /// Whether others may be counting on the published amount, so that it cannot simply be dropped.
    pub(super) fn is_relied_on(&self) -> bool {
        self.direction == Direction::Up || self.published.is_some_and(|amount| amount < 0.0)
    }
}
