//! The source of a case.

use super::case::{Case, Input};
use super::ms;
use futures::Stream;
use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use streampace::{Clock, ManualClock};

/// Yields each input at its time. Panics if polled after its end.
pub struct Source {
    inputs: VecDeque<Input>,
    end: u64,
    ended: bool,
    clock: ManualClock,
    sleep: Option<<ManualClock as Clock>::Sleep>,
}

impl Source {
    pub fn new(case: &Case, clock: &ManualClock) -> Self {
        let inputs = case.inputs.iter().copied().collect();
        Self { inputs, end: case.end, ended: false, clock: clock.clone(), sleep: None }
    }
}

impl Stream for Source {
    type Item = Result<Input, usize>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        assert!(!self.ended, "the source was polled after its end");
        let next = ms(self.inputs.front().map_or(self.end, |input| input.at));
        let sleep = self.clock.sleep_until(self.clock.now() - self.clock.elapsed() + next);
        ready!(Pin::new(self.sleep.insert(sleep)).poll(cx));
        let input = self.inputs.pop_front();
        self.ended = input.is_none();
        Poll::Ready(input.map(|input| if input.is_error { Err(input.id) } else { Ok(input) }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.inputs.len(), Some(self.inputs.len()))
    }
}
