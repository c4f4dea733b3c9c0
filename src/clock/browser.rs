//! The default clock in a browser, and giving way to the page.

use super::{AnyClock, Clock, ClockReader, Instant};
use futures_timer::Delay;
use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use web_sys::MessageChannel;
use web_sys::wasm_bindgen::{JsCast, JsValue, closure::Closure};

/// `setTimeout` fires at once for anything longer. A timer that fires early is set again.
const MOST_MILLIS: u128 = i32::MAX as u128;

/// The browser's `performance.now()` and `setTimeout`. Its `Instant` is the `web-time` crate's.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DefaultClock;

#[derive(Debug)]
pub struct DefaultSleep(Delay);

impl Clock for DefaultClock {
    type Sleep = DefaultSleep;

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep_until(&self, deadline: Instant) -> DefaultSleep {
        DefaultSleep::portable(deadline, Instant::now())
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        AnyClock::Default.streampace_reader()
    }
}

impl DefaultSleep {
    pub(super) fn portable(deadline: Instant, now: Instant) -> Self {
        let millis = deadline.saturating_duration_since(now).as_nanos().div_ceil(1_000_000);
        Self(Delay::new(Duration::from_millis(millis.min(MOST_MILLIS) as u64)))
    }
}

impl Future for DefaultSleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        Pin::new(&mut self.0).poll(cx)
    }
}

thread_local! {
    /// The tasks that have given way. One message wakes them all: with one each, a task with two
    /// busy adapters would post two for every one that it got.
    static GIVING_WAY: RefCell<Vec<Waker>> = const { RefCell::new(Vec::new()) };
}

/// Wakes `task` once the page has had its turn. A task that is woken at once runs before any
/// painting or event, and a timer would take a second in a background tab.
pub(crate) fn wake_after_others(task: &Waker) {
    let task = task.clone();
    let is_first = GIVING_WAY.with_borrow_mut(|tasks| {
        tasks.push(task);
        tasks.len() == 1
    });
    if is_first && wake_by_message().is_err() {
        wasm_bindgen_futures::spawn_local(async {
            Delay::new(Duration::ZERO).await;
            wake_all();
        });
    }
}

fn wake_by_message() -> Result<(), JsValue> {
    let channel = MessageChannel::new()?;
    let port = channel.port1();
    let on_message = Closure::once_into_js(move || {
        port.close();
        wake_all();
    });
    channel.port1().set_onmessage(Some(on_message.unchecked_ref()));
    channel.port2().post_message(&JsValue::NULL)
}

fn wake_all() {
    GIVING_WAY.take().into_iter().for_each(Waker::wake);
}
