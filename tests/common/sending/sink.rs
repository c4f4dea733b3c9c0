//! `rate_limit_sends` on a sink that, like a websocket, keeps messages until it is flushed.

use super::{Delays, run, sleep};
use crate::common::case::{Kind, Quota};
use crate::common::draw::Bytes;
use crate::common::model::ledger::Ledger;
use crate::common::promises::within_quota;
use futures::{Sink, SinkExt};
use std::cell::RefCell;
use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use streampace::{ManualClock, RateLimiter, prelude::*};

#[derive(Debug)]
struct Plan {
    quota: Quota,
    messages: Vec<Message>,
    /// How long each flush of the inner sink takes.
    flushes: Vec<u64>,
}

#[derive(Clone, Copy, Debug)]
struct Message {
    /// How long the sender does something else first.
    pause: u64,
    cost: u64,
    /// Whether it is sent with `send`, and not `feed`.
    is_flushed: bool,
}

struct Buffered<'a> {
    buffer: Vec<usize>,
    flushes: Delays,
    /// When each message left, and its position in the plan.
    wire: &'a RefCell<Vec<(u64, usize)>>,
}

impl Sink<usize> for Buffered<'_> {
    type Error = Infallible;

    fn poll_ready(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn start_send(mut self: Pin<&mut Self>, id: usize) -> Result<(), Infallible> {
        self.buffer.push(id);
        Ok(())
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if !self.buffer.is_empty() {
            ready!(self.flushes.poll(cx));
            let now = self.flushes.clock.elapsed().as_millis() as u64;
            self.wire.borrow_mut().extend(self.buffer.drain(..).map(|id| (now, id)));
        }
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.poll_flush(cx)
    }
}

pub fn check(bytes: &mut Bytes<'_>) {
    let (quota, is_weighted, always_flushes) = (bytes.quota(), bytes.one_in(2), bytes.one_in(2));
    let flushes =
        if bytes.one_in(2) { bytes.list(4, |it| it.below(2) * it.below(40)) } else { vec![] };
    let messages = bytes.list(40, |bytes| Message {
        pause: bytes.pick(&[0, 0, 0, 0, 1, 3, 8, 40]),
        cost: if is_weighted { bytes.below(quota.capacity() + 3) } else { 1 },
        is_flushed: always_flushes || bytes.one_in(4),
    });
    let plan = Plan { quota, messages, flushes };
    let wire = play(&plan);
    let ids = wire.iter().map(|(_, id)| *id);
    assert!(ids.eq(0..plan.messages.len()), "lost or out of order: {wire:?} of {plan:?}");

    let left: Vec<_> = wire.iter().map(|&(at, id)| (at, plan.messages[id].cost)).collect();
    let is_prompt = plan.flushes.iter().all(|delay| *delay == 0);
    if is_prompt && always_flushes {
        assert_eq!(left, model(&plan), "{plan:?}");
    }
    if quota.kind == Kind::Fixed && !is_prompt {
        // A slow flush hides where windows begin, and any stretch as long meets two.
        let twice = Quota { kind: Kind::Sliding, limit: 2 * quota.limit, ..quota };
        within_quota(twice, left.into_iter().map(|(at, cost)| (at, cost.min(quota.limit))));
    } else {
        within_quota(quota, left);
    }
}

fn play(plan: &Plan) -> Vec<(u64, usize)> {
    let (clock, wire) = (ManualClock::new(), RefCell::default());
    let limiter = RateLimiter::new(plan.quota.rate()).with_clock(clock.clone());
    let flushes = Delays::new(&clock, &plan.flushes);
    let inner = Buffered { buffer: Vec::new(), flushes, wire: &wire };
    run(&clock, async {
        let sink = inner.rate_limit_sends(limiter).weighted(|id: &usize| plan.messages[*id].cost);
        let mut sink = std::pin::pin!(sink);
        for (id, message) in plan.messages.iter().enumerate() {
            sleep(&clock, message.pause).await;
            sink.feed(id).await.unwrap();
            if message.is_flushed {
                sink.flush().await.unwrap();
                assert_eq!(wire.borrow().len(), id + 1, "a flush delivers all: {plan:?}");
            }
        }
        sink.close().await.unwrap();
    });
    wire.take()
}

/// Each message leaves as soon as it is sent and fits.
fn model(plan: &Plan) -> Vec<(u64, u64)> {
    let (mut ledger, mut now) = (Ledger::new(plan.quota), 0);
    let leave = |&Message { pause, cost, .. }| {
        now = ledger.turn(now + pause, cost);
        ledger.charge(now, cost);
        (now, cost)
    };
    plan.messages.iter().map(leave).collect()
}
