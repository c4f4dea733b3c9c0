//! Throttled, debounced and batched functions.

#[path = "../common/mod.rs"]
mod common;

mod accounting;
mod enqueue;
#[cfg(feature = "tokio")]
mod on_tokio;
mod other_executors;
mod threads;
