//! Throttled, debounced and batched functions.

#[path = "../common/mod.rs"]
mod common;

#[cfg(feature = "tokio")]
mod on_tokio;
mod other_executors;
mod threads;
