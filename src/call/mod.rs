//! The types of wrapped functions, for naming them in fields and signatures.
//!
//! [`PacedFn`] is throttled, debounced or batched, and runs apart from its callers.
//! [`LimitedFn`] and [`LimitedAsyncFn`] are rate-limited, and run in their caller.

mod answer;
mod calls;
mod drains;
mod enqueue;
#[cfg(test)]
mod interleavings;
mod limited;
pub(crate) mod not_run;
mod paced;
mod producers;
mod queue;
mod refused;
mod rule;
mod scope;
mod task;
#[cfg(not(target_os = "unknown"))]
mod thread;
mod wrap;
mod wrap_by_key;
mod wrapper;

pub use answer::Call;
pub use limited::{LimitedAsyncFn, LimitedFn};
use not_run::NotRun;
pub use paced::PacedFn;
pub use refused::Refused;
