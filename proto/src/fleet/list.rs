//! The list as one host has read it.
//!
//! Lists reach hosts at different times. A member that is missing from this one may be newer than it, so
//! it counts as taken off only if its address went after it had come.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::knowledge::Member;

/// One reading of the list.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Listing {
    pub addresses: Arc<BTreeSet<SocketAddr>>,
    /// The one among them that is this host's.
    pub own: Option<SocketAddr>,
    /// Some name on it has never been resolved, so there may be more.
    pub is_partial: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct HostList {
    listing: Listing,
    /// Since when the host has been on it, at its present address.
    listed_at: Duration,
    /// When it was first read whole.
    first_read_at: Option<Duration>,
    /// When each address that was on it went.
    gone_at: BTreeMap<SocketAddr, Duration>,
}

impl HostList {
    pub fn listing(&self) -> &Listing {
        &self.listing
    }

    pub fn listed_for(&self, now: Duration) -> Duration {
        now.saturating_sub(self.listed_at)
    }

    pub fn replace(&mut self, new: Listing, now: Duration) {
        let gone = self.listing.addresses.difference(&new.addresses);
        self.gone_at.extend(gone.map(|&address| (address, now)));
        self.gone_at
            .retain(|address, _| !new.addresses.contains(address));
        if new.own != self.listing.own {
            self.listed_at = now;
        }
        if !new.is_partial {
            self.first_read_at.get_or_insert(now);
        }
        self.listing = new;
    }

    /// Forgets the addresses that went before `earliest`, other than those of `members`.
    pub fn forget(&mut self, earliest: Duration, members: impl Iterator<Item = SocketAddr>) {
        if self.gone_at.values().any(|&gone_at| gone_at < earliest) {
            let members: BTreeSet<SocketAddr> = members.collect();
            self.gone_at
                .retain(|address, gone_at| *gone_at >= earliest || members.contains(address));
        }
    }

    /// Whether the member has been off the list for a `lease`. That wait covers a list that shows the
    /// address's former holder going only after the member has come.
    pub fn has_dropped(&self, member: &Member, lease: Duration, now: Duration) -> bool {
        if self.listing.addresses.contains(&member.address) {
            return false;
        }
        let gone_at = self.gone_at.get(&member.address).copied();
        gone_at.or(self.first_read_at).is_some_and(|gone_at| {
            let gone_for = now.saturating_sub(gone_at);
            lease <= gone_for && gone_for < member.listed_for
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::Identity;

    const SECOND: Duration = Duration::from_secs(1);

    fn listing(ports: &[u16]) -> Listing {
        let addresses = ports.iter().map(|&port| ([10, 0, 0, 1], port).into());
        Listing {
            addresses: Arc::new(addresses.collect()),
            ..Listing::default()
        }
    }

    /// At second 20, with a lease of 4.
    fn has_dropped(list: &HostList, port: u16, listed_at: u32) -> bool {
        let member = Member {
            id: Identity {
                name: "m".into(),
                incarnation: 1,
            },
            address: ([10, 0, 0, 1], port).into(),
            listed_for: (20 - listed_at) * SECOND,
            held_for: None,
        };
        list.has_dropped(&member, 4 * SECOND, 20 * SECOND)
    }

    #[test]
    fn a_member_is_dropped_only_a_lease_after_its_own_address_went() {
        let mut list = HostList::default();
        list.replace(listing(&[1, 2, 3]), 5 * SECOND);
        list.replace(listing(&[1, 3]), 10 * SECOND);
        list.replace(listing(&[1]), 18 * SECOND);
        assert!(has_dropped(&list, 2, 6));
        assert!(!has_dropped(&list, 2, 12), "its address is in use again");
        assert!(!has_dropped(&list, 1, 6), "it is still listed");
        assert!(!has_dropped(&list, 3, 6), "it has only just gone");
        assert!(has_dropped(&list, 4, 2), "it went before this host came");
        assert!(!has_dropped(&list, 4, 6), "it is newer than this list");
    }
}
