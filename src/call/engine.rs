//! What a wrapper's handles and its runner share: calls go in, runs come out.

use super::answer::{Call, Copier, Reply, Slot, catching, copy};
use super::inside::{self, Lane};
use super::parcel::{Job, Opened, Parcel};
use super::ready::Ready;
use super::{NotRun, Refused, task, thread};
use crate::clock::{AnyClock, Timeline};
use crate::control::{Extra, Hub, HubState, KeyStats, Runs, Stats, Steer};
use crate::machine::command::{Command, Steered};
use crate::machine::flow::Flow;
use crate::machine::rule::{Change, Exclusive, Keyed, Kind, Rule, Unpack, WithKey};
use crate::machine::time::Time;
use crate::sync::Listeners;
use futures_util::future::BoxFuture;
use std::sync::{Arc, Weak};
use std::task::Waker;

const DEFAULT_MAX_BACKLOG: usize = 100_000;

/// A rule that may have a bound on its keys.
pub(super) trait KeyBound: Rule {
    fn set_max_keys(&mut self, _max: usize) {}

    fn admits(&self, _: &mut Self::State, _: &Self::Key, _now: Time) -> bool {
        true
    }
}

impl<R: Rule<Key = (), Out: Unpack<R::Item>>> KeyBound for Exclusive<R> {}

impl<K: std::hash::Hash + Eq + Clone, R: Rule<Key = ()>> KeyBound for Keyed<K, R, WithKey> {
    fn set_max_keys(&mut self, max: usize) {
        self.set_max_keys(max);
    }

    fn admits(&self, state: &mut Self::State, key: &K, now: Time) -> bool {
        self.admits(state, key, now)
    }
}

/// The types of one wrapper, under one name.
pub(super) trait Shape: Sized + 'static {
    type Argument: Send + 'static;
    type Result: Send + 'static;
    type Key: PartialEq + Send + 'static;
    type Input: Send + 'static;
    type Policy: Send + 'static;
    type Parcel: Parcel<Self::Result, Key = Self::Key, Input = Self::Input>;
    type Op: KeyBound<
            State: Send,
            Item = Job<Self::Argument, Self::Result>,
            Out = Self::Parcel,
            Key = Self::Key,
            Policy = Self::Policy,
        > + Send;
}

impl<A: Send + 'static, R: Send + 'static, O> Shape for O
where
    O: KeyBound<Item = Job<A, R>, Key: PartialEq + Send, Policy: Send, State: Send>
        + Send
        + 'static,
    O::Out: Parcel<R, Key = O::Key, Input: Send>,
{
    type Argument = A;
    type Result = R;
    type Key = O::Key;
    type Input = <O::Out as Parcel<R>>::Input;
    type Policy = O::Policy;
    type Parcel = O::Out;
    type Op = O;
}

pub(super) type Function<S, R> =
    Box<dyn FnMut(&<S as Shape>::Key, <S as Shape>::Input) -> R + Send>;

