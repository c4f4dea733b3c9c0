//! Steering an adapter or wrapped function from elsewhere.

mod handle;
mod hub;
mod key_stats;
mod stats;

pub use handle::{Changes, Control};
pub(crate) use hub::{Hub, HubState, Steer};
pub use key_stats::KeyStats;
pub use stats::Stats;
