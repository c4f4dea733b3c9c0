//! One lazily made timer that is cheap to keep waiting.
//!
//! The clock's sleep is polled with a waker of our own, which sets a flag. Asking whether it
//! has fired is then one atomic load, and a deadline that moves away costs nothing until the
//! old one comes.

use super::Clock;
use super::timeline::{instant_of, time_of};
use crate::machine::time::Time;
use crate::sync::atomic::{AtomicU8, Ordering};
use crate::sync::{Mutex, lock};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

const FIRED: u8 = 1;
const LISTENING: u8 = 2;

struct Signal {
    flags: AtomicU8,
    task: Mutex<Waker>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.flags.fetch_or(FIRED, Ordering::AcqRel) & LISTENING != 0 {
            let task = lock(&self.task).clone();
            task.wake();
        }
    }
}

/// A tokio timer that is polled after its task's budget is spent does not register. It wakes
/// the task only when that next yields to tokio, which a nested `block_on` never does.
pub(super) fn poll_timer<F: Future>(timer: Pin<&mut F>, cx: &mut Context<'_>) -> Poll<F::Output> {
    #[cfg(feature = "tokio")]
    let timer = std::pin::pin!(tokio::task::coop::unconstrained(timer));
    timer.poll(cx)
}

/// Its deadlines are what the clock will show: see `Monotonic::on_clock`.
pub(crate) struct Timer<C: Clock>(Option<Armed<C::Sleep>>);

struct Armed<S> {
    /// Never locked. The mutex makes the owner `Sync` even if the clock's timer is not.
    sleep: std::sync::Mutex<Pin<Box<S>>>,
    at: Time,
    signal: Arc<Signal>,
    /// A copy of the signal's, to compare without locking.
    task: Waker,
    listening: bool,
}

impl<C: Clock> Timer<C> {
    pub(crate) fn new() -> Self {
        Self(None)
    }

    /// Whether the timer went off while a deadline was being waited for.
    #[inline]
    pub(crate) fn has_fired(&self) -> bool {
        self.0.as_ref().is_some_and(|armed| armed.listening && armed.has_fired())
    }

    /// Whether `task` is the one that would be woken, if any is.
    #[inline]
    pub(crate) fn serves(&self, task: &Waker) -> bool {
        self.0.as_ref().is_none_or(|armed| !armed.listening || armed.task.will_wake(task))
    }

    /// Has `task` woken at `deadline` or before; `NEVER` mutes the timer.
    #[inline]
    pub(crate) fn wake_at(&mut self, deadline: Time, clock: &C, task: &Waker) {
        if deadline == Time::NEVER {
            return self.mute();
        }
        match &mut self.0 {
            // Another task may belong to another runtime, so it gets a timer of its own.
            Some(armed) if armed.at <= deadline && armed.task.will_wake(task) => {
                if armed.listen() {
                    self.arm(deadline, clock, task);
                }
            }
            _ => self.arm(deadline, clock, task),
        }
    }

    /// Like `wake_at`, for a deadline that rarely moves: it saves the early wake-up.
    pub(crate) fn wake_exactly_at(&mut self, deadline: Time, clock: &C, task: &Waker) {
        if self.0.as_ref().is_some_and(|armed| armed.at != deadline) {
            self.arm(deadline, clock, task);
        } else {
            self.wake_at(deadline, clock, task);
        }
    }

    /// Keeps the timer from waking the task, but leaves it set for the next deadline.
    #[inline]
    pub(crate) fn mute(&mut self) {
        if let Some(armed) = self.0.as_mut().filter(|armed| armed.listening) {
            armed.listening = false;
            armed.signal.flags.fetch_and(!LISTENING, Ordering::AcqRel);
        }
    }

    #[cold]
    fn arm(&mut self, deadline: Time, clock: &C, task: &Waker) {
        // A platform may be unable to express the distant past, or the distant future.
        let overdue = || (deadline <= time_of(clock.now())).then(|| clock.now());
        let Some(instant) = instant_of(deadline).or_else(overdue) else { return self.mute() };
        let sleep = clock.sleep_until(instant);
        let armed = match &mut self.0 {
            Some(armed) => {
                armed.sleep().set(sleep);
                if !armed.task.will_wake(task) {
                    armed.task.clone_from(task);
                    lock(&armed.signal.task).clone_from(task);
                }
                armed
            }
            None => {
                let signal =
                    Arc::new(Signal { flags: AtomicU8::new(0), task: Mutex::new(task.clone()) });
                self.0.insert(Armed {
                    sleep: Box::pin(sleep).into(),
                    at: deadline,
                    signal,
                    task: task.clone(),
                    listening: true,
                })
            }
        };
        (armed.at, armed.listening) = (deadline, true);
        armed.signal.flags.swap(LISTENING, Ordering::AcqRel);
        let waker = Waker::from(Arc::clone(&armed.signal));
        if poll_timer(armed.sleep(), &mut Context::from_waker(&waker)).is_ready() {
            waker.wake();
        }
    }
}

impl<S> Armed<S> {
    fn sleep(&mut self) -> Pin<&mut S> {
        self.sleep.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner).as_mut()
    }

    #[inline]
    fn has_fired(&self) -> bool {
        self.signal.flags.load(Ordering::Acquire) & FIRED != 0
    }

    /// Returns whether it is too late: the timer has fired.
    #[inline]
    fn listen(&mut self) -> bool {
        if self.listening {
            return self.has_fired();
        }
        self.listening = true;
        self.signal.flags.fetch_or(LISTENING, Ordering::AcqRel) & FIRED != 0
    }
}
