//! The maximum of lines in one variable.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Line {
    pub slope: f64,
    pub intercept: f64,
}

impl Line {
    pub fn crossing(self, steeper: Line) -> f64 {
        (self.intercept - steeper.intercept) / (steeper.slope - self.slope)
    }
}

/// The lines that are somewhere the highest, from left to right.
pub(super) fn upper_envelope(mut lines: Vec<Line>) -> Vec<Line> {
    lines.sort_by(|a, b| {
        // Adding zero turns -0 into 0, which `total_cmp` would tell apart.
        let by_slope = (a.slope + 0.0).total_cmp(&(b.slope + 0.0));
        by_slope.then(b.intercept.total_cmp(&a.intercept))
    });
    lines.dedup_by(|later, kept| later.slope == kept.slope);
    let mut hull: Vec<Line> = Vec::new();
    for line in lines {
        while let [.., before, last] = hull[..]
            && last.crossing(line) <= before.crossing(last)
        {
            hull.pop();
        }
        hull.push(line);
    }
    hull
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_that_are_never_highest_are_dropped() {
        let line = |slope, intercept| Line { slope, intercept };
        let highest = [line(-1.0, 0.0), line(0.0, 1.0), line(1.0, 0.0)];
        let hidden = [line(-0.0, 0.5), line(0.5, 0.0)];
        assert_eq!(upper_envelope([&hidden[..], &highest].concat()), highest);
        assert_eq!(highest[0].crossing(highest[1]), -1.0);
    }
}
