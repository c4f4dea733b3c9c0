//! What a wrapper's handles and its runner share: the calls under a lock, and the user's code,
//! which runs outside it.
//!
//! A busy spell lasts from a call that finds the wrapper idle until no call needs a runner or
//! is waiting for room. Each has a runner of its own.

mod handle;
mod runner;

pub(super) use handle::{Configure, Handle, IfFull, Setting};
pub(super) use runner::{Function, Next, Results, Runner};

use super::NotRun;
use super::answer::{Copier, Reply, Slot, catching};
use super::calls::Calls;
use super::producers::Producers;
use super::rule::CallRule;
use super::scope::Scope;
use crate::clock::{AnyClock, Clock, ClockReader};
use crate::control::{Hub, HubState};
use crate::machine::table::KeyHasher;
use crate::machine::time::Time;
use crate::sync::atomic::{AtomicBool, Ordering};
use crate::sync::{Mutex, MutexGuard, lock};
use std::sync::{Arc, Weak};

pub(super) type Hook<R> = Arc<dyn Fn(Result<&R, NotRun>) + Send + Sync>;
pub(super) type Weight<A> = Arc<dyn Fn(&A) -> u64 + Send + Sync>;
pub(super) type PolicyFor<K, P> = Arc<dyn Fn(&K) -> P + Send + Sync>;
type KeyOf<A, K> = Box<dyn Fn(&A) -> K + Send + Sync>;

/// A closure that runs in the caller, outside the wrapper's lock. The flag spares a wrapper that
/// has none this lock.
struct Optional<F>(AtomicBool, Mutex<Option<F>>);

impl<F: Clone> Optional<F> {
    fn new() -> Self {
        Self(AtomicBool::new(false), Mutex::new(None))
    }

    #[inline]
    fn get(&self) -> Option<F> {
        self.0.load(Ordering::Acquire).then(|| lock(&self.1).clone())?
    }

    fn set(&self, closure: F) {
        let _replaced = lock(&self.1).replace(closure);
        self.0.store(true, Ordering::Release);
    }
}

/// The number of a busy spell, or the user's driver, which serves them all.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spell {
    Number(u64),
    Driver,
}

/// What is done with each result, apart from answering.
pub(super) struct Hooks<R> {
    pub(super) on_result: Vec<Hook<R>>,
    pub(super) keep_last: Option<Copier<R>>,
    pub(super) last: Option<R>,
}

/// What is under the lock beside the calls.
pub(super) struct Extra<R> {
    clock: AnyClock,
    hooks: Hooks<R>,
    producers: Producers,
    /// The latest spell, and whether it is still on.
    spell: Spell,
    is_busy: bool,
    /// Unanswered calls of an async function whose answers are on their way.
    answering: usize,
    /// When the runner will next look by itself.
    alarm: Time,
    is_aborted: bool,
    /// The latest spell lost calls to a shutdown.
    has_lost_calls: bool,
    /// Answered once the function is freed. Whoever takes it frees the function.
    closing: Option<Reply<()>>,
}

type State<R> = HubState<Calls<R>, Extra<<R as CallRule>::Answer>>;

pub(super) struct Wrapper<R: CallRule, X: Runner> {
    /// For handing to a runner.
    me: Weak<Self>,
    hub: Hub<Calls<R>, Extra<R::Answer>>,
    runner: X,
    /// `None` once it is freed.
    function: Mutex<Option<Function<R, X>>>,
    key: KeyOf<R::Argument, R::Key>,
    hasher: KeyHasher,
    weight: Optional<Weight<R::Argument>>,
    policy_for: Optional<PolicyFor<R::Key, R::Policy>>,
    /// Set if several calls share a result.
    copier: Option<Copier<R::Answer>>,
    closed: Arc<Slot<()>>,
}

impl<R: CallRule, X: Runner> Wrapper<R, X> {
    pub(super) fn new(
        policy: R::Policy,
        key: KeyOf<R::Argument, R::Key>,
        copier: Option<Copier<R::Answer>>,
        function: Function<R, X>,
    ) -> Arc<Self> {
        let closing = Reply::shared(|&()| ());
        let closed = closing.slot();
        // A thread of its own cannot see its callers' paused tokio time.
        let clock = if X::IS_THREAD { AnyClock::System } else { AnyClock::Default };
        let extra = Extra {
            clock,
            hooks: Hooks { on_result: Vec::new(), keep_last: None, last: None },
            producers: Producers::default(),
            spell: Spell::Number(0),
            is_busy: false,
            answering: 0,
            alarm: Time::NEVER,
            is_aborted: false,
            has_lost_calls: false,
            closing: Some(closing),
        };
        Arc::new_cyclic(|me| Self {
            me: me.clone(),
            hub: Hub::new(Calls::new(policy, X::IS_THREAD), extra),
            runner: X::new(),
            function: Mutex::new(Some(function)),
            key,
            hasher: KeyHasher::new(),
            weight: Optional::new(),
            policy_for: Optional::new(),
            copier,
            closed,
        })
    }

