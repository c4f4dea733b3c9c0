//! Steering an adapter or wrapped function from elsewhere.

mod handle;
mod hub;
mod key_stats;
mod stats;

pub use handle::{Changes, Control};
pub(crate) use hub::{Extra, Hub, HubState, Steer};
pub use key_stats::KeyStats;
pub(crate) use stats::Runs;
pub use stats::Stats;
