//! Whom a host links to.
//!
//! A hash ranks the addresses, and the ranks fall into levels that grow twelvefold. The first level is a
//! full mesh, and every other host keeps two links to the level above. So 1,884 hosts are within three links
//! of the first, and a host has about 26 links. Where those above do not answer, any of a better rank will do,
//! which keeps all that can reach each other connected.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use crate::identity::stable_hash;

/// The size of the first level, and how many times larger each next one is. With ten, a thousand hosts
/// would just fit three levels.
const FAN_OUT: usize = 12;
/// With two, the loss of one host cuts nobody off.
const UPLINKS: usize = 2;
/// A host that lacks links dials twice as many at each tick, up to this many at a time.
const MOST_DIALLED: usize = 32;
/// After that it turns to the next so many, once in this many ticks, which are one `timeout`.
const TICKS_PER_TURN: usize = 5;

/// How good a link is. The first is best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    LevelAbove,
    SameLevel,
    FurtherUp,
    /// Only for a host outside the fleet, of which those below may not have heard.
    Below,
}

#[derive(Debug, Clone, Copy)]
struct Candidate {
    class: Class,
    address: SocketAddr,
}

#[derive(Debug, Default)]
pub(crate) struct LinkChooser {
    /// The others of the first level, if the host is in it.
    mesh: Vec<SocketAddr>,
    /// The best first, and then the same by address.
    candidates: Vec<Candidate>,
    by_address: Vec<Candidate>,
    /// For how long the host has lacked links.
    ticks_short: Option<usize>,
}

/// Lower is better.
pub(super) fn priority(address: SocketAddr) -> u64 {
    let (ip, port) = (address.ip().to_canonical(), address.port());
    mix(stable_hash(&format!("{ip} {port}")))
}

