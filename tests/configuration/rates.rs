use crate::{durations, seeded, spelling};
use proptest::prelude::*;
use std::time::Duration;
use streampace::Rate;

fn rate(limit: u64, millis: u64) -> Rate {
    Rate::new(limit, Duration::from_millis(millis))
}

#[test]
fn what_people_type_is_read() {
    let hundred = rate(100, 1000);
    for (text, expected) in [
        ("100/s", hundred),
        ("100 per second", hundred),
        ("100r/s", hundred),
        ("100 requests / sec", hundred),
        ("100rps", hundred),
        ("100 tokens/s", hundred),
        ("60/min", rate(60, 60_000)),
        ("5/10s", rate(5, 10_000)),
        ("5 per 10 seconds", rate(5, 10_000)),
        ("3/1.5s", rate(3, 1500)),
        ("3/.5s", rate(3, 500)),
        ("1/250ms", rate(1, 250)),
        ("1/1_000µs", rate(1, 1)),
        ("1_000/hour", rate(1000, 3_600_000)),
        ("500/day", rate(500, 86_400_000)),
        ("1/week", rate(1, 604_800_000)),
        ("2/1h 30m", rate(2, 5_400_000)),
        ("2/1h30m", rate(2, 5_400_000)),
        ("9/forever", Rate::new(9, Duration::MAX)),
        ("100/s sliding", hundred),
        ("100/s fixed", hundred.fixed_window()),
        ("100r/s burst=10", hundred.smooth(10)),
        ("100/s, unweighted, burst 10", hundred.smooth(10).unweighted()),
    ] {
        let spaced = text.replace(' ', " \u{a0}\t").replace('/', "\u{202f}/ ");
        for variant in [text.into(), text.to_uppercase(), format!("\u{feff} {spaced} \r\n")] {
            assert_eq!(variant.parse(), Ok(expected), "{variant:?}");
        }
    }
    assert_eq!("5/m".parse(), Ok(rate(5, 60_000)));
}

#[test]
fn what_is_doubtful_is_refused_with_its_cause() {
    for (text, cause) in [
        ("1,000/s", "thousands or a decimal"),
        ("1.000/s", "thousands or a decimal"),
        ("1'000/s", "thousands or a decimal"),
        ("3/1,5s", "thousands or a decimal"),
        ("1 000/s", "a space in it"),
        ("5/M", "minute or a month"),
        ("5/10M", "minute or a month"),
        ("5/month", "differ in length"),
        ("0.5/s", "write \"1/2s\""),
        ("0.5/s burst=10", "write \"1/2s burst=10\""),
        ("0.5/s unweighted smooth", "write \"1/2s burst=1 unweighted\""),
        ("100/s smooth burst=10", "write \"100/s burst=10\""),
        ("100/s burst=10 smooth", "write \"100/s burst=10\""),
        ("100/s burst unweighted", "write \"100/s burst=100 unweighted\""),
        ("0.5/s or so", "write it like"),
        ("2.5/min", "write \"5/2m\""),
        ("100.0/s", "write \"100/s\""),
        ("0/s", "count is zero"),
        ("5/0s", "window is zero"),
        ("5/s burst=0", "burst is zero"),
        ("-5/s", "negative"),
        ("5/-1s", "negative"),
        ("18446744073709551616/s", "too large"),
        ("1/99999999999999999999d", "too large"),
        ("1/0.5ns", "finer than a nanosecond"),
        ("", "empty"),
        ("100", "window is missing"),
        ("100/", "window is missing"),
        ("5/10", "no unit"),
        ("5/1h 30", "no unit"),
        ("5/30s 1h", "large to small"),
        ("5/fortnight", "no unit of time"),
        ("1k/s", "give the whole number"),
        ("10 MB/s", "give the whole number"),
        ("100/s burst=10kB", "give the whole number"),
        ("100 a second", "must follow the count"),
        ("ten/s", "starts with a count"),
        ("100/s please", "unexpected \"please\""),
        ("100/s, 5/min", "unexpected"),
        ("100/s fixed burst=2", "only one of"),
        ("100/s smooth", "write \"100/s burst=1\""),
    ] {
        let message = text.parse::<Rate>().unwrap_err().to_string();
        assert!(message.contains(cause) && message.len() < 110, "{text:?}: {message}");
        spelling::check(text);
    }
}

#[test]
fn long_input_is_refused_and_not_echoed() {
    assert_eq!(format!("{:<256}", "1/s").parse(), Ok(rate(1, 1000)));
    let message = format!("{:<257}", "1/s").parse::<Rate>().unwrap_err().to_string();
    assert_eq!(message, "the text is too long: 257 bytes, over 256; write it like \"100/s\"");
    assert!(format!("1/{}", "x".repeat(200)).parse::<Rate>().unwrap_err().to_string().len() < 110);
}

#[test]
fn rates_are_printed_plainly() {
    let rates = [
        rate(100, 1000),
        rate(60, 60_000).smooth(5).unweighted(),
        rate(3, 1500).fixed_window(),
        rate(2, 5_400_000),
    ];
    assert_eq!(
        rates.map(|rate| rate.to_string()),
        ["100/s", "60/min burst=5 unweighted", "3/1s 500ms fixed", "2/1h 30m"]
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_rate_survives_printing(limit in 1..=u64::MAX, burst in 1..=u64::MAX, window in durations(), kind in 0..3_usize, is_unweighted: bool) {
        let plain = Rate::new(limit, window);
        let rate = [plain, plain.fixed_window(), plain.smooth(burst)][kind];
        let rate = if is_unweighted { rate.unweighted() } else { rate };
        prop_assert_eq!(rate.to_string().parse(), Ok(rate));
    }

    #[test]
    fn any_text_is_a_rate_or_gets_advice(pieces in prop::collection::vec(prop::sample::select(&[
        "1", "0", "25", "999999999999", ".", ",", "_", " ", "/", "/", "per", "s", "M", "h", "r", "-", "burst", "=", "fixed", "é", "\"", "\n",
    ][..]), 0..9)) {
        spelling::check(&pieces.concat());
    }
}
