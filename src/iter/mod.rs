//! The iterator adapters' types, for naming them in fields and signatures.
//!
//! They are made by the methods of [`PaceIteratorExt`], and need no async runtime.

mod ext;
mod paced;
mod rate_limit;
mod rate_limit_with;
mod throttle;
pub(crate) mod tick;
pub(crate) mod ticker;

pub use ext::PaceIteratorExt;
pub use paced::Paced;
pub use rate_limit::RateLimited;
pub use rate_limit_with::RateLimitedWith;
pub use throttle::Throttled;
