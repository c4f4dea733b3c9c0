//! The iterator adapters' types, for naming them in fields and signatures.
//!
//! They are made by the methods of [`PaceIteratorExt`], and need no async runtime.

mod ext;
#[cfg(not(target_os = "unknown"))]
mod paced;
#[cfg(not(target_os = "unknown"))]
mod rate_limit;
#[cfg(not(target_os = "unknown"))]
mod rate_limit_with;
mod throttle;
pub(crate) mod tick;
pub(crate) mod ticker;

pub use ext::PaceIteratorExt;
#[cfg(not(target_os = "unknown"))]
pub use paced::Paced;
#[cfg(not(target_os = "unknown"))]
pub use rate_limit::RateLimited;
#[cfg(not(target_os = "unknown"))]
pub use rate_limit_with::RateLimitedWith;
pub use throttle::Throttled;