pub(super) enum Body<S: Shape> {
    Sync(Function<S, S::Result>),
    Async(Function<S, BoxFuture<'static, S::Result>>),
}

pub(super) type Hook<R> = Arc<dyn Fn(Result<&R, NotRun>) + Send + Sync>;

/// What the handle's builder methods change.
pub(super) struct Settings<R> {
    pub(super) time: Timeline<AnyClock>,
    pub(super) hooks: Vec<Hook<R>>,
    pub(super) max_backlog: usize,
    pub(super) keep_last: Option<Copier<R>>,
    pub(super) last: Option<R>,
}

pub(super) struct Desk<S: Shape> {
    settings: Settings<S::Result>,
    /// The function, while no runner has it.
    parked: Option<Body<S>>,
    ready: Ready<S::Key, S::Input, S::Result>,
    runs: Runs,
    /// When the runner will next look by itself.
    alarm: Time,
    /// Why pending calls were given up, if they were.
    stopped: Option<NotRun>,
    /// Answered once the function is freed.
    closing: Option<Reply<()>>,
    has_followers: bool,
}

impl<S: Shape> Extra for Desk<S> {
    fn runs(&self) -> Runs {
        self.runs
    }
}

type State<S> = HubState<Flow<<S as Shape>::Op>, Desk<S>>;
pub(super) type Run<S> = Opened<<S as Shape>::Key, <S as Shape>::Input, <S as Shape>::Result>;

type Derive<From, To> = Box<dyn Fn(&From) -> To + Send + Sync>;

/// How calls are told apart and answered.
pub(super) struct Routing<S: Shape> {
    pub(super) key: Derive<S::Argument, S::Key>,
    /// Equal for keys whose runs cannot overlap.
    pub(super) lane: Derive<S::Key, u64>,
    /// Set if a run has several callers.
    pub(super) copier: Option<Copier<S::Result>>,
}

pub(super) struct Engine<S: Shape> {
    /// For handing to a runner.
    me: Weak<Self>,
    hub: Hub<Flow<S::Op>, Desk<S>>,
    routing: Routing<S>,
    is_sync: bool,
    runtime: task::Runtime,
    closed: Arc<Slot<()>>,
}

/// What a runner should do next.
pub(super) enum Next<S: Shape> {
    Run(Run<S>),
    /// Until then, or until woken.
    Wait(Time, AnyClock),
    /// It handed the function back, and may go.
    Retired,
    /// Drop the runs in flight with this answer, then `finish`.
    Stop(NotRun),
}

/// A wrapper as its handles see it.
pub(super) trait Wrapper<A, R>: Send + Sync {
    fn submit(&self, argument: A, shared: Option<Copier<R>>)
    -> Result<Call<R>, Refused<A, NotRun>>;
    fn configure(&self, change: &mut dyn FnMut(&mut Settings<R>));
    fn set_max_keys(&self, max: usize);
    fn take_driver(&self) -> Option<BoxFuture<'static, ()>>;
    fn abort(&self);
    fn closing(&self) -> Call<()>;
    fn is_sync(&self) -> bool;
}

impl<S: Shape> Engine<S> {
    pub(super) fn new(policy: S::Policy, routing: Routing<S>, body: Body<S>) -> Arc<Self> {
        let is_sync = matches!(body, Body::Sync(_));
        let (closing, closed) = Reply::new(Some(|&()| ()));
        // A thread of its own cannot see its callers' paused tokio time.
        let time = Timeline::new(if is_sync { AnyClock::System } else { AnyClock::Default });
        let desk = Desk {
            settings: Settings {
                time,
                hooks: Vec::new(),
                max_backlog: DEFAULT_MAX_BACKLOG,
                keep_last: None,
                last: None,
            },
            parked: Some(body),
            ready: Ready::default(),
            runs: Runs::default(),
            alarm: Time::NEVER,
            stopped: None,
            closing: Some(closing),
            has_followers: false,
        };
        let (hub, runtime) = (Hub::new(Flow::new(policy), desk), task::Runtime::current());
        Arc::new_cyclic(|me| Self { me: me.clone(), hub, routing, is_sync, runtime, closed })
    }

    fn share(&self) -> Arc<Self> {
        self.me.upgrade().expect("it is borrowed from a handle")
    }

    pub(super) fn lane(&self, key: Option<&S::Key>) -> Lane {
        Lane { wrapper: std::ptr::from_ref(self).addr(), key: key.map_or(0, &self.routing.lane) }
    }

    #[inline]
    fn now(state: &mut State<S>) -> Time {
        let now = state.extra.settings.time.now();
        state.time = state.extra.settings.time.monotonic;
        state.steered.advance(now);
        now
    }

    #[inline]
    fn refusal(&self, state: &mut State<S>, key: &S::Key, now: Time) -> Option<NotRun> {
        if state.steered.status.ended {
            Some(
                state
                    .extra
                    .stopped
                    .filter(|why| *why == NotRun::Shutdown)
                    .unwrap_or(NotRun::Closed),
            )
        } else if !self.is_sync && state.extra.parked.is_some() && !self.runtime.can_spawn() {
            Some(NotRun::NoRuntime)
        } else if state.steered.kind() == Kind::Groups
            && state.steered.held() + state.extra.ready.calls() >= state.extra.settings.max_backlog
        {
            Some(NotRun::BacklogFull)
        } else if !state.steered.rule.admits(&mut state.steered.state, key, now) {
            Some(NotRun::TooManyKeys)
        } else {
            None
        }
    }

    fn longest_due(state: &mut State<S>) -> Option<Run<S>> {
        let HubState { steered: flow, extra: Desk { ready, .. }, .. } = state;
        let older = ready.pop(flow.status.paused, flow.deadline());
        older
            .or_else(|| flow.release().map(Parcel::open))
            .or_else(|| ready.pop(flow.status.paused, Time::NEVER))
    }

