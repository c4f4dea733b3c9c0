//! Control when things happen.

#![forbid(unsafe_code)]

mod clock;
mod cost;
mod machine;
mod policy;
pub mod stream;
mod sync;

pub use clock::{Clock, DefaultClock, ManualClock};
pub use policy::{Batch, Debounce, Edges, PolicyError, Rate, Throttle};

/// The extension traits, and nothing else.
pub mod prelude {
    pub use crate::stream::{PaceStreamExt, PaceTryStreamExt};
}
