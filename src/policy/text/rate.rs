//! Rates such as `100/s` and `5 per 10 seconds, burst 2`.

use super::duration::{self, Spelled};
use super::tokens::{Number, Tokens, quoted};
use super::{ParseRateError, Problem};
use crate::policy::{Algorithm, Rate};
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// What may follow a count, and changes nothing.
const NOUNS: &[&str] =
    &["r", "req", "reqs", "request", "requests", "calls", "items", "messages", "tokens", "bytes"];

/// `Mb` may be bits or bytes, and `KB` 1,000 or 1,024.
fn refuse_multiples(mut tokens: Tokens<'_>) -> Result<(), Problem> {
    let is_multiple = tokens.keyword(&[
        "k", "kb", "kib", "mb", "mib", "gb", "gib", "b", "kbit", "mbit", "kbps", "mbps",
    ]);
    let cause = "a count has no unit such as k or MB, so give the whole number, as in 10_000_000";
    if is_multiple { Err(Problem::new(cause)) } else { Ok(()) }
}

fn gcd(a: u128, b: u128) -> u128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn whole(Number { digits, decimals }: Number, what: &str) -> Result<u64, Problem> {
    match u64::try_from(digits) {
        _ if digits == 0 => Err(Problem::new(format!("{what} is zero, and must be at least 1"))),
        _ if decimals > 0 => Err(Problem::new(format!("{what} must be a whole number"))),
        Ok(number) => Ok(number),
        Err(_) => Err(Problem::new(format!("{what} is too large; the most is {}", u64::MAX))),
    }
}

/// The same pace with a whole count.
fn without_fraction(Number { digits, decimals }: Number, window: Duration) -> Option<Rate> {
    let common = gcd(digits, 10_u128.pow(decimals));
    let window =
        duration::from_nanos(window.as_nanos().checked_mul(10_u128.pow(decimals) / common)?)?;
    Rate::try_new(u64::try_from(digits / common).ok()?, window).ok()
}

fn read_window(tokens: &mut Tokens<'_>) -> Result<Duration, Problem> {
    if tokens.keyword(&["rps", "qps"]) {
        return Ok(Duration::from_secs(1));
    }
    if tokens.keyword(&["rpm"]) {
        return Ok(Duration::from_secs(60));
    }
    refuse_multiples(*tokens)?;
    tokens.keyword(NOUNS);
    if !tokens.sign('/') && !tokens.keyword(&["per"]) {
        return Err(Problem::new(match tokens.rest() {
            "" => "the window is missing".into(),
            rest => format!("\"/\" or \"per\" must follow the count, not {}", quoted(rest)),
        }));
    }
    match duration::read(tokens, "the window", true)? {
        Duration::ZERO => Err(Problem::new("the window is zero, and must be longer")),
        window => Ok(window),
    }
}

/// A `problem` that has an obvious remedy is reported last, so that its advice has every option.
fn read_options(
    mut tokens: Tokens<'_>,
    mut rate: Rate,
    mut problem: Option<Problem>,
) -> Result<Rate, Problem> {
    let mut note = |cause| _ = problem.get_or_insert_with(|| Problem::new(cause));
    let mut has_kind = false;
    let rest = loop {
        let before = tokens;
        tokens.sign(',');
        if !rate.is_unweighted && tokens.keyword(&["unweighted"]) {
            rate.is_unweighted = true;
            continue;
        }
        rate.algorithm = if tokens.keyword(&["burst"]) {
            tokens.sign('=');
            let burst = tokens.number("the burst")?.map(|burst| whole(burst, "the burst"));
            if burst.is_none() {
                note("the burst has no size");
            }
            Algorithm::Smooth { burst: burst.unwrap_or(Ok(rate.limit))? }
        } else if tokens.keyword(&["smooth"]) {
            note("a smooth rate is written with its burst");
            match rate.algorithm {
                Algorithm::Smooth { .. } => rate.algorithm,
                Algorithm::Sliding | Algorithm::Fixed => Algorithm::Smooth { burst: 1 },
            }
        } else if tokens.keyword(&["fixed"]) {
            Algorithm::Fixed
        } else if tokens.keyword(&["sliding"]) {
            Algorithm::Sliding
        } else {
            break before;
        };
        if std::mem::replace(&mut has_kind, true) {
            note("a rate can have only one of sliding, fixed and a burst");
        }
    };
    match (problem, refuse_multiples(rest).and_then(|()| rest.end())) {
        (None, end) => end.map(|()| rate),
        (Some(problem), Ok(())) => Err(problem.write(rate)),
        // What is left may have been meant to change the rate, so that is no safe advice.
        (Some(problem), Err(_)) => Err(problem),
    }
}

fn read(text: &str) -> Result<Rate, Problem> {
    let mut tokens = Tokens::new(text)?;
    let count = tokens.number("the count")?.ok_or_else(|| match tokens.rest() {
        "" => Problem::new("the rate is empty"),
        rest => Problem::new(format!("a rate starts with a count, not {}", quoted(rest))),
    })?;
    let window = read_window(&mut tokens)?;
    match whole(count, "the count") {
        Ok(limit) => read_options(tokens, Rate::new(limit, window), None),
        // Much of Europe writes a thousand like this, so the other reading is no safe advice.
        _ if count.decimals == 3 && count.digits >= 1000 => Err(Problem::new(
            "the count could have thousands or a decimal, so leave separators out",
        )),
        Err(problem) => match without_fraction(count, window) {
            Some(rate) => read_options(tokens, rate, Some(problem)),
            None => Err(problem),
        },
    }
}

/// Reads what people write, and refuses what is doubtful. `docs/configuration.md` has every
/// spelling.
///
/// ```
/// use std::time::Duration;
/// use streampace::Rate;
///
/// assert_eq!("100 per second".parse(), Ok(Rate::per_second(100)));
/// assert_eq!("5/10s burst=2".parse(), Ok(Rate::new(5, Duration::from_secs(10)).smooth(2)));
/// assert!("1,000/s".parse::<Rate>().is_err());
/// ```
impl FromStr for Rate {
    type Err = ParseRateError;

    fn from_str(text: &str) -> Result<Self, ParseRateError> {
        read(text).map_err(ParseRateError)
    }
}

/// Prints text that parses to the same rate, such as `60/min burst=5 unweighted`.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let window = match Spelled(self.window).to_string() {
            window if window == "1s" => "s".into(),
            window if window == "1m" => "min".into(),
            window if window == "1h" => "hour".into(),
            window if window == "1d" => "day".into(),
            window => window,
        };
        let kind = match self.algorithm {
            Algorithm::Sliding => String::new(),
            Algorithm::Fixed => " fixed".into(),
            Algorithm::Smooth { burst } => format!(" burst={burst}"),
        };
        f.pad(&format!(
            "{}/{window}{kind}{}",
            self.limit,
            if self.is_unweighted { " unweighted" } else { "" }
        ))
    }
}
