//! What the tests and the fuzz targets share: cases, models, and a simulated executor.
#![allow(dead_code, unused_imports, reason = "each test program uses its own part")]

pub mod adapters;
pub mod blocking;
pub mod case;
pub mod checks;
pub mod clocks;
pub mod consumer;
pub mod draw;
pub mod limiter;
pub mod model;
pub mod options;
pub mod promises;
pub mod sending;
pub mod sim;
pub mod source;
pub mod ticks;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Wake, Waker};
use std::time::Duration;

/// `u64::MAX` stands for `Duration::MAX`.
pub fn ms(n: u64) -> Duration {
    if n == u64::MAX { Duration::MAX } else { Duration::from_millis(n) }
}

/// A waker that counts.
#[derive(Default)]
pub struct Wakes(AtomicUsize);

impl Wakes {
    pub fn new() -> (Arc<Self>, Waker) {
        let wakes = Arc::new(Self::default());
        (wakes.clone(), wakes.into())
    }

    /// The count since the last call.
    pub fn take(&self) -> usize {
        self.0.swap(0, Ordering::SeqCst)
    }
}

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}
