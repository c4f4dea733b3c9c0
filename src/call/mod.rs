//! The types of wrapped functions, for naming them in fields and signatures.
//!
//! [`PacedFn`] is throttled, debounced or batched, and runs apart from its callers.
//! [`LimitedFn`] and [`LimitedAsyncFn`] are rate-limited, and run in their caller.

mod answer;
mod engine;
mod inside;
mod limited;
pub(crate) mod not_run;
mod paced;
mod parcel;
mod ready;
mod refused;
mod task;
mod thread;
mod wrap;
mod wrap_by_key;

pub use answer::Call;
pub use limited::{LimitedAsyncFn, LimitedFn};
use not_run::NotRun;
pub use paced::PacedFn;
pub use refused::Refused;
