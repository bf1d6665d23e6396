//! From a solve's targets to transfers: spare rights go up the tree, and grants come down it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::account::Transfer;
use super::amount::{Amount, Rights};
use super::audit::Audit;
use super::book::{Escrow, ROUNDING};
use super::proposal::{Extent, Proposal, present_needs};
use super::publish::Fit;
use crate::identity::Name;

/// A member's place in a solve.
pub(crate) struct TreePlace<'a> {
    pub parent: Option<&'a Name>,
    pub children: Vec<(&'a Name, &'a Return)>,
    /// All its neighbours in the solve, sorted.
    pub links: &'a [Name],
    /// The absent counterparts whose accounts stay open, sorted.
    pub open: &'a [Name],
    pub audit: Option<&'a Audit>,
}

/// What a node, or a whole subtree, asks of one pool.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Claim {
    /// For amounts that are published already. Every deficit is paid before any rise.
    deficit: Amount,
    rise: Amount,
    /// A fixed use of an exhausted pool, which is paid last.
    fixed: Amount,
    /// The size of the terms, to tell rounding from a shortfall.
    size: Amount,
}

type Claims = BTreeMap<Name, Claim>;

/// What a child sends up, once it has stored it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Return {
    transfer: Transfer,
    claims: Claims,
    /// In an audit: what the subtree has that it does not have from the absent.
    loan: Rights,
}

/// What a parent sends down, once it has stored it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Grant {
    transfer: Transfer,
    shortfall: Option<Shortfall>,
}

/// A pool that the targets do not fit.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Shortfall {
    pool: Name,
    /// In some pool even the amounts that are published do not fit, so no supply is a node's own to use.
    leaves_deficit: bool,
}

/// One member's side of a publication, between its two steps.
#[derive(Debug, Clone)]
pub(crate) struct Rebalance {
    proposal: Option<Proposal>,
    /// The part of the balance that no claim is paid from.
    kept: Rights,
    own_claims: Claims,
    children: Vec<(Name, Claims)>,
    links: Vec<Name>,
    open: Vec<Name>,
    audit: Option<Audit>,
}

pub(crate) struct Raised {
    pub grants: Vec<(Name, Grant)>,
    pub shortfall: Option<Name>,
    /// A supply that the terms no longer name is still published.
    pub keeps_dropped_supply: bool,
}

impl Rebalance {
    /// Makes the safe half of the change, and gives up what that frees. The root returns nothing.
    /// Without a proposal the amounts stay, and their spare rights go to pay deficits.
    pub fn lower(
        escrow: &mut Escrow,
        proposal: Option<Proposal>,
        place: &TreePlace,
    ) -> (Rebalance, Option<Return>) {
        escrow.revision.count = escrow.revision.count.wrapping_add(1);
        if let Some(proposal) = &proposal {
            escrow.lower_to(proposal);
        }
        for (child, returned) in &place.children {
            escrow.receive(child, &returned.transfer);
        }
        let needs = match &proposal {
            Some(proposal) => {
                let x = escrow.in_use(&proposal.terms);
                let children = place.children.iter();
                let relayed = children.flat_map(|(_, returned)| returned.claims.keys());
                match proposal.extent {
                    Extent::Whole => proposal.needs(&x, escrow.balance.pools()),
                    Extent::Components => proposal.needs(&x, relayed),
                }
            }
            None => present_needs(&escrow.usage, &escrow.balance),
        };
        let children = place.children.iter();
        let mut rebalance = Rebalance {
            proposal,
            kept: Rights::default(),
            own_claims: Claims::new(),
            children: children
                .map(|(name, returned)| ((*name).clone(), returned.claims.clone()))
                .collect(),
            links: place.links.to_vec(),
            open: place.open.to_vec(),
            audit: place.audit.cloned(),
        };
        let mut spare = Rights::default();
        for (pool, need) in needs {
            let balance = escrow.balance.of(&pool).clone();
            let needed = need.present.clone().min(need.at_target);
            // A node's own supply need not make the trip.
            let kept = balance
                .clone()
                .min(needed.clone().max(need.share.clone().at_most_zero()));
            let deficit = (&needed - &kept).at_least_zero();
            let rise = (&(&need.share - &kept) - &deficit).at_least_zero();
            rebalance.own_claims.insert(
                pool.clone(),
                Claim {
                    deficit,
                    rise,
                    fixed: need.fixed,
                    size: need.size,
                },
            );

            let is_excess = place
                .audit
                .is_some_and(|audit| audit.excess.binary_search(&pool).is_ok());
            let free = &balance - &need.present.max(kept.clone());
            let given = if is_excess {
                Amount::ZERO
            } else {
                free.at_least_zero()
            };
            // An audit finds again what is given up. So rights that are free only once every member
            // has lowered reach the root at just that moment.
            if place.audit.is_some() && place.parent.is_some() {
                escrow.balance.set(&pool, &kept + &given);
            }
            spare.set(&pool, given);
            rebalance.kept.set(&pool, kept);
        }
        let transfer = place.parent.map(|parent| escrow.give(parent, &spare));
        let loan = place
            .audit
            .map(|audit| restate_accounts(escrow, place, audit));
        let returned = transfer.map(|transfer| Return {
            transfer,
            claims: rebalance.all_claims(),
            loan: loan.unwrap_or_default(),
        });
        (rebalance, returned)
    }