    /// `idle` is the function of a runner that would rather leave than wait for a call.
    pub(super) fn next(&self, waker: &Waker, idle: &mut Option<Body<S>>) -> Next<S> {
        let mut _replaced = None;
        self.hub.update(|state| {
            Self::now(state);
            if let Some(why) = state.extra.stopped {
                return Next::Stop(why);
            }
            state.extra.alarm = Time::FLUSHED;
            if let Some(run) = Self::longest_due(state) {
                // The cooldown counts from here, so a late runner cannot bring two runs closer.
                // Not so on a virtual clock, where the outcome would hang on a race with the test.
                if state.extra.settings.time.clock.is_real() {
                    state.steered.change(Some(&run.key), Change::Started);
                }
                state.extra.runs.running += 1;
                return Next::Run(run);
            }
            let is_empty =
                state.steered.held() + state.extra.ready.calls() + state.extra.runs.running == 0;
            if is_empty && state.steered.status.ended {
                return Next::Stop(NotRun::Closed);
            }
            state.extra.alarm = state.steered.wake_time();
            if is_empty && idle.is_some() {
                state.extra.parked = idle.take();
                return Next::Retired;
            }
            _replaced = state.drive_with(waker);
            Next::Wait(
                state.time.on_clock(state.extra.alarm),
                state.extra.settings.time.clock.clone(),
            )
        })
    }

    /// A run is over. Its callers hear last, so that they find the stats and hooks up to date.
    pub(super) fn report(
        &self,
        key: &S::Key,
        mut replies: Vec<Reply<S::Result>>,
        answer: Result<S::Result, NotRun>,
    ) {
        let keep_last = self.hub.lock().extra.settings.keep_last;
        let last = keep_last.and_then(|copier| copy(&answer, copier).ok());
        let (hooks, previous) = self.hub.update(|state| {
            Self::now(state);
            state.steered.change(Some(key), Change::Finished);
            let Desk { runs, settings, .. } = &mut state.extra;
            runs.running -= 1;
            runs.finished += 1;
            runs.panicked += u64::from(answer.is_err());
            (settings.hooks.clone(), last.and_then(|last| settings.last.replace(last)))
        });
        // Hooks and the `Drop` of a result may panic. That was printed, and must spoil no more.
        let _ = catching(|| drop(previous));
        for hook in hooks {
            let _ = catching(|| hook(answer.as_ref().map_err(|why| *why)));
        }
        let first = replies.swap_remove(0);
        if let Some(copier) = self.routing.copier {
            replies
                .into_iter()
                .filter(Reply::is_awaited)
                .for_each(|reply| _ = catching(|| reply.send(copy(&answer, copier))));
        }
        let _ = catching(|| first.send(answer));
    }

    /// Takes no more calls, and answers the pending ones with `why`.
    pub(super) fn stop(&self, why: NotRun) {
        let (held, ready) = self.hub.update(|state| {
            if !state.finished {
                state.extra.stopped.get_or_insert(why);
            }
            (state.steered.status.ended, state.wake_driver) = (true, true);
            (state.steered.change(None, Change::Take), state.extra.ready.take())
        });
        let ready = ready.into_iter().flat_map(|run| run.replies);
        ready.chain(held.into_iter().map(|job| job.reply)).for_each(|reply| reply.send(Err(why)));
    }

    /// The function has been freed.
    pub(super) fn finish(&self) {
        let (hooks, closing, stopped) = self.hub.update(|state| {
            (state.finished, state.extra.runs.running) = (true, 0);
            (
                std::mem::take(&mut state.extra.settings.hooks),
                state.extra.closing.take(),
                state.extra.stopped,
            )
        });
        drop(hooks);
        if let Some(closing) = closing {
            closing.send(if stopped == Some(NotRun::Shutdown) {
                Err(NotRun::Shutdown)
            } else {
                Ok(())
            });
        }
    }

