//! Everything that can be checked of a case. Property tests and fuzz targets both call these.

use super::case::{Case, Command, Input, Op, Output, Trace};
use super::sim::{self, Setup, Source};
use super::{model, promises};
use futures::{StreamExt, TryStreamExt};
use streampace::ManualClock;

impl Case {
    fn is_prompt(&self) -> bool {
        self.work.iter().all(|work| *work == 0) && self.stalls.is_empty()
    }

    /// Whether the model says exactly what must come out.
    fn is_exact(&self) -> bool {
        self.timer_lag == 0
            && self.error_work == 0
            && (self.commands.is_empty() || self.is_prompt())
    }
}

pub fn stream(case: Case) {
    if case.commands.is_empty() {
        promises::check(&case, &sim::run(&case));
    }
    let case = case.modelled();
    let trace = sim::run(&case);
    if case.is_exact() {
        assert_eq!(trace, model::run(&case), "{case:?}");
    }
}

/// The outputs of `case.op` go on through `second`. A batch goes on as its last item.
pub fn chain(case: Case, second: Op) {
    let mut case = Case {
        work: vec![0],
        error_work: 0,
        stalls: Vec::new(),
        commands: Vec::new(),
        timer_lag: 0,
        ..case
    };
    if matches!(second, Op::Rate { .. }) {
        case.inputs.iter_mut().for_each(|input| input.is_error = false);
    }
    let clock = ManualClock::new();
    let setup = Setup::new(&case, &clock);
    let first = sim::adapt(case.op, Source::new(&case, &clock), setup.clone()).0;
    let chained =
        sim::adapt(second, first.map_ok(|items| *items.last().unwrap()).boxed_local(), setup).0;
    let trace = sim::consume(&case, &clock, chained, |_| {});

    if matches!(second, Op::Rate { drop_excess: false, .. }) {
        // It is a slow consumer to the first, so their models do not simply compose.
        return promises::within_limit(&case, second, &trace);
    }
    let between = model::run(&case);
    let arrival = |(at, output): &(u64, Output)| match output {
        Output::Items(ids) => Some(Input { at: *at, ..case.inputs[*ids.last()?] }),
        Output::Error(id) => Some(Input { at: *at, ..case.inputs[*id] }),
        Output::End => None,
    };
    let end = between.last().filter(|last| last.1 == Output::End).map_or(u64::MAX, |last| last.0);
    let inputs = between.iter().filter_map(arrival).collect();
    assert_eq!(
        trace,
        model::run(&Case { op: second, inputs, end, ..case.clone() }),
        "{case:?} {second:?}"
    );
}

/// Keys are `0..4`.
pub fn by_key(mut case: Case, max_keys: usize) -> Trace {
    if matches!(case.op, Op::Rate { drop_excess: false, .. }) {
        // A plain rate limit holds one item where a key holds many, so commands reach fewer.
        case.commands.retain(|command| command.1 == Command::Reset);
    }
    let case = case.modelled();
    let trace = sim::run_by_key(&case, max_keys);
    for key in 0..4 {
        if case.commands.is_empty() {
            promises::check_key(&case, key, &trace);
        }
        if case.is_exact() && case.is_prompt() && max_keys >= 4 {
            assert_eq!(
                case.outputs_of(key, &trace),
                case.outputs_of(key, &model::run(&case.only(key))),
                "{case:?}"
            );
        }
    }
    trace
}
