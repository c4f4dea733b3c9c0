//! A wrapper and what is done to it, and how both are drawn. Times are in milliseconds.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use streampace::Edges;

pub const NEVER: u64 = u64::MAX;
pub const KEYS: usize = 3;

#[derive(Clone, Debug)]
pub struct Case {
    pub policy: Policy,
    pub runner: Runner,
    pub is_keyed: bool,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug)]
pub enum Policy {
    Throttle { period: u64, edges: Edges, after_completion: bool },
    Debounce { quiet: u64, edges: Edges, max_wait: u64 },
    Batch(Batching),
}

#[derive(Clone, Copy, Debug)]
pub struct Batching {
    pub max_items: usize,
    pub max_wait: u64,
    pub idle: u64,
    pub max_weight: Option<u64>,
    pub max_backlog: Option<usize>,
    /// Each caller gets its own element. Only a wrapper without keys can do that.
    pub each: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Runner {
    /// A sync function, whose runs last until a `Step::End`.
    Thread,
    /// An async function, whose runs last until a `Step::End`.
    Task,
    /// An async function that returns at once.
    QuickTask,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Call {
        key: usize,
        cost: u64,
        how: How,
    },
    Advance(u64),
    /// The runner catches up. Until then it is late.
    Run,
    /// Lets one of the runs in flight end.
    End(usize, Ending),
    /// Polls one of the `enqueue` futures that wait.
    Retry(usize),
    /// Drops one of them.
    GiveUp(usize),
    Flush(Option<usize>),
    Cancel(Option<usize>),
    Reset,
    Pause,
    Resume,
    Drain,
    Close,
    Abort,
    DropDriver,
}

/// The argument of a call.
#[derive(Clone, Copy)]
pub struct Row {
    pub id: usize,
    pub key: usize,
    pub cost: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum How {
    Call,
    Shared,
    Enqueue,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Return,
    Panic,
    /// One element too few, where each caller gets its own. Otherwise a plain return.
    Short,
}

impl Case {
    pub fn batching(&self) -> Option<Batching> {
        if let Policy::Batch(batching) = self.policy { Some(batching) } else { None }
    }

    pub fn answers_each(&self) -> bool {
        !self.is_keyed && self.batching().is_some_and(|batching| batching.each)
    }

    /// The step as this wrapper can take it.
    pub fn fit(&self, step: Step) -> Step {
        match step {
            Step::Call { key, cost, how } => Step::Call {
                key: if self.is_keyed { key } else { 0 },
                cost,
                how: if how == How::Enqueue && self.batching().is_none() { How::Call } else { how },
            },
            Step::Flush(_) if !self.is_keyed => Step::Flush(None),
            Step::Cancel(_) if !self.is_keyed => Step::Cancel(None),
            Step::End(n, Ending::Short) if !self.answers_each() => Step::End(n, Ending::Return),
            Step::DropDriver if self.runner == Runner::Thread => Step::Run,
            step => step,
        }
    }
}

fn edges() -> impl Strategy<Value = Edges> {
    select(&[Edges::Both, Edges::Trailing, Edges::Leading][..])
}

/// Few and round, so that steps often land exactly on a deadline.
fn wait() -> impl Strategy<Value = u64> {
    select(&[20, 20, 30, 30, 50, 0, NEVER][..])
}

pub fn throttle() -> impl Strategy<Value = Policy> {
    (wait(), edges(), prop::bool::weighted(0.25)).prop_map(|(period, edges, after_completion)| {
        Policy::Throttle { period, edges, after_completion }
    })
}

pub fn debounce() -> impl Strategy<Value = Policy> {
    (wait(), edges(), prop_oneof![Just(NEVER), wait()])
        .prop_map(|(quiet, edges, max_wait)| Policy::Debounce { quiet, edges, max_wait })
}

pub fn batch() -> impl Strategy<Value = Policy> {
    let bounds = (prop::option::of(2..6_u64), prop::option::of(1..5_usize));
    (1..5_usize, wait(), select(&[NEVER, NEVER, 10, 20][..]), bounds, any::<bool>()).prop_map(
        |(max_items, max_wait, idle, (max_weight, max_backlog), each)| {
            Policy::Batch(Batching { max_items, max_wait, idle, max_weight, max_backlog, each })
        },
    )
}

fn step() -> impl Strategy<Value = Step> {
    let key = || prop::option::of(0..KEYS);
    let how = select(&[How::Call, How::Shared, How::Enqueue][..]);
    let ending = select(&[Ending::Return, Ending::Return, Ending::Panic, Ending::Short][..]);
    prop_oneof![
        70 => (0..KEYS, select(&[1, 1, 2, 0, 3, 6][..]), how)
            .prop_map(|(key, cost, how)| Step::Call { key, cost, how }),
        36 => select(&[10, 10, 20, 30, 1, 70][..]).prop_map(Step::Advance),
        24 => Just(Step::Run),
        24 => (0..KEYS, ending).prop_map(|(n, ending)| Step::End(n, ending)),
        10 => select(&[0, 0, 1, 2][..]).prop_map(Step::Retry),
        2 => (0..3_usize).prop_map(Step::GiveUp),
        10 => key().prop_map(Step::Flush),
        10 => key().prop_map(Step::Cancel),
        20 => select(&[Step::Reset, Step::Pause, Step::Resume, Step::Drain][..]),
        3 => select(&[Step::Close, Step::Abort, Step::DropDriver][..]),
    ]
}

pub fn case(
    policy: impl Strategy<Value = Policy>,
    runners: &'static [Runner],
) -> impl Strategy<Value = Case> {
    (policy, select(runners), any::<bool>(), vec(step(), 0..50))
        .prop_map(|(policy, runner, is_keyed, steps)| Case { policy, runner, is_keyed, steps })
}
