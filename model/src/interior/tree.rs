//! The unknowns that a node shares with its parent and with each child.

use super::iterate::Iterate;
use super::site::{Separator, Site};

pub(super) struct Branches {
    pub parent: Vec<usize>,
    pub children: Vec<Vec<usize>>,
    /// By unknown: nobody outside the subtree holds it.
    is_complete: Vec<bool>,
    /// By unknown: it is on some link.
    is_shared: Vec<bool>,
}

impl Branches {
    pub fn new(site: &Site, iterate: &Iterate) -> Branches {
        let unknowns = |separator: &Separator| -> Vec<usize> {
            let pools = separator
                .pools
                .iter()
                .map(|&pool| iterate.pool_unknown(pool));
            separator.variables.iter().copied().chain(pools).collect()
        };
        let parent = site.parent.as_ref().map(unknowns).unwrap_or_default();
        let mut is_complete = vec![true; iterate.unknowns()];
        for &unknown in &parent {
            is_complete[unknown] = false;
        }
        let children: Vec<Vec<usize>> = site.children.iter().map(unknowns).collect();
        let mut is_shared = vec![false; iterate.unknowns()];
        for &unknown in parent.iter().chain(children.iter().flatten()) {
            is_shared[unknown] = true;
        }
        Branches {
            parent,
            children,
            is_complete,
            is_shared,
        }
    }

    /// The unknowns on any link, perhaps with repeats.
    pub fn shared(&self) -> impl Iterator<Item = usize> {
        self.parent
            .iter()
            .chain(self.children.iter().flatten())
            .copied()
    }

    pub fn is_shared(&self, unknown: usize) -> bool {
        self.is_shared[unknown]
    }

    pub fn is_complete(&self, unknown: usize) -> bool {
        self.is_complete[unknown]
    }

    /// Adds each child's part to the sums, which are by unknown.
    pub fn gather<'a, T: 'a>(
        &self,
        sums: &mut [T],
        parts: impl Iterator<Item = &'a [T]>,
        add: impl Fn(&mut T, &T),
    ) {
        for (unknowns, part) in self.children.iter().zip(parts) {
            for (&unknown, value) in unknowns.iter().zip(part) {
                add(&mut sums[unknown], value);
            }
        }
    }

    pub fn for_parent<T: Copy, C: FromIterator<T>>(&self, by_unknown: &[T]) -> C {
        self.parent
            .iter()
            .map(|&unknown| by_unknown[unknown])
            .collect()
    }
}
