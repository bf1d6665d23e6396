//! Every tolerance and margin of the problems that are derived from a node's own.

/// What pins leave of a constraint counts as nothing below this fraction of its terms. Pins are earlier
/// answers, which fill a capacity only this closely.
pub(super) const PIN_ROUNDING: f64 = 1e-9;

/// The rounding error of evaluating a constraint, relative to its terms, with room for thousands of them.
pub(super) const ROUNDING: f64 = 1e-12;

/// Halvings of [0, 1] that reach the last bit of a factor.
pub(super) const BISECTIONS: usize = 60;

/// Shrinking a variable can break a capacity that it supplies. This many links of such a chain are followed.
pub(super) const SHRINKING_PASSES: usize = 16;

/// Each solve asks for this much less of a cut floor than the one before found, which was only accurate
/// to the method's tolerance.
pub(super) const CUT_MARGIN: f64 = 1e-5;
