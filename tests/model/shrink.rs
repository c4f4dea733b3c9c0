//! Cuts a failing case down to one that can be read. Shrinking its bytes would not: one byte
//! less gives every later byte another meaning.

use crate::common::case::{Case, Input, Keys, Marks, NEVER};
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};

/// Runs `test`. If it panics, this panics with the smallest case that fails in the same way.
pub fn check<T>(case: Case, test: impl Fn(&Case) -> T) -> T {
    attempt(&case, &test).unwrap_or_else(|failure| {
        // Hundreds of attempts fail on the way, and only the last is worth printing.
        let hook = take_hook();
        set_hook(Box::new(|_| {}));
        let (case, failure) = minimal(case, failure, &test);
        set_hook(hook);
        panic!("{}\n{failure}", describe(&case))
    })
}

fn attempt<T>(case: &Case, test: &impl Fn(&Case) -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(|| test(case))).map_err(|panic| {
        let literal = panic.downcast_ref::<&str>().map(ToString::to_string);
        literal.or_else(|| panic.downcast_ref().cloned()).unwrap_or_default()
    })
}

fn minimal<T>(mut case: Case, mut failure: String, test: &impl Fn(&Case) -> T) -> (Case, String) {
    let kind =
        |failure: &str| failure.lines().next().map(|line| line.replace(char::is_numeric, ""));
    loop {
        let fails_alike = |smaller: Case| {
            let other = attempt(&smaller, test).err()?;
            (kind(&other) == kind(&failure)).then_some((smaller, other))
        };
        match smaller(&case).into_iter().find_map(fails_alike) {
            Some(next) => (case, failure) = next,
            None => return (case, failure),
        }
    }
}

/// Every case that is one step simpler.
fn smaller(case: &Case) -> Vec<Case> {
    let mut cases = Vec::new();
    let mut edit = |change: &dyn Fn(&mut Case)| {
        let mut edited = case.clone();
        change(&mut edited);
        edited.inputs.iter_mut().enumerate().for_each(|(id, input)| input.id = id);
        cases.extend((edited != *case).then_some(edited));
    };
    let inputs = case.inputs.len();
    for length in [inputs / 2, inputs / 8, 1].into_iter().filter(|length| *length > 0) {
        for from in (0..inputs).step_by(length).rev().take(64) {
            edit(&|case| _ = case.inputs.drain(from..inputs.min(from + length)));
        }
    }
    (0..case.commands.len()).for_each(|nth| edit(&|case| _ = case.commands.remove(nth)));
    (0..case.cued.len()).for_each(|nth| edit(&|case| _ = case.cued.remove(nth)));
    (0..case.stalls.len()).for_each(|nth| edit(&|case| _ = case.stalls.remove(nth)));
    (0..case.pokes.len()).for_each(|nth| edit(&|case| _ = case.pokes.remove(nth)));
    for work in case.work.iter().chain(&[0]).filter(|_| case.work != [0]) {
        edit(&|case| case.work = vec![*work]);
    }
    for nth in 0..case.answers.as_ref().map_or(0, Vec::len) {
        edit(&|case| case.answers.iter_mut().for_each(|answers| _ = answers.remove(nth)));
    }
    (0..inputs.min(64)).for_each(|nth| edit(&|case| case.inputs[nth].marks = Marks::default()));
    edit(&|case| case.answers = None);
    edit(&|case| case.merges = false);
    edit(&|case| case.is_unweighted = false);
    edit(&|case| case.overall = None);
    edit(&|case| case.error_work = 0);
    edit(&|case| case.watch_from = NEVER);
    edit(&|case| case.inputs.iter_mut().for_each(|input| input.cost = 1));
    edit(&|case| case.inputs.iter_mut().for_each(|input| input.key = 0));
    edit(&|case| case.inputs.iter_mut().for_each(|input| input.is_error = false));
    edit(&|case| case.keys = case.keys.and(Some(Keys::UNBOUNDED)));
    edit(&|case| case.quirks.iter_mut().for_each(|quirks| quirks.timer_lag = 0));
    edit(&|case| case.quirks.iter_mut().for_each(|quirks| _ = quirks.jumps.pop()));
    cases
}

/// The case without its defaults. `3@40k1*2` is item 3 at 40, with key 1 and cost 2; `!` marks an
/// error, `b` a match of `bypass` and `f` one of `flush_on`.
fn describe(case: &Case) -> String {
    let word = |&Input { id, at, cost, key, is_error, marks }: &Input| {
        let marks = "b".repeat(marks.bypass.into()) + &"f".repeat(marks.flush_on.into());
        let key = if key == 0 { String::new() } else { format!("k{key}") };
        let cost = if cost == 1 { String::new() } else { format!("*{cost}") };
        format!("{}{id}@{at}{key}{cost}{marks} ", if is_error { "!" } else { "" })
    };
    let inputs: String = case.inputs.iter().map(word).collect();
    let mut text = format!("{:?}\n {inputs}end@{}", case.op, case.end);
    let plain = Case::new(case.op, &[], 0);
    macro_rules! fields {
        ($($field:ident),*) => {$(
            if case.$field != plain.$field {
                text += &format!("\n {}: {:?}", stringify!($field), case.$field);
            }
        )*};
    }
    fields!(keys, is_unweighted, overall, merges, pulls_on_turn, answers, quirks);
    fields!(commands, cued, watch_from, work, error_work, stalls, pokes);
    text.replace(&NEVER.to_string(), "NEVER")
}
