//! Builds the real adapters with their options, and the sampler.

use super::adapters::{Inputs, Outputs, Remote, Shared, send};
use super::case::{Case, Input, Marks, Op, Policy};
use super::sim;
use futures::{StreamExt, TryStreamExt};
use std::cell::RefCell;
use std::rc::Rc;
use streampace::{Batch, Clock, Debounce, ManualClock, Rate, Throttle, prelude::*};

/// An item, or the id of an error.
pub trait Marked {
    fn id(&self) -> usize;
}

impl Marked for Input {
    fn id(&self) -> usize {
        self.id
    }
}

/// Items travel as lists, so that merging shows every one that went into an output.
impl Marked for Vec<Input> {
    fn id(&self) -> usize {
        self[0].id
    }
}

impl<T: Marked> Marked for Result<T, usize> {
    fn id(&self) -> usize {
        self.as_ref().map_or_else(|id| *id, T::id)
    }
}

/// A predicate for `bypass` or `flush_on`.
pub fn marked<T: Marked>(case: &Case, mark: fn(Marks) -> bool) -> impl Fn(&T) -> bool + use<T> {
    let is_marked: Vec<_> = case.inputs.iter().map(|input| mark(input.marks)).collect();
    move |item| is_marked[item.id()]
}

/// A function for `policy_for`.
pub fn answers<P: TryFrom<Policy>>(case: &Case, time: &ManualClock) -> impl Fn(&u8) -> P + use<P> {
    let (case, form, time) = (case.clone(), sim::form(case), time.clone());
    move |key| {
        let op = case.answer(*key, time.elapsed().as_millis() as u64).unwrap();
        P::try_from(form.policy(op)).ok().expect("a policy of its own kind")
    }
}

/// Shows an item that went round the rule as an error.
pub fn sort(op: Op, items: Vec<Input>) -> Result<Vec<Input>, usize> {
    match items[..] {
        [only] if only.goes_round(op) => Err(only.id),
        _ => Ok(items),
    }
}

/// `time` is the true time, whatever `clock` says.
pub fn build<C>(case: &Case, source: Inputs, time: &ManualClock, clock: C) -> (Outputs, Remote)
where
    C: Clock<Sleep: Unpin> + Unpin + 'static,
{
    let (op, form) = (case.op, sim::form(case));
    macro_rules! finish {
        ($adapter:expr, $convert:expr) => {{
            let adapter = Rc::new(RefCell::new($adapter.with_clock(clock)));
            let outputs = Shared(adapter.clone()).map($convert);
            let outputs = outputs.map(move |out: Result<_, usize>| sort(op, out?)).boxed_local();
            let remote = move |command| send(&adapter.borrow_mut().control(), form, command);
            (outputs, Box::new(remote) as Remote)
        }};
    }
    macro_rules! thin {
        ($adapter:expr, $convert:expr) => {{
            let adapter = $adapter.bypass(marked(case, |it| it.bypass));
            let adapter = adapter.flush_on(marked(case, |it| it.flush_on));
            if case.merges {
                finish!(adapter.merge(|held: &mut Vec<Input>, new| held.extend(new)), $convert)
            } else {
                finish!(adapter, $convert)
            }
        }};
    }
    macro_rules! gather {
        ($adapter:expr, $convert:expr) => {{
            let Op::Batch { max_weight, .. } = op else { unreachable!() };
            let adapter = $adapter.weighted(max_weight, |input: &Input| input.cost);
            finish!(adapter.flush_on(marked(case, |it| it.flush_on)), $convert)
        }};
    }
    macro_rules! keyed {
        ($then:ident, $policy:ty, $adapter:expr, $convert:expr) => {{
            let adapter = $adapter.max_keys(case.keys.unwrap().max_keys);
            if case.answers.is_some() {
                $then!(adapter.policy_for(answers::<$policy>(case, time)), $convert)
            } else {
                $then!(adapter, $convert)
            }
        }};
    }
    let (key, first_key) = (|input: &Input| input.key, |items: &Vec<Input>| items[0].key);
    let list = |input| vec![input];
    if form.fallible {
        return match (form.policy(op), case.keys.is_some()) {
            (Policy::Throttle(it), false) => thin!(source.map_ok(list).try_throttle(it), |out| out),
            (Policy::Debounce(it), false) => thin!(source.map_ok(list).try_debounce(it), |out| out),
            (Policy::Batch(it, _), false) => gather!(source.try_batch_with(it), |out| out),
            (Policy::Throttle(it), true) => {
                let adapter = source.map_ok(list).try_throttle_by_key(it, first_key);
                keyed!(thin, Throttle, adapter, |out| out)
            }
            (Policy::Debounce(it), true) => {
                let adapter = source.map_ok(list).try_debounce_by_key(it, first_key);
                keyed!(thin, Debounce, adapter, |out| out)
            }
            (Policy::Batch(it, _), true) => {
                keyed!(gather, Batch, source.try_batch_by_key(it, key), |out| Ok(out?.1))
            }
            (policy, _) => panic!("{policy:?} has no `try_` form"),
        };
    }
    let (source, one) = (source.map(Result::unwrap), |input| Ok(vec![input]));
    match (form.policy(op), case.keys) {
        (Policy::Pace(it), _) => thin!(source.map(list).sample_every(it), Ok),
        (Policy::Throttle(it), None) => thin!(source.map(list).throttle(it), Ok),
        (Policy::Debounce(it), None) => thin!(source.map(list).debounce(it), Ok),
        (Policy::Batch(it, _), None) => gather!(source.batch_with(it), Ok),
        (Policy::Throttle(it), Some(_)) => {
            keyed!(thin, Throttle, source.map(list).throttle_by_key(it, first_key), Ok)
        }
        (Policy::Debounce(it), Some(_)) => {
            keyed!(thin, Debounce, source.map(list).debounce_by_key(it, first_key), Ok)
        }
        (Policy::Batch(it, _), Some(_)) => {
            keyed!(gather, Batch, source.batch_by_key(it, key), |out| Ok(out.1))
        }
        (Policy::Rate(rate, false), None) => finish!(source.rate_limit(rate).pull_on_turn(), one),
        (Policy::Rate(rate, true), None) => {
            finish!(source.rate_limit(rate).drop_excess().weighted(|it: &Input| it.cost), one)
        }
        (Policy::Rate(rate, drop_excess), Some(keys)) => {
            let limited = source.rate_limit_by_key(rate, key).max_buffered(keys.max_buffered);
            let limited = form.overall.iter().fold(limited, |it, limit| it.overall(limit.rate()));
            let limited = if drop_excess { limited.drop_excess() } else { limited };
            keyed!(finish, Rate, limited.weighted(|input: &Input| input.cost), one)
        }
    }
}
