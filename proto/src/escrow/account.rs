//! What has crossed one link. The totals only grow, so a transfer may be repeated, and counts once.

use serde::{Deserialize, Serialize};

use super::amount::Rights;
use crate::identity::Epoch;

/// How far a node's stored state has come. A neighbour that has seen a later one exposes an old copy.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Revision {
    pub incarnation: u64,
    pub count: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Account {
    /// The plan under which both ends began the totals. Nothing is credited without one.
    pub opened: Option<Epoch>,
    /// What the node had from the other end before that. A debt is negative.
    pub opening: Rights,
    pub given: Rights,
    pub received: Rights,
    /// An audit has rewritten it, and the other accounts may not all have followed.
    pub is_provisional: bool,
    /// The latest of the other end.
    pub seen: Option<Revision>,
}

/// All that the sender has given of some pools on an account.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Transfer {
    opened: Option<Epoch>,
    given: Rights,
    revision: Revision,
}

/// An account as one end has it, which it sends to the other at the start of each survey.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Statement {
    pub(super) transfer: Transfer,
    pub(super) net: Rights,
    pub(super) cohort: Option<Epoch>,
    pub(super) seen: Option<Revision>,
}

impl Account {
    /// What the node has from the other end, less what it has given.
    pub fn net(&self) -> Rights {
        let mut net = self.opening.clone();
        net += &self.received;
        net -= &self.given;
        net
    }

    /// Changes where the node's balance is said to have come from, and not the balance.
    pub fn restate(&mut self, net: Rights) {
        self.opening = net;
        self.opening -= &self.received;
        self.opening += &self.given;
    }

    /// Begins the totals afresh. What is still on its way is void.
    pub fn reopen(&mut self, opened: Option<Epoch>) {
        self.opening = self.net();
        self.given = Rights::default();
        self.received = Rights::default();
        self.opened = opened;
    }

    /// Returns the totals of those pools alone. A statement repeats them all.
    pub fn give(&mut self, rights: &Rights, revision: Revision) -> Transfer {
        self.given += rights;
        Transfer {
            opened: self.opened,
            given: self.given.only(rights.pools()),
            revision,
        }
    }

    pub fn transfer(&self, revision: Revision) -> Transfer {
        Transfer {
            opened: self.opened,
            given: self.given.clone(),
            revision,
        }
    }

    /// Returns what is new in it.
    pub fn receive(&mut self, transfer: &Transfer) -> Rights {
        if self.opened.is_none() || self.opened != transfer.opened {
            return Rights::default();
        }
        self.seen = Some(transfer.revision);
        let new = transfer
            .given
            .beyond(&self.received.only(transfer.given.pools()));
        self.received += &new;
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rights(amount: f64) -> Rights {
        [("p".into(), amount)].into_iter().collect()
    }

    #[test]
    fn a_transfer_counts_once_in_any_order_and_only_on_its_own_account() {
        let mut giver = Account::default();
        giver.reopen(Some(Epoch::default()));
        let mut receiver = giver.clone();
        let [first, second] =
            [3.0, 4.0].map(|amount| giver.give(&rights(amount), Revision::default()));
        let mut reopened = receiver.clone();
        reopened.reopen(Some(Epoch::default().next()));
        assert!(reopened.receive(&second).is_zero());

        assert_eq!(receiver.receive(&second), rights(7.0));
        assert!(receiver.receive(&first).is_zero() && receiver.receive(&second).is_zero());
        assert_eq!((giver.net(), receiver.net()), (rights(-7.0), rights(7.0)));
    }
}
