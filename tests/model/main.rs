//! Every stream adapter against the model, on random cases.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod rare;
mod shrink;

use common::{checks, draw::Bytes, sending};
use proptest::prelude::Rng;
use proptest::test_runner::TestRunner;

/// The bytes of each case. There are more than the largest case needs.
fn seeds(cases: u32) -> impl Iterator<Item = [u8; 512]> {
    let mut runner = TestRunner::new(strategies::config(cases));
    (0..runner.config().cases).map(move |_| {
        let mut bytes = [0; 512];
        runner.rng().fill_bytes(&mut bytes);
        bytes
    })
}

#[test]
fn every_adapter_matches_the_model() {
    let (mut cases, mut exact) = (0, 0);
    for seed in seeds(6000) {
        cases += 1;
        exact += u32::from(shrink::check(Bytes(&seed).case(), checks::adapter));
    }
    println!("{exact} of {cases} cases were compared to the end");
    assert!(cases < 1000 || exact > cases / 4 * 3, "the model leaves too much open");
}

#[test]
fn options_and_samplers_match_the_model() {
    let (mut cases, mut exact) = (0, 0);
    for seed in seeds(4000) {
        let case = Bytes(&seed).case_with_options();
        if case.pulls_on_turn {
            shrink::check(case.clone(), checks::shared_pull);
        }
        cases += 1;
        exact += u32::from(shrink::check(case, checks::adapter_with_options));
    }
    println!("{exact} of {cases} cases were compared to the end");
    assert!(cases < 1000 || exact > cases / 3 * 2, "the model leaves too much open");
}

#[test]
fn receivers_match_the_streams() {
    let (mut cases, mut compared) = (0, 0);
    for seed in seeds(2000) {
        cases += 1;
        compared += u32::from(shrink::check(Bytes(&seed).case_with_options(), checks::receiver));
    }
    assert!(cases < 1000 || compared > cases / 2, "only {compared} of {cases} had an output");
}

#[test]
fn messages_leave_a_sink_within_the_limit() {
    seeds(2000).for_each(|seed| sending::sink::check(&mut Bytes(&seed)));
}

#[test]
fn bytes_move_within_the_limit() {
    seeds(1000).for_each(|seed| sending::bytes::check_limit(&mut Bytes(&seed)));
}

#[test]
fn any_chunk_size_reaches_the_rate() {
    seeds(150).for_each(|seed| sending::bytes::check_share(&mut Bytes(&seed)));
}

#[test]
fn chains_match_the_models() {
    for seed in seeds(1500) {
        let mut bytes = Bytes(&seed);
        let second = bytes.op();
        shrink::check(bytes.case_with(false), |case| checks::chain(case, second));
    }
}
