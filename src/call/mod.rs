//! The types of wrapped functions, for naming them in fields and signatures.

mod limited;
mod refused;

pub use limited::{LimitedAsyncFn, LimitedFn};
pub use refused::Refused;
