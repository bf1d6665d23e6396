//! Tokens: a host's buckets, its queue of requests, and borrowing among hosts.
//!
//! One rule makes the hosts behave as one bucket. **Each host makes tokens at its published rate, and a token
//! expires one `burst` after it was made, wherever it is by then.** A window can only grant tokens that were made
//! in it or in the `burst` before it, and the escrow keeps the rates within the limit. So tokens need no ledger: a
//! lender gives them away, and one that is lost is only lost.
//!
//! | File | Job |
//! |---|---|
//! | `stock` | Tokens by the time at which they expire |
//! | `mint` | When a host may make tokens |
//! | `bucket` | Those two, with refunds and debts |
//! | `gauge`, `demand`, `lasting` | From the requests to the rate that the host claims in solves |
//! | `message`, `lender`, `borrowing` | Asking other hosts, and answering them |
//! | `account` | All that for one quota or limiter |
//! | `desk` | All of a host's accounts, and the requests that wait |
//!
//! The first three are the rule. Times are seconds on a steady clock, and no two hosts need the same.

mod account;
mod borrowing;
mod bucket;
mod demand;
mod desk;
mod gauge;
mod lasting;
mod lender;
mod message;
mod mint;
mod stock;

pub use self::account::{Counts, Level, Sharing, Terms};
pub use self::bucket::{Savings, Share};
pub use self::desk::{Admission, Desk, Link, Place, Refusal, Verdict};
pub use self::gauge::TICK;
pub use self::message::TokenMessage;
