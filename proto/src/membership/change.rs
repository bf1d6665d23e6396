//! What membership tells the epochs.

use crate::identity::Name;

/// The last plan no longer fits the network.
#[derive(Debug)]
pub(crate) struct Change {
    pub kind: ChangeKind,
    /// For the log of every member.
    pub cause: String,
}

#[derive(Debug)]
pub(crate) enum ChangeKind {
    /// This live link failed.
    Lost(Name),
    /// This link became live, or was given up by choice.
    Link(Name),
    /// Who is looked for has changed, and no link has.
    Roster,
    /// The node itself has left, withdrawn or stopped taking part, or its plan no longer holds.
    Own,
}