    fn all_claims(&self) -> Claims {
        let mut all = self.own_claims.clone();
        for (pool, claim) in self.children.iter().flat_map(|(_, claims)| claims) {
            let total = all.entry(pool.clone()).or_default();
            total.deficit += &claim.deficit;
            total.rise += &claim.rise;
            total.fixed += &claim.fixed;
            total.size += &claim.size;
        }
        all
    }

    /// At the root. A pool that the solve has not divided may well be short.
    pub fn commit(self, escrow: &mut Escrow, is_divided: impl Fn(&Name) -> bool) -> Raised {
        let claims = self.all_claims();
        let available = |pool: &Name| escrow.balance.of(pool) - self.kept.of(pool);
        let is_short = |(pool, claim): &(&Name, &Claim)| {
            let unpaid = &(&claim.deficit + &claim.rise) - &available(pool);
            is_divided(pool) && unpaid.to_f64() > ROUNDING * claim.size.to_f64()
        };
        let shortfall = claims.iter().find(is_short).map(|(pool, _)| Shortfall {
            pool: pool.clone(),
            leaves_deficit: claims
                .iter()
                .any(|(pool, claim)| claim.deficit > available(pool)),
        });
        self.raise(escrow, shortfall)
    }

    /// At any other member.
    pub fn accept(self, escrow: &mut Escrow, parent: &Name, grant: &Grant) -> Raised {
        escrow.receive(parent, &grant.transfer);
        self.raise(escrow, grant.shortfall.clone())
    }

    fn raise(self, escrow: &mut Escrow, shortfall: Option<Shortfall>) -> Raised {
        let children = self.children.iter().map(|(_, claims)| claims);
        let claimants: Vec<&Claims> = children.chain([&self.own_claims]).collect();
        let claimed = claimants.iter().flat_map(|claims| claims.keys());
        let mut available = escrow.balance.only(claimed).beyond(&self.kept);
        let mut paid = vec![Rights::default(); claimants.len()];
        pay(
            &mut available,
            &claimants,
            |claim| &claim.deficit,
            &mut paid,
        );
        pay(&mut available, &claimants, |claim| &claim.rise, &mut paid);
        pay(&mut available, &claimants, |claim| &claim.fixed, &mut paid);
        let mut grants = Vec::new();
        for ((child, _), rights) in self.children.iter().zip(&paid) {
            let grant = Grant {
                transfer: escrow.give(child, rights),
                shortfall: shortfall.clone(),
            };
            grants.push((child.clone(), grant));
        }
        let mut keeps_dropped_supply = false;
        if let Some(proposal) = &self.proposal {
            let fit = match &shortfall {
                None => Fit::All,
                Some(shortfall) if shortfall.leaves_deficit => Fit::Nothing,
                Some(_) => Fit::InPart,
            };
            escrow.raise_to(proposal, fit);
            if proposal.extent == Extent::Whole {
                keeps_dropped_supply = escrow.drop_returned_supplies(proposal, fit);
            }
        }
        if let Some(audit) = &self.audit {
            self.finish_audit(escrow, audit);
        }
        Raised {
            grants,
            shortfall: shortfall.map(|shortfall| shortfall.pool),
            keeps_dropped_supply,
        }
    }

    fn finish_audit(&self, escrow: &mut Escrow, audit: &Audit) {
        escrow.has_gap = audit.has_gap.unwrap_or(escrow.has_gap);
        escrow.accounts.retain(|name, account| {
            let is_link = self.links.binary_search(name).is_ok();
            account.is_provisional &= !(is_link && audit.is_exact);
            is_link || self.open.binary_search(name).is_ok()
        });
    }
}

/// Rewrites the accounts among the members as loans along the tree, and returns that from the parent.
/// The root has none, so its balance takes up the difference. That is the only way that rights are made.
fn restate_accounts(escrow: &mut Escrow, place: &TreePlace, audit: &Audit) -> Rights {
    escrow.has_gap |= audit.has_gap == Some(true);
    let mut loan = escrow.balance.clone();
    for (name, account) in &mut escrow.accounts {
        if place.open.binary_search(name).is_ok() {
            loan -= &account.net();
            continue;
        }
        if place.links.binary_search(name).is_err() {
            account.reopen(None);
        }
        account.restate(Rights::default());
        account.is_provisional = true;
    }
    for (child, returned) in &place.children {
        loan += &returned.loan;
        let mut lent = Rights::default();
        lent -= &returned.loan;
        escrow
            .accounts
            .entry((*child).clone())
            .or_default()
            .restate(lent);
    }
    match place.parent {
        Some(parent) => escrow
            .accounts
            .entry(parent.clone())
            .or_default()
            .restate(loan.clone()),
        None => {
            escrow.balance -= &loan;
            escrow.balance += &audit.unaccounted;
        }
    }
    loan
}

/// Pays one part of each claim as far as there are rights. The smallest come first, so that a
/// shortfall by rounding falls where it matters least.
fn pay(
    available: &mut Rights,
    claimants: &[&Claims],
    part: fn(&Claim) -> &Amount,
    paid: &mut [Rights],
) {
    let mut queue = BTreeSet::new();
    for (claimant, claims) in claimants.iter().enumerate() {
        let claims = claims.iter().filter(|(_, claim)| part(claim).is_positive());
        queue.extend(claims.map(|(pool, claim)| (part(claim), pool, claimant)));
    }
    for (amount, pool, claimant) in queue {
        let payment = amount.min(available.of(pool)).clone();
        available.subtract(pool, &payment);
        paid[claimant].add(pool, &payment);
    }
}