    fn share(&self) -> Arc<Self> {
        self.me.upgrade().expect("it is borrowed from a handle")
    }

    /// The runs that those of `key` cannot overlap with; with no key, all.
    #[inline]
    pub(super) fn scope(&self, key: Option<&R::Key>) -> Scope {
        let key = key.filter(|_| !X::IS_THREAD).and_then(|key| R::hash(key, &self.hasher));
        Scope { wrapper: std::ptr::from_ref(self).addr(), key: key.unwrap_or(Scope::EVERY_KEY) }
    }

    /// Tells the calls the time that this thread sees.
    #[inline]
    fn advance(state: &mut State<R>) -> Time {
        let now = state.time.advance(state.extra.clock.streampace_reading());
        state.steered.advance(now);
        now
    }

    /// Tells them the time that the runner sees, for a control on any thread.
    fn advance_remotely(state: &mut State<R>) -> Time {
        let Some(reading) = state.clock.as_ref().and_then(ClockReader::now) else {
            return Self::advance(state);
        };
        let now = state.time.advance(reading);
        state.steered.advance(now);
        now
    }

    /// A spell ends just before its last answer. Otherwise that caller's next call could join it,
    /// on a runtime that is about to end.
    #[inline]
    fn needs_runner(state: &State<R>) -> bool {
        state.steered.unanswered() > state.extra.answering
    }

    /// Changes the state under the lock, and then does all that follows from the change.
    fn update<T>(&self, change: impl FnOnce(&mut State<R>) -> T) -> T {
        let mut state = self.hub.lock();
        let changed = change(&mut state);
        self.unlock(state);
        changed
    }

    #[inline(always)]
    fn unlock(&self, mut state: MutexGuard<'_, State<R>>) {
        let needs_runner = Self::needs_runner(&state);
        let HubState { steered: calls, extra, wake_driver, .. } = &mut *state;
        let is_closed = calls.flow.status.ended;
        let mut producer = None;
        if extra.producers.len() > 0 {
            // Waking it in vain would be a busy loop, if its task also runs or watches the wrapper.
            if is_closed || (calls.room() > 0 && (!extra.producers.lacks_key || calls.admits(None)))
            {
                producer = extra.producers.take_first();
            }
        } else if !needs_runner && extra.is_busy {
            (extra.is_busy, *wake_driver) = (false, true);
            calls.shrink();
        }
        if calls.wake_time() < extra.alarm {
            // It looks at everything when it wakes, so once is enough.
            (extra.alarm, *wake_driver) = (Time::FLUSHED, true);
        }
        let closing = extra.closing.take_if(|_| is_closed && calls.unanswered() == 0);
        Hub::unlock(state);
        if let Some(producer) = producer {
            producer.wake();
        }
        if let Some(closing) = closing {
            self.free(closing);
        }
    }

    /// The wrapper is closed, and every call is answered.
    #[cold]
    fn free(&self, closing: Reply<()>) {
        // The function may hold the last handle of this wrapper, whose drop must not wait in turn.
        self.scope(None).enter(|| {
            let function = lock(&self.function).take();
            let _ = catching(|| drop(function));
            let (hooks, has_lost_calls, _clock) = self.hub.update(|state| {
                (state.finished, state.wake_driver) = (true, true);
                let hooks = std::mem::take(&mut state.extra.hooks.on_result);
                (hooks, state.extra.has_lost_calls, state.clock.take())
            });
            let _ = catching(|| drop(hooks));
            closing.send(if has_lost_calls { Err(NotRun::Shutdown) } else { Ok(()) });
        });
    }

    /// Answers the pending calls and drains with `why`, before the wrapper is seen to be idle.
    /// `prepare` says whether to spare those that are committed, or `None` to do nothing.
    fn give_up(&self, why: NotRun, prepare: impl FnOnce(&mut State<R>) -> Option<bool>) {
        let removed = self.hub.update(|state| {
            let keeps_committed = prepare(state)?;
            state.wake_driver = true;
            let removed = (state.steered.clear(keeps_committed), state.steered.drains.take());
            state.extra.is_busy &= Self::needs_runner(state);
            Some(removed)
        });
        let (calls, drains) = removed.unwrap_or_default();
        calls.into_iter().for_each(|call| _ = catching(|| call.answer(why)));
        drains.into_iter().for_each(|drain| drain.send(Err(why)));
        self.update(|_| ());
    }
}
