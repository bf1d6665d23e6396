//! Variables that are surely meant, whether or not a utility values them.

use std::collections::BTreeSet;

use super::Problem;

impl Problem {
    /// Such as a battery's level or a bus's angle. A misspelling is seldom made twice, so these are named twice or
    /// declared `free`, and some constraint or pool ties them to another variable.
    pub fn tied_variables<'a>(
        problems: impl IntoIterator<Item = &'a Problem>,
    ) -> BTreeSet<&'a str> {
        let (mut named, mut named_again, mut tied) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for problem in problems {
            named_again.extend(problem.free_variables());
            for row in problem.rows() {
                for name in row.iter().map(|&variable| problem.names[variable].as_str()) {
                    if !named.insert(name) {
                        named_again.insert(name);
                    }
                    if row.len() > 1 {
                        tied.insert(name);
                    }
                }
            }
        }
        &tied & &named_again
    }

    /// The variables of each constraint, and of the node's part in each pool.
    fn rows(&self) -> impl Iterator<Item = Vec<usize>> {
        let constraints = self
            .constraints
            .iter()
            .map(|constraint| constraint.excess.variables());
        constraints.chain((0..self.pools.len()).map(|pool| self.pool_variables(pool)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ProblemText;

    #[test]
    fn a_name_that_is_used_once_or_only_alone_is_not_tied() {
        let rows = [
            "level == 4 - sold",
            "level <= 3",
            "sold + slod <= 1",
            "Sold <= 1",
            "Sold >= 0.5",
        ];
        let text = ProblemText {
            subject_to: rows.map(str::to_owned).to_vec(),
            ..ProblemText::default()
        };
        let problem = Problem::parse(&text).unwrap();
        assert_eq!(
            Problem::tied_variables([&problem]),
            BTreeSet::from(["level", "sold"])
        );
    }
}
