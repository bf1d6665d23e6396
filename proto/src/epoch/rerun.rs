//! When a change of numbers can do without a survey.

use crate::plan::{Member, Overview, Pin};

/// Whether a plan that was made for the record `old` serves for `new` too.
pub(super) fn still_fits(overview: &Overview, old: &Member, new: &Member) -> bool {
    let Some(plan) = overview
        .work
        .routed()
        .filter(|plan| plan.shortage.is_none())
    else {
        return false;
    };
    // Anything else was pinned because of numbers, which may have changed.
    let is_only_frozen = old.restrictions.exhausted.is_empty()
        && old
            .restrictions
            .pins
            .values()
            .all(|&pin| pin == Pin::Frozen);
    // A survey proves at once what a solve would take long to find.
    let leaves_slack = old.pools.iter().zip(&new.pools).all(|(old, new)| {
        let slack = plan.pool(&old.name).and_then(|pool| pool.slack);
        let (Some(slack), Some(before), Some(now)) = (slack, old.room, new.room) else {
            return true;
        };
        now.with_floors >= before.with_floors || before.with_floors - now.with_floors < slack
    });
    is_only_frozen && leaves_slack && new.differs_only_in_numbers(old)
}
