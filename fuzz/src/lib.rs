//! The tests' generator, models and checks, for the fuzz targets.

#[path = "../../tests/common/mod.rs"]
pub mod common;

pub use common::draw::Bytes;
