//! The minimum over a norm's helper variables: a projection on the second-order cone `|v| <= t`.

use std::ops::Range;

use super::coordinate::Coordinate;
use super::newton::RowSlope;
use super::row::Row;

#[derive(Debug, Clone)]
pub(super) struct Cone {
    /// Positions in the block: the height `t`, then the vector `v`. All have the same curvature.
    pub members: Range<usize>,
    projection: Projection,
}

/// Where the last projection landed, which decides its derivative.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Projection {
    Inside,
    Tip,
    /// The vector was multiplied by `shrink`.
    Surface {
        shrink: f64,
    },
}

/// `weight * slopes * slopes'`
pub(super) struct RankOne {
    pub weight: f64,
    pub slopes: Vec<RowSlope>,
}

impl Cone {
    pub fn new(members: Range<usize>) -> Cone {
        debug_assert!(members.len() > 1, "a cone has a height and a vector");
        Cone {
            members,
            projection: Projection::Tip,
        }
    }

    /// Moves the members to their minimum at the rows' trial multipliers.
    pub fn minimise(&mut self, coordinates: &mut [Coordinate], rows: &[Row]) {
        let members = &mut coordinates[self.members.clone()];
        let inverse_curvature = members[0].curvature().recip();
        let mut rounding = 0.0_f64;
        for member in members.iter_mut() {
            let slope = member.linear_slope(rows);
            member.x = member.anchor - slope.first * inverse_curvature;
            let size = member.anchor.abs() + slope.size * inverse_curvature;
            rounding = rounding.max(f64::EPSILON * size);
        }
        self.projection = project(members);
        let shrink = self.projection.shrink();
        for member in members.iter_mut() {
            member.rounding = if shrink > 0.0 { rounding } else { 0.0 };
            member.inverse_curvature = inverse_curvature * shrink;
        }
        if let Projection::Surface { .. } = self.projection {
            // The height moves only through `couplings`.
            members[0].inverse_curvature = 0.0;
        }
    }

    /// The cone's part in the dual Hessian beyond each member's own `inverse_curvature`.
    pub fn couplings(&self, coordinates: &[Coordinate]) -> Vec<RankOne> {
        let members = &coordinates[self.members.clone()];
        let (Projection::Surface { shrink }, height @ f64::MIN_POSITIVE..) =
            (self.projection, members[0].x)
        else {
            return Vec::new();
        };
        let along = |weight, members: &[Coordinate]| {
            let mut slopes = Vec::new();
            for member in members {
                slopes.extend(member.entries.iter().map(|entry| RowSlope {
                    row: entry.row,
                    slope: entry.factor * member.x / height,
                }));
            }
            RankOne { weight, slopes }
        };
        let inverse_curvature = members[0].curvature().recip();
        vec![
            along(0.5 * inverse_curvature, members),
            along(-shrink * inverse_curvature, &members[1..]),
        ]
    }

    /// The diagonal of [`Cone::couplings`], for a row in which one member has this factor.
    pub fn row_curvature(
        &self,
        coordinates: &[Coordinate],
        member: usize,
        factor: f64,
    ) -> Option<f64> {
        let Projection::Surface { shrink } = self.projection else {
            return None;
        };
        let height = coordinates[self.members.start].x;
        let along = factor * coordinates[member].x / height;
        let weight = if member == self.members.start {
            0.5
        } else {
            0.5 - shrink
        };
        Some(along * along / coordinates[member].curvature() * weight)
    }
}

impl Projection {
    fn shrink(self) -> f64 {
        match self {
            Projection::Inside => 1.0,
            Projection::Tip => 0.0,
            Projection::Surface { shrink } => shrink,
        }
    }
}

/// Moves the members to the nearest point of the cone.
fn project(members: &mut [Coordinate]) -> Projection {
    let (height, vector) = members.split_at_mut(1);
    let height = &mut height[0].x;
    let length = vector.iter().map(|member| member.x).fold(0.0, f64::hypot);
    let projection = if length <= *height {
        Projection::Inside
    } else if length <= -*height {
        *height = 0.0;
        Projection::Tip
    } else {
        *height = 0.5 * (*height + length);
        Projection::Surface {
            shrink: *height / length,
        }
    };
    for member in vector {
        member.x *= projection.shrink();
    }
    projection
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn projections_are_the_known_ones() {
        for (height, expected, place) in [
            (6.0, [6.0, 3.0, 4.0], Projection::Inside),
            (-5.0, [0.0, 0.0, 0.0], Projection::Tip),
            (0.0, [2.5, 1.5, 2.0], Projection::Surface { shrink: 0.5 }),
        ] {
            let mut members = [height, 3.0, 4.0].map(|x| {
                let mut member = Coordinate::new(0);
                member.x = x;
                member
            });
            assert_eq!(project(&mut members), place);
            assert_eq!(members.map(|member| member.x), expected);
        }
    }
}
