//! What the user asks for: small `Copy` values, checked when they are built.

mod batch;
mod debounce;
mod edges;
mod error;
mod pace;
mod rate;
#[cfg(feature = "serde")]
mod stored;
mod text;
mod throttle;

pub use batch::Batch;
pub(crate) use batch::checked_weight;
pub use debounce::Debounce;
pub use edges::Edges;
pub use error::PolicyError;
pub(crate) use error::{Fault, checked_bound, or_panic};
pub use pace::{Missed, Pace};
pub use rate::Rate;
pub(crate) use rate::{Algorithm, checked_window};
pub use text::ParseRateError;
pub use throttle::Throttle;
