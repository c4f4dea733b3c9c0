//! Builds any of the real adapters behind one type.

use super::case::{Command, Input, Keys, Limit, Op, Policy};
use futures::stream::{LocalBoxStream, Stream, StreamExt};
use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use streampace::{Batch, Clock, Control, Debounce, Pace, Rate, Stats, Throttle, prelude::*};

pub type Inputs = LocalBoxStream<'static, Result<Input, usize>>;
pub type Outputs = LocalBoxStream<'static, Result<Vec<Input>, usize>>;

/// Sends a command, if there is one, and returns the stats. Its first use takes the control.
pub type Remote = Box<dyn Fn(Option<Command>) -> Stats>;

/// Which of an operator's adapters to build.
#[derive(Clone, Copy)]
pub struct Form {
    pub fallible: bool,
    pub weighted: bool,
    pub keys: Option<Keys>,
    pub is_unweighted: bool,
    pub overall: Option<Limit>,
}

impl Form {
    pub fn policy(self, op: Op) -> Policy {
        match op.policy() {
            Policy::Rate(rate, drop_excess) if self.is_unweighted => {
                Policy::Rate(rate.unweighted(), drop_excess)
            }
            policy => policy,
        }
    }
}

pub fn build<C>(op: Op, form: Form, source: Inputs, clock: C) -> (Outputs, Remote)
where
    C: Clock<Sleep: Unpin> + Unpin + 'static,
{
    macro_rules! finish {
        ($adapter:expr, $convert:expr) => {{
            let adapter = Rc::new(RefCell::new($adapter.with_clock(clock)));
            let outputs = Shared(adapter.clone()).map($convert).boxed_local();
            let remote = move |command| send(&adapter.borrow_mut().control(), form, command);
            (outputs, Box::new(remote) as Remote)
        }};
    }
    macro_rules! weigh {
        ($adapter:expr, [$($max:expr)?], $convert:expr) => {
            if form.weighted {
                finish!($adapter.weighted($($max,)? |input: &Input| input.cost), $convert)
            } else {
                finish!($adapter, $convert)
            }
        };
    }
    let key = |input: &Input| input.key;
    let of_key = |(key, batch): (u8, Vec<Input>)| {
        assert!(batch.iter().all(|input| input.key == key));
        batch
    };
    if form.fallible {
        let one = |result: Result<Input, usize>| result.map(|input| vec![input]);
        return match (form.policy(op), form.keys.map(|keys| keys.max_keys)) {
            (Policy::Throttle(policy), None) => finish!(source.try_throttle(policy), one),
            (Policy::Throttle(policy), Some(keys)) => {
                finish!(source.try_throttle_by_key(policy, key).max_keys(keys), one)
            }
            (Policy::Debounce(policy), None) => finish!(source.try_debounce(policy), one),
            (Policy::Debounce(policy), Some(keys)) => {
                finish!(source.try_debounce_by_key(policy, key).max_keys(keys), one)
            }
            (Policy::Batch(policy, max), None) => {
                weigh!(source.try_batch_with(policy), [max], |out| out)
            }
            (Policy::Batch(policy, max), Some(keys)) => {
                let batches = source.try_batch_by_key(policy, key).max_keys(keys);
                weigh!(batches, [max], move |out| out.map(of_key))
            }
            (Policy::Rate(..), _) => panic!("a rate limit treats errors as items"),
            (Policy::Pace(_), _) => panic!("a sampler has no `try_` form"),
        };
    }
    let (source, one) = (source.map(Result::unwrap), |input| Ok(vec![input]));
    match (form.policy(op), form.keys) {
        (Policy::Throttle(policy), None) => finish!(source.throttle(policy), one),
        (Policy::Throttle(policy), Some(keys)) => {
            finish!(source.throttle_by_key(policy, key).max_keys(keys.max_keys), one)
        }
        (Policy::Debounce(policy), None) => finish!(source.debounce(policy), one),
        (Policy::Debounce(policy), Some(keys)) => {
            finish!(source.debounce_by_key(policy, key).max_keys(keys.max_keys), one)
        }
        (Policy::Batch(policy, max), None) => weigh!(source.batch_with(policy), [max], Ok),
        (Policy::Batch(policy, max), Some(keys)) => {
            let batches = source.batch_by_key(policy, key).max_keys(keys.max_keys);
            weigh!(batches, [max], move |out| Ok(of_key(out)))
        }
        (Policy::Rate(rate, drop_excess), None) => {
            let limited = source.rate_limit(rate);
            let limited = if drop_excess { limited.drop_excess() } else { limited };
            weigh!(limited, [], one)
        }
        (Policy::Rate(rate, drop_excess), Some(Keys { max_keys, max_buffered })) => {
            let limited =
                source.rate_limit_by_key(rate, key).max_keys(max_keys).max_buffered(max_buffered);
            let limited = form.overall.iter().fold(limited, |it, limit| it.overall(limit.rate()));
            let limited = if drop_excess { limited.drop_excess() } else { limited };
            weigh!(limited, [], one)
        }
        (Policy::Pace(_), _) => panic!("a sampler is built with the options"),
    }
}

/// Leaves the adapter within reach, so that its control can be taken at any time.
pub struct Shared<S>(pub Rc<RefCell<S>>);

impl<S: Stream + Unpin> Stream for Shared<S> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        self.0.borrow_mut().poll_next_unpin(cx)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.borrow().size_hint()
    }
}

pub fn send<P: TryFrom<Policy>, K: Key>(
    control: &Control<P, K>,
    form: Form,
    command: Option<Command>,
) -> Stats {
    match command {
        None => {}
        Some(Command::Flush) => control.flush(),
        Some(Command::FlushKey(key)) => control.flush_key(&K::new(key)),
        Some(Command::Cancel) => control.cancel(),
        Some(Command::CancelKey(key)) => control.cancel_key(&K::new(key)),
        Some(Command::Reset) => control.reset(),
        Some(Command::Pause) => control.pause(),
        Some(Command::Resume) => control.resume(),
        Some(Command::Close) => control.close(),
        Some(Command::SetPolicy(op)) => {
            control
                .set_policy(P::try_from(form.policy(op)).ok().expect("a policy of its own kind"));
        }
    }
    control.stats()
}

pub trait Key: Clone {
    fn new(key: u8) -> Self;
}

impl Key for () {
    fn new(_: u8) {}
}

impl Key for u8 {
    fn new(key: u8) -> Self {
        key
    }
}

macro_rules! from_policy {
    ($($name:ident),*) => {$(
        impl TryFrom<Policy> for $name {
            type Error = ();

            fn try_from(policy: Policy) -> Result<Self, ()> {
                if let Policy::$name(policy, ..) = policy { Ok(policy) } else { Err(()) }
            }
        }
    )*};
}

from_policy!(Throttle, Debounce, Rate, Batch, Pace);
