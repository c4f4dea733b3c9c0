use crate::{durations, seeded};
use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use std::time::Duration;
use streampace::{Batch, Debounce, Edges, Missed, Pace, Rate, Throttle};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Config {
    rate: Rate,
    throttle: Throttle,
    debounce: Debounce,
    batch: Batch,
    pace: Pace,
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[test]
fn every_field_is_read_from_toml_and_json() {
    let expected = Config {
        rate: Rate::per_minute(60).smooth(5),
        throttle: Throttle::new(ms(250)).edges(Edges::Leading).after_completion(),
        debounce: Debounce::new(ms(1500)).edges(Edges::Both).max_wait(ms(90_000)),
        batch: Batch::new(50, Duration::MAX).idle(Duration::ZERO),
        pace: Pace::hz(24.0).missed(Missed::Skip).delay_first().precise(),
    };
    let toml = r#"
        rate = "60/min burst=5"
        throttle = { period = "250ms", edges = "leading", after_completion = true }
        debounce = { quiet = "1.5s", edges = "both", max_wait = "1m 30s" }
        batch = { max_items = 50, max_wait = "never", idle = "0" }
        pace = { hz = 24, missed = "skip", delay_first = true, precise = true }
    "#;
    let json = concat!(
        r#"{"rate":"60/min burst=5","throttle":{"period":"250ms","edges":"leading","after_completion":true},"#,
        r#""debounce":{"quiet":"1s 500ms","edges":"both","max_wait":"1m 30s"},"#,
        r#""batch":{"max_items":50,"max_wait":"forever","idle":"0s"},"#,
        r#""pace":{"hz":24.0,"missed":"skip","delay_first":true,"precise":true}}"#,
    );
    assert_eq!(toml::from_str::<Config>(toml).unwrap(), expected);
    assert_eq!(serde_json::from_str::<Config>(json).unwrap(), expected);
    assert_eq!(serde_json::to_string(&expected).unwrap(), json);
}

#[test]
fn what_is_left_out_has_its_default() {
    let expected = (Throttle::new(ms(5)), Debounce::new(ms(5)), Pace::every(ms(5)));
    for json in
        [r#"["5ms", "5ms", "5ms"]"#, r#"[{"period": "5ms"}, {"quiet": "5ms"}, {"period": "5ms"}]"#]
    {
        assert_eq!(serde_json::from_str::<(Throttle, Debounce, Pace)>(json).unwrap(), expected);
    }
}

#[test]
fn bad_values_and_unknown_fields_are_errors() {
    for (line, cause) in [
        (r#"rate = "0/s""#, "count is zero"),
        ("rate = 100", "a rate such as \"100/s\""),
        ("throttle = 250", "a duration such as \"250ms\""),
        (r#"throttle = "250""#, "no unit"),
        (r#"throttle = "s""#, "cannot start with"),
        (r#"throttle = { period = "1s", edge = "both" }"#, "unknown field `edge`"),
        (r#"debounce = { quiet = "1s", maxWait = "2s" }"#, "unknown field `maxWait`"),
        (r#"debounce = { quiet = "-1s" }"#, "negative"),
        (r#"batch = { max_items = 0, max_wait = "1s" }"#, "must be at least 1"),
        (r#"batch = { max_items = 1, max_wait = "1s", size = 2 }"#, "unknown field `size`"),
        (r#"batch = "1s""#, "needs a size"),
        (r#"pace = "0s""#, "longer than zero"),
        ("pace = { hz = nan }", "finite"),
        ("pace = { fps = 24 }", "unknown field `fps`"),
        (r#"pace = { hz = 1, period = "1s" }"#, "not both"),
    ] {
        let message = toml::from_str::<Config>(line).unwrap_err().message().to_owned();
        assert!(message.contains(cause), "{line}: {message}");
    }
}

#[cfg(feature = "redis")]
#[test]
fn an_outage_policy_is_read() {
    use streampace::redis::Outage;
    let outages: [Outage; 3] =
        serde_json::from_str(r#"["report", "wait", {"fall_back": "10/s"}]"#).unwrap();
    assert_eq!(outages, [Outage::Report, Outage::Wait, Outage::FallBack(Rate::per_second(10))]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_policy_survives_toml(
        [a, b, c] in [durations(), durations(), durations()],
        size in prop_oneof![1..usize::MAX, Just(usize::MAX)],
        hz in prop::option::of(1e-3..1e6),
        edges in prop::sample::select(&[Edges::Leading, Edges::Trailing, Edges::Both][..]),
    ) {
        let config = Config {
            rate: Rate::new(size as u64, a),
            throttle: Throttle::new(a).edges(edges),
            debounce: Debounce::new(b).edges(edges).max_wait(c),
            batch: Batch::new(size, b).idle(c),
            pace: hz.map_or(Pace::every(c), Pace::hz),
        };
        prop_assert_eq!(toml::from_str::<Config>(&toml::to_string(&config).unwrap()).unwrap(), config);
    }
}