    /// With no runner about, whoever ends the wrapper frees the function.
    fn finish_if_parked(&self) {
        if let Some(body) =
            self.hub.update(|state| state.extra.parked.take_if(|_| state.steered.status.ended))
        {
            // It may hold the last handle, whose drop must not wait for this.
            inside::within(self.lane(None), || {
                drop(body);
                self.finish();
            });
        }
    }
}

impl<S: Shape> Wrapper<S::Argument, S::Result> for Engine<S> {
    fn submit(
        &self,
        argument: S::Argument,
        shared: Option<Copier<S::Result>>,
    ) -> Result<Call<S::Result>, Refused<S::Argument, NotRun>> {
        let key = (self.routing.key)(&argument);
        let lane = self.lane(Some(&key));
        let (slot, superseded, body) = self.hub.update(|state| {
            let now = Self::now(state);
            if let Some(reason) = self.refusal(state, &key, now) {
                state.steered.status.received += 1;
                return Err(Refused { argument, reason });
            }
            let (reply, mut slot) = Reply::new(None);
            let outcome = state.steered.offer_at((key, Job { argument, reply }, 0), now);
            let desk = &mut state.extra;
            let is_dropped = outcome.dropped.as_ref().is_some_and(|job| job.reply.is_for(&slot));
            if let Some(job) =
                outcome.dropped.as_ref().filter(|_| desk.has_followers && !is_dropped)
            {
                job.reply.bequeath(&slot);
            }
            if let Some(copier) = shared.filter(|_| !is_dropped) {
                (slot, desk.has_followers) = (slot.follow(copier), true);
            }
            let due = if outcome.out.is_some() { Time::PAST } else { state.steered.wake_time() };
            if let Some(parcel) = outcome.out {
                let is_queued = self.is_sync && desk.runs.running + desk.ready.calls() > 0;
                desk.ready.push(parcel.open(), now, is_queued);
            }
            state.wake_driver = due < desk.alarm;
            let has_work = state.steered.held() + desk.ready.calls() > 0;
            let slot = if is_dropped { Err(NotRun::Superseded) } else { Ok(slot) };
            Ok((slot, outcome.dropped, desk.parked.take_if(|_| has_work)))
        })?;
        match body {
            Some(Body::Async(function)) => {
                self.runtime.spawn(task::Runner::new(self.share(), function))
            }
            Some(body) => thread::start(self.share(), body),
            None => {}
        }
        if let Some(job) = superseded {
            job.reply.send(Err(NotRun::Superseded));
        }
        Ok(Call::new(slot, Some(lane)))
    }

    fn configure(&self, change: &mut dyn FnMut(&mut Settings<S::Result>)) {
        change(&mut self.hub.lock().extra.settings);
    }

    fn set_max_keys(&self, max: usize) {
        self.hub.lock().steered.rule.set_max_keys(max);
    }

    fn take_driver(&self) -> Option<BoxFuture<'static, ()>> {
        let body = self.hub.lock().extra.parked.take_if(|_| !self.is_sync);
        let Some(Body::Async(function)) = body else { return None };
        Some(Box::pin(task::Runner::new(self.share(), function)))
    }

    fn abort(&self) {
        self.stop(NotRun::Cancelled);
        self.finish_if_parked();
    }

    fn closing(&self) -> Call<()> {
        Call::new(Ok(self.closed.clone()), Some(Lane { key: Lane::EVERY_KEY, ..self.lane(None) }))
    }

    fn is_sync(&self) -> bool {
        self.is_sync
    }
}

impl<S: Shape> Steer<S::Policy, S::Key> for Engine<S> {
    fn command(&self, command: Command<'_, S::Policy, S::Key>) {
        let cancelled = self.hub.update(|state| {
            let mut queued = Vec::new();
            match command {
                Command::Flush(key) => state.extra.ready.flush(key),
                Command::Cancel(key) => queued = state.extra.ready.cancel(key),
                _ => {}
            }
            let now = Self::now(state);
            let held = state.steered.apply(command, now);
            state.wake_driver = true;
            for run in &queued {
                state.steered.status.emitted -= run.replies.len() as u64;
                state.steered.change(Some(&run.key), Change::Finished);
            }
            (queued, held)
        });
        drop(cancelled);
        self.finish_if_parked();
    }

    fn policy(&self) -> S::Policy {
        self.hub.policy()
    }

    fn observe(&self, look: &mut dyn FnMut(Stats, bool, &mut Listeners)) {
        self.hub.observe(look);
    }

    fn keys(&self) -> Vec<KeyStats<S::Key>> {
        // An idle sync wrapper has no thread that would have forgotten them.
        while self.hub.update(|state| {
            let now = Self::now(state);
            state.steered.expiry() <= now
        }) {}
        self.hub.keys()
    }
}
