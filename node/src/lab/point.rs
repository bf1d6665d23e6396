//! What the traces and the plots show of a sample.

/// One node after one round. Counts run over the whole run, restarts included.
#[derive(Debug, Clone, Copy, Default)]
pub struct Point {
    pub solve: u64,
    pub rounds: u64,
    pub seconds: f64,
    pub messages_received: u64,
    pub bytes_sent: u64,
    pub utility: f64,
    /// The largest relative error, and the squared Euclidean distance. Without an optimum they are NaN.
    pub error: f64,
    pub squared_distance: f64,
}
