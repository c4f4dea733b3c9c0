//! Everything that can be checked of a case. The seeded test and the fuzz targets both call these.

use super::adapters::{Form, build};
use super::case::{Case, Input, NEVER, Op, Output};
use super::clocks::Quirky;
use super::consumer::Log;
use super::limiter::{self, Plan};
use super::sim::{self, Source};
use super::{blocking, model, options, promises};
use futures::{StreamExt, TryStreamExt};
use streampace::{ManualClock, RateLimiter, prelude::*};

/// Whether the model had an answer for the whole run.
pub fn adapter(case: &Case) -> bool {
    match case.quirks.clone() {
        Some(quirks) => judge(case, &sim::run_on(case, |clock| Quirky(clock, quirks))),
        None => judge(case, &sim::run_on(case, |clock| clock)),
    }
}

/// The same for an adapter with options, which is of another type.
pub fn adapter_with_options(case: &Case) -> bool {
    let real = sim::run_built(case, |source, clock| match case.quirks.clone() {
        Some(quirks) => options::build(case, source, &clock, Quirky(clock.clone(), quirks)),
        None => options::build(case, source, &clock, clock.clone()),
    });
    judge(case, &real)
}

fn judge(case: &Case, real: &Log) -> bool {
    let prediction = case.quirks.is_none().then(|| model::predict(case));
    prediction.iter().for_each(|(model, open_from)| agree(real, model, *open_from));
    promises::check(case, real);
    prediction.is_some_and(|(_, open_from)| open_from == NEVER)
}

/// The source and the consumer's work, with no control and punctual timers.
fn undisturbed(case: &Case) -> Case {
    let (commands, cued, stalls) = Default::default();
    Case { commands, cued, stalls, watch_from: NEVER, quirks: None, ..case.clone() }
}

/// A blocking receiver gives what the stream adapter gives. False if there is none to compare.
pub fn receiver(case: &Case) -> bool {
    if matches!(case.op, Op::Rate { .. } | Op::Sample { .. }) {
        return false;
    }
    let mut case = Case { pokes: Vec::new(), ..undisturbed(case) };
    case.inputs.iter_mut().for_each(|input| input.is_error = false);
    // A receiver's batches have no weights.
    for op in case.answers.iter_mut().flatten().map(|it| &mut it.op).chain([&mut case.op]) {
        if let Op::Batch { max_weight, .. } = op {
            *max_weight = u64::MAX;
        }
    }
    case.inputs.iter_mut().for_each(|input| input.cost = 1);
    let stream =
        sim::run_built(&case, |source, clock| options::build(&case, source, &clock, clock.clone()));
    // Where the stream waits for ever, so would the thread.
    assert_eq!(blocking::run(&case, stream.trace.len()), stream.trace, "receiver, then stream");
    !stream.trace.is_empty()
}

/// Pulling on turn at a limiter that nobody else uses is pulling on turn at its rate.
pub fn shared_pull(case: &Case) {
    let Op::Rate { quota, .. } = case.op else { panic!("only a rate limit has turns") };
    let (case, clock) = (undisturbed(case), ManualClock::new());
    let limiter = RateLimiter::new(quota.rate()).with_clock(clock.clone());
    let pulled = Source::new(&case, &clock).rate_limit_with(limiter).pull_on_turn();
    let trace = sim::consume(&case, &clock, pulled.map_ok(|it| vec![it]).boxed_local(), |_| {});
    assert_eq!(trace, model::run(&case), "at a limiter, then the model");
}

fn agree(real: &Log, model: &Log, open_from: u64) {
    let [seen, expected] = [real, model]
        .map(|log| &log.events[..log.events.partition_point(|(at, _)| *at < open_from)]);
    if seen != expected {
        let same = seen.iter().zip(expected).take_while(|(a, b)| a == b).count();
        panic!(
            "the adapter and the model differ\n after {:?}\n adapter {:?}\n model   {:?}",
            &seen[same.saturating_sub(12)..same],
            &seen[same..seen.len().min(same + 6)],
            &expected[same..expected.len().min(same + 6)]
        );
    }
    // The source or a command may wake the task in time by chance, so look at the timer itself.
    for (&(now, alarm), &(_, due_at)) in real.alarms.iter().zip(&model.alarms) {
        let is_in_time = now >= open_from || alarm <= due_at;
        assert!(is_in_time, "no wake-up is set\n at {now} for {due_at}; the next is at {alarm}");
    }
}

/// The outputs of `case.op` go on through `second`, to a prompt consumer. A batch goes on as its
/// last item.
pub fn chain(case: &Case, second: Op) {
    let Case { inputs, pokes, .. } = case.clone();
    let mut case = Case { inputs, pokes, ..Case::new(case.op, &[], case.end) };
    if matches!(second, Op::Rate { .. }) {
        case.inputs.iter_mut().for_each(|input| input.is_error = false);
    }
    let (clock, form) = (ManualClock::new(), Form { weighted: true, ..sim::form(&case) });
    let first = build(case.op, form, Source::new(&case, &clock).boxed_local(), clock.clone()).0;
    let between = first.map_ok(|items| *items.last().unwrap()).boxed_local();
    let trace = sim::consume(&case, &clock, build(second, form, between, clock.clone()).0, |_| {});

    if let Op::Rate { quota, drop_excess: false } = second {
        // It is a slow consumer to the first, so their models do not simply compose.
        let grant = |(at, output): &(u64, Output)| match output {
            Output::Items(ids) => Some((*at, case.inputs[ids[0]].cost)),
            _ => None,
        };
        return promises::within_quota(quota, trace.iter().filter_map(grant));
    }
    let between = model::run(&case);
    let arrival = |(at, output): &(u64, Output)| match output {
        Output::Items(ids) => Some(Input { at: *at, ..case.inputs[*ids.last()?] }),
        Output::Error(id) => Some(Input { at: *at, ..case.inputs[*id] }),
        Output::End => None,
    };
    let end = between.last().filter(|last| last.1 == Output::End).map_or(NEVER, |last| last.0);
    let inputs = between.iter().filter_map(arrival).collect();
    let expected = model::run(&Case { op: second, inputs, end, ..case.clone() });
    assert_eq!(trace, expected, "then through {second:?}");
}

/// Whether the model had an answer for the whole run.
pub fn limiter(plan: &Plan) -> bool {
    let log = limiter::play(plan);
    promises::limiter::check(plan, &log);
    model::limiter::follow(plan, &log)
}
