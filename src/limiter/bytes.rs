//! Charging for a read or write, whose size is known only afterwards.
//!
//! Each reserves as much as there is room for, and gives back what it did not move.

use super::permit::{Ending, Permit, Receipt, issue};
use super::request::{Request, Takes};
use super::target::{Intent, Shared, Target};
use super::{Denied, RateLimiter, Wait};
use crate::machine::budget::Demand;
use crate::machine::time::Time;
use std::io;
use std::sync::Arc;
#[cfg(any(feature = "tokio", feature = "futures-io"))]
use std::task::{Context, Poll, ready};

pub(crate) struct ByteLimit {
    limiter: RateLimiter,
    #[cfg(any(feature = "tokio", feature = "futures-io"))]
    wait: Option<Wait<RateLimiter>>,
    /// The last transfer that had a turn was `Pending`.
    #[cfg(any(feature = "tokio", feature = "futures-io"))]
    was_idle: bool,
    /// If nobody else can use the limiter, so many bytes are sure to fit and need no reserving.
    room: Option<u64>,
}

fn refusal(denied: Denied) -> io::Error {
    io::Error::new(io::ErrorKind::BrokenPipe, denied)
}

impl ByteLimit {
    pub(crate) fn new(limiter: RateLimiter) -> Self {
        let is_private = match &limiter.shared {
            Shared::Whole(whole) => Arc::strong_count(whole) == 1 && whole.is_weighted(),
            Shared::Key(_) => false,
        };
        Self {
            limiter,
            #[cfg(any(feature = "tokio", feature = "futures-io"))]
            wait: None,
            #[cfg(any(feature = "tokio", feature = "futures-io"))]
            was_idle: false,
            room: is_private.then_some(0),
        }
    }

    #[inline]
    fn fits(&self, length: usize) -> bool {
        length as u64 <= self.room.unwrap_or(0)
    }

    /// For bytes that were sure to fit.
    #[inline]
    fn charge(&mut self, moved: usize) {
        let cost = moved as u64;
        self.room = self.room.map(|room| room.saturating_sub(cost));
        if cost > 0 && !self.limiter.pass(cost) {
            let demand = Demand::Patient { backlogged: true };
            let _ = self.limiter.visit(Intent::Inspect, Time::PAST, |visit| {
                visit.grant(Request::call(cost), demand)
            });
        }
    }

    fn request(&self, length: usize) -> Wait<RateLimiter> {
        let mut wait = self.limiter.wait_for_item(length as u64);
        wait.request.takes = Takes::Part;
        wait
    }

    /// Runs `transfer` on as many bytes as were reserved. `moved` says how many it did move.
    fn spend<R>(
        &mut self,
        receipt: Receipt,
        transfer: impl FnOnce(usize) -> R,
        moved: fn(&R) -> usize,
    ) -> R {
        self.room = self.room.map(|_| receipt.remaining);
        let permit = Permit::new(self.limiter.clone(), receipt);
        let result = transfer(receipt.charged as usize);
        permit.end(match moved(&result) {
            0 => Ending::Undone,
            moved => Ending::Finished(moved as u64),
        });
        result
    }

    /// Blocks until some of `length` bytes may move, and lets `transfer` move up to so many.
    #[inline]
    #[cfg(not(target_os = "unknown"))]
    pub(crate) fn block(
        &mut self,
        length: usize,
        transfer: impl FnOnce(usize) -> io::Result<usize>,
    ) -> io::Result<usize> {
        if self.fits(length) {
            return transfer(length).inspect(|moved| self.charge(*moved));
        }
        #[cfg(any(feature = "tokio", feature = "futures-io"))]
        self.wait.take();
        let (_, receipt) = self.request(length).block_then(|| (), issue).map_err(refusal)?;
        self.spend(receipt, transfer, |result| *result.as_ref().unwrap_or(&0))
    }

    /// `block`, for a task.
    #[cfg(any(feature = "tokio", feature = "futures-io"))]
    #[inline]
    pub(crate) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        length: usize,
        transfer: impl FnOnce(&mut Context<'_>, usize) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if self.fits(length) {
            // A longer transfer may have been given up while it waited.
            self.wait = None;
            return transfer(cx, length).map(|result| result.inspect(|moved| self.charge(*moved)));
        }
        let wait = self.wait.take().unwrap_or_else(|| self.request(length));
        let wait = self.wait.insert(wait);
        (wait.request.cost, wait.request.was_idle) = (length as u64, self.was_idle);
        let answer = ready!(wait.poll_then(cx, issue));
        self.wait = None;
        let (_, receipt) = answer.map_err(refusal)?;
        let polled = self.spend(
            receipt,
            |length| transfer(cx, length),
            |polled| if let Poll::Ready(Ok(moved)) = polled { *moved } else { 0 },
        );
        self.was_idle = polled.is_pending();
        polled
    }
}
