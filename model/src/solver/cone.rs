//! The response of a norm's helper variables: a projection on the second-order cone.

use super::block::Row;
use super::coordinate::Coordinate;

/// Where the last projection landed, which decides how it responds to a change.
#[derive(Debug, Clone, Copy, Default)]
pub(super) enum Landing {
    Inside,
    #[default]
    Tip,
    /// On the surface, with the vector part shortened by this factor.
    Surface(f64),
}

/// `members` is the length followed by the vector; all have the same stiffness.
pub(super) fn respond(members: &mut [Coordinate], rows: &[Row]) -> Landing {
    let give = members[0].stiffness().recip();
    let mut blur = 0.0_f64;
    for member in members.iter_mut() {
        let (push, size) = member.push(rows);
        member.x = member.anchor - push * give;
        blur = blur.max(f64::EPSILON * (member.anchor.abs() + size * give));
    }
    let height = members[0].x;
    let length = members[1..]
        .iter()
        .fold(0.0, |length: f64, member| length.hypot(member.x));
    let (landing, height, shrink) = if length <= height {
        (Landing::Inside, height, 1.0)
    } else if length <= -height {
        (Landing::Tip, 0.0, 0.0)
    } else {
        let middle = 0.5 * (height + length);
        (Landing::Surface(middle / length), middle, middle / length)
    };
    for (position, member) in members.iter_mut().enumerate() {
        member.x = if position == 0 {
            height
        } else {
            member.x * shrink
        };
        member.blur = if shrink > 0.0 { blur } else { 0.0 };
        member.give = match landing {
            Landing::Surface(_) if position == 0 => 0.0,
            _ => give * shrink,
        };
    }
    landing
}

/// The response beyond each member's own `give`: terms `weight * v * v'`, with `v` given by row.
pub(super) fn couplings(members: &[Coordinate], landing: Landing) -> Vec<(f64, Vec<(usize, f64)>)> {
    let (Landing::Surface(shrink), height @ f64::MIN_POSITIVE..) = (landing, members[0].x) else {
        return Vec::new();
    };
    let give = members[0].stiffness().recip();
    let along = |members: &[Coordinate]| {
        members
            .iter()
            .flat_map(|member| {
                member
                    .entries
                    .iter()
                    .map(|entry| (entry.row, entry.factor * member.x / height))
            })
            .collect()
    };
    vec![
        (0.5 * give, along(members)),
        (-shrink * give, along(&members[1..])),
    ]
}
