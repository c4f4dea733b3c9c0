//! The sink and the byte limiters, judged by what reaches the far side of them and when.

pub mod bytes;
pub mod sink;

use super::Wakes;
use std::pin::pin;
use std::task::{Context, Poll};
use streampace::{Clock, ManualClock};

/// Runs `future`, stepping the clock from timer to timer. It is polled only when woken.
fn run<T>(clock: &ManualClock, future: impl Future<Output = T>) -> T {
    let (mut future, (wakes, waker)) = (pin!(future), Wakes::new());
    for _ in 0..1_000_000 {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        while wakes.take() == 0 {
            clock.advance(clock.next_timer().expect("it waits, and nothing will wake it"));
        }
    }
    panic!("it wakes itself for ever");
}

async fn sleep(clock: &ManualClock, millis: u64) {
    clock.sleep_until(clock.now() + super::ms(millis)).await;
}

/// Makes the far side slow: each operation takes the next of some delays, in a cycle.
struct Delays {
    clock: ManualClock,
    delays: Vec<u64>,
    sleep: Option<<ManualClock as Clock>::Sleep>,
}

impl Delays {
    fn new(clock: &ManualClock, delays: &[u64]) -> Self {
        Self { clock: clock.clone(), delays: delays.to_vec(), sleep: None }
    }

    fn next(&mut self) -> std::time::Duration {
        let turn = self.delays.len().min(1);
        self.delays.rotate_left(turn);
        super::ms(self.delays.last().copied().unwrap_or(0))
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.sleep.is_none() {
            let deadline = self.clock.now() + self.next();
            self.sleep = Some(self.clock.sleep_until(deadline));
        }
        std::task::ready!(pin!(self.sleep.as_mut().unwrap()).poll(cx));
        self.sleep = None;
        Poll::Ready(())
    }

    fn block(&mut self) {
        let delay = self.next();
        self.clock.advance(delay);
    }
}
