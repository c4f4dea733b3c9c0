//! What the user asks for: small `Copy` values, checked when they are built.

mod batch;
mod debounce;
mod edges;
mod error;
mod rate;
mod throttle;

pub use batch::Batch;
pub(crate) use batch::checked_weight;
pub use debounce::Debounce;
pub use edges::Edges;
pub use error::PolicyError;
pub(crate) use error::{Fault, or_panic};
pub(crate) use rate::Algorithm;
pub use rate::Rate;
pub use throttle::Throttle;
