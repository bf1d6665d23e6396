//! Whether a settlement gives a held node a reason to try its file again.

use crate::escrow::Absence;

/// What decides whether a held node's file fits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Circumstances {
    pub revision: u64,
    pub absence: Absence,
    /// How many members are in quarantine.
    pub held: usize,
}

#[derive(Default)]
pub(super) struct News {
    /// The last settlement's, with the fewest that were held under the same files.
    known: Option<Circumstances>,
}

impl News {
    /// Under the same files only a new low in the number held is news. Otherwise two held nodes could
    /// prompt each other's tries for ever.
    pub fn is_in(&mut self, settled: Circumstances) -> bool {
        let is_known = self.known.is_some_and(|known| {
            known.revision == settled.revision
                && known.absence == settled.absence
                && known.held <= settled.held
        });
        if !is_known {
            self.known = Some(settled);
        }
        !is_known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_goes_in_and_out_of_quarantine_is_news_once() {
        let mut news = News::default();
        let mut settle = |revision, held| {
            news.is_in(Circumstances {
                revision,
                absence: Absence::Nobody,
                held,
            })
        };
        let found = [2, 1, 2, 1].map(|held| settle(7, held));
        assert_eq!(found, [true, true, false, false]);
        assert!(settle(8, 2));
    }
}