/// The finaliser of SplitMix64.
fn mix(hash: u64) -> u64 {
    let hash = (hash ^ hash >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let hash = (hash ^ hash >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ hash >> 31
}

fn level(rank: usize) -> usize {
    let (mut level, mut size, mut end) = (0, FAN_OUT, FAN_OUT);
    while rank >= end {
        level += 1;
        size *= FAN_OUT;
        end += size;
    }
    level
}

impl LinkChooser {
    /// `addresses` include the host's `own`.
    pub fn rank(&mut self, own: SocketAddr, addresses: &BTreeSet<SocketAddr>) {
        let mut ranked: Vec<_> = addresses.iter().map(|&a| (priority(a), a)).collect();
        ranked.sort_unstable();
        let own_priority = priority(own);
        let own_rank = ranked.partition_point(|&entry| entry < (own_priority, own));
        let own_level = level(own_rank);
        self.mesh.clear();
        let mut candidates = Vec::new();
        for (rank, &(priority, address)) in ranked.iter().enumerate() {
            let class = match level(rank) {
                _ if address == own => continue,
                0 if own_level == 0 => {
                    self.mesh.push(address);
                    continue;
                }
                _ if rank > own_rank => Class::Below,
                level if level == own_level => Class::SameLevel,
                level if level + 1 == own_level => Class::LevelAbove,
                _ => Class::FurtherUp,
            };
            // Each host has an order of its own, which spreads the links evenly.
            let order = mix(priority ^ own_priority.rotate_left(32));
            candidates.push((order, Candidate { class, address }));
        }
        self.by_address = candidates.iter().map(|&(_, candidate)| candidate).collect();
        self.by_address.sort_by_key(|candidate| candidate.address);
        candidates.sort_by_key(|&(order, candidate)| (candidate.class, order));
        self.candidates = candidates.into_iter().map(|entry| entry.1).collect();
    }

    pub fn handle_tick(&mut self) {
        self.ticks_short = self.ticks_short.map(|ticks| ticks.saturating_add(1));
    }

    /// The addresses to keep links to, or to dial. A link that serves is never traded for another.
    pub fn choose(
        &mut self,
        linked: &BTreeSet<SocketAddr>,
        is_outside: bool,
    ) -> BTreeSet<SocketAddr> {
        let may_serve = |candidate: &Candidate| candidate.class != Class::Below || is_outside;
        let candidate = |address: &SocketAddr| {
            let found = self.by_address.binary_search_by_key(address, |c| c.address);
            found.ok().map(|position| self.by_address[position])
        };
        let mut kept: Vec<Candidate> = linked.iter().filter_map(candidate).collect();
        kept.retain(may_serve);
        kept.sort_by_key(|candidate| candidate.class);
        kept.truncate(UPLINKS);
        let to_beat = kept.get(UPLINKS - 1).map(|worst| worst.class);
        let would_help = |candidate: &&Candidate| {
            may_serve(candidate) && to_beat.is_none_or(|class| candidate.class < class)
        };
        let better = self.candidates.iter().take_while(would_help);
        let better: Vec<SocketAddr> = better
            .map(|candidate| candidate.address)
            .filter(|address| !linked.contains(address))
            .collect();
        let lacking = UPLINKS - kept.iter().filter(|c| c.class == Class::LevelAbove).count();
        let kept = kept.iter().map(|candidate| candidate.address);
        let mut chosen: BTreeSet<SocketAddr> = self.mesh.iter().copied().chain(kept).collect();
        chosen.extend(self.pick(&better, lacking));
        chosen
    }

    /// Those of the `better` that are dialled just now.
    fn pick(&mut self, better: &[SocketAddr], lacking: usize) -> Vec<SocketAddr> {
        if better.is_empty() {
            self.ticks_short = None;
            return Vec::new();
        }
        let ticks = *self.ticks_short.get_or_insert(0);
        let doublings = MOST_DIALLED.ilog2() as usize;
        let count = (lacking << ticks.min(doublings)).min(MOST_DIALLED);
        let turn = ticks.saturating_sub(doublings) / TICKS_PER_TURN;
        let first = turn.wrapping_mul(MOST_DIALLED) % better.len();
        let in_turn = better[first..].iter().chain(&better[..first]);
        in_turn.take(count).copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    type Links = BTreeMap<SocketAddr, BTreeSet<SocketAddr>>;

    /// The links among those of `count` hosts that `run`, after so many ticks.
    fn links(count: u16, runs: impl Fn(u16) -> bool, ticks: usize) -> Links {
        let address = |host: u16| SocketAddr::from(([10, 0, (host >> 8) as u8, host as u8], 7400));
        let all: BTreeSet<SocketAddr> = (0..count).map(address).collect();
        let running = (0..count).filter(|&host| runs(host)).map(address);
        let mut links: Links = running.map(|own| (own, BTreeSet::new())).collect();
        let mut choosers: BTreeMap<SocketAddr, LinkChooser> = BTreeMap::new();
        for &own in links.keys() {
            choosers.entry(own).or_default().rank(own, &all);
        }
        for _ in 0..ticks {
            let mut next: Links = links.keys().map(|&own| (own, BTreeSet::new())).collect();
            for (&own, chooser) in &mut choosers {
                for other in chooser.choose(&links[&own], false) {
                    if let Some(theirs) = next.get_mut(&other) {
                        theirs.insert(own);
                        next.get_mut(&own).unwrap().insert(other);
                    }
                }
                chooser.handle_tick();
            }
            links = next;
        }
        links
    }

    /// From the best-ranked host. Nothing unless it reaches all.
    fn height(links: &Links) -> Option<usize> {
        let root = *links.keys().min_by_key(|&&address| priority(address))?;
        let mut reached = BTreeSet::from([root]);
        for height in 0..links.len() {
            if reached.len() == links.len() {
                return Some(height);
            }
            let next: Vec<SocketAddr> = reached.iter().flat_map(|a| links[a].clone()).collect();
            reached.extend(next);
        }
        None
    }

    fn most_links(links: &Links) -> usize {
        links.values().map(BTreeSet::len).max().unwrap()
    }

    #[test]
    fn a_small_fleet_is_a_mesh_and_a_large_one_is_low_with_few_links_each() {
        assert!(links(12, |_| true, 1).values().all(|near| near.len() == 11));
        let large = links(1000, |_| true, 2);
        assert_eq!(height(&large), Some(3));
        assert!(most_links(&large) <= 48, "{}", most_links(&large));
    }

    #[test]
    fn any_half_finds_itself_within_a_timeout_and_a_few_in_the_end() {
        let half = links(500, |host| host % 2 == 0, TICKS_PER_TURN);
        assert!(height(&half).is_some_and(|height| height <= 4));
        assert!(height(&links(500, |host| host % 100 == 7, 100)).is_some());
    }
}
