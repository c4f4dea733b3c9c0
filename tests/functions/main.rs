//! Throttled, debounced and batched functions.

#[path = "../common/mod.rs"]
mod common;

mod accounting;
mod enqueue;
mod model;
#[cfg(feature = "tokio")]
mod on_tokio;
mod options;
mod other_executors;
mod threads;
