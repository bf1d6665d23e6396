//! Every tolerance and margin of the problems that are derived from a node's own.

/// What pins leave of a constraint counts as nothing below this fraction of its terms. Pins are earlier
/// answers, which fill a capacity only this closely.
pub(super) const PIN_ROUNDING: f64 = 1e-9;

/// The rounding error of evaluating a constraint, relative to its terms, with room for thousands of them.
pub(super) const ROUNDING: f64 = 1e-12;

/// The part of a kept share that may go to others, a tenth of the default tolerance. A share that fills a
/// capacity would otherwise leave the problem no interior, and so no prices.
pub(super) const KEPT_GIVE: f64 = 1e-7;

/// Halvings of [0, 1] that reach the last bit of a factor.
pub(super) const BISECTIONS: usize = 60;

/// Shrinking a variable can break a capacity that it supplies. This many links of such a chain are followed.
pub(super) const SHRINKING_PASSES: usize = 16;

/// Cutting the floors. The margins are set for admm at its default tolerance.
pub(super) mod cut {
    /// The first solve asks for no more of the floors. Kept shares often fill a pool exactly, and at 1 would
    /// leave its other users a sliver. The second solve restores the rest.
    pub const MOST_ASKED: f64 = 1.0 - 5e-6;
    /// The second solve asks for this much less than the first found. admm's prices move with the slack, so
    /// at 1e-6 one solve in thirty runs out of rounds.
    pub const RESTORING_MARGIN: f64 = 1.5e-5;
    /// The same for the third. With the other, it is the part of a short supply that the utility hands out.
    pub const PUBLISHED_MARGIN: f64 = 1e-5;
    /// A floor restored by less than this is still in the way. The smallest takes all the slack of the
    /// restoring margin, and this covers one that is a three-thousandth of the supply.
    pub const COMMON_WINDOW: f64 = 0.05;
    /// A floor that is restored this far is whole. An interior-point method never quite reaches 1.
    pub const RESTORED: f64 = 1.0 - 1e-6;
    /// Keeps a fraction's logarithm finite where only zero fits.
    pub const LOG_OFFSET: f64 = 1e-9;
    /// The most that a headroom takes of its pool or capacity: so little that headrooms seldom compete.
    pub const HEADROOM: f64 = 1e-3;
    /// Its utility, against 1 for a floor's fraction, so that among up to a hundred nodes floors come first.
    pub const HEADROOM_WEIGHT: f64 = 1e-2;
    /// A headroom below this is only the slack of the restoring margin.
    pub const NO_HEADROOM: f64 = 3.0 * RESTORING_MARGIN;
}
