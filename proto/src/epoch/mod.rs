//! Epochs. Every change opens one: a survey collects the members' records, its origin turns them into
//! a plan, a method solves, and the answer is published in two steps.

mod course;
mod publication;
mod sequence;
mod settlement;
mod survey;

pub(crate) use self::sequence::Epochs;
