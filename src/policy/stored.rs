//! Policies in serde's data model. `docs/configuration.md` is the stored format.

use super::text::duration::{self, Spelled};
use super::{Batch, Debounce, Edges, Missed, Pace, Rate, Throttle};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

/// Reads a string with a parser. The other field says what was expected.
struct Text<T>(fn(&str) -> Result<T, String>, &'static str);

impl<T> Visitor<'_> for Text<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.1)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
        self.0(text).map_err(E::custom)
    }
}

impl Serialize for Rate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parse = |text: &str| text.parse::<Self>().map_err(|error| error.to_string());
        deserializer.deserialize_str(Text(parse, "a rate such as \"100/s\""))
    }
}

const DURATION: Text<Duration> = Text(
    |text| duration::parse(text).map_err(|problem| problem.message("250ms")),
    "a duration such as \"250ms\"",
);

impl Serialize for Spelled {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Spelled {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(DURATION).map(Self)
    }
}

/// `None` for a wait that never ends, which is left out.
fn finite(wait: Duration) -> Option<Spelled> {
    (wait != Duration::MAX).then_some(Spelled(wait))
}

fn or_forever(wait: Option<Spelled>) -> Duration {
    wait.map_or(Duration::MAX, |Spelled(wait)| wait)
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A policy as a table.
trait Fields: Sized {
    type Policy;
    const EXPECTED: &str;

    fn of(policy: &Self::Policy) -> Self;

    fn build(self) -> Result<Self::Policy, String>;

    /// What a duration alone stands for.
    fn short(duration: Duration) -> Result<Self::Policy, String>;
}

struct TableOrDuration<F>(PhantomData<F>);

impl<'de, F: Fields + Deserialize<'de>> Visitor<'de> for TableOrDuration<F> {
    type Value = F::Policy;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(F::EXPECTED)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<F::Policy, E> {
        DURATION.0(text).and_then(F::short).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<F::Policy, A::Error> {
        F::deserialize(MapAccessDeserializer::new(map))?.build().map_err(Error::custom)
    }
}

macro_rules! as_table {
    ($($policy:ty: $fields:ty),+) => {$(
        impl Serialize for $policy {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                <$fields>::of(self).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $policy {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_any(TableOrDuration::<$fields>(PhantomData))
            }
        }
    )+};
}

as_table!(Throttle: ThrottleFields, Debounce: DebounceFields, Batch: BatchFields, Pace: PaceFields);

#[derive(Serialize, Deserialize)]
#[serde(rename = "Throttle", deny_unknown_fields)]
struct ThrottleFields {
    period: Spelled,
    edges: Option<Edges>,
    #[serde(default, skip_serializing_if = "is_default")]
    after_completion: bool,
}

impl Fields for ThrottleFields {
    type Policy = Throttle;
    const EXPECTED: &str = "a duration such as \"250ms\", or a table with a period";

    fn of(&Throttle { period, edges, after_completion }: &Throttle) -> Self {
        Self { period: Spelled(period), edges: Some(edges), after_completion }
    }

    fn build(self) -> Result<Throttle, String> {
        let plain = Throttle::new(self.period.0);
        Ok(Throttle {
            edges: self.edges.unwrap_or(plain.edges),
            after_completion: self.after_completion,
            ..plain
        })
    }

    fn short(period: Duration) -> Result<Throttle, String> {
        Ok(period.into())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Debounce", deny_unknown_fields)]
struct DebounceFields {
    quiet: Spelled,
    edges: Option<Edges>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_wait: Option<Spelled>,
}

impl Fields for DebounceFields {
    type Policy = Debounce;
    const EXPECTED: &str = "a duration such as \"250ms\", or a table with a quiet time";

    fn of(&Debounce { quiet, edges, max_wait }: &Debounce) -> Self {
        Self { quiet: Spelled(quiet), edges: Some(edges), max_wait: finite(max_wait) }
    }

    fn build(self) -> Result<Debounce, String> {
        let plain = Debounce::new(self.quiet.0);
        Ok(plain.edges(self.edges.unwrap_or(plain.edges)).max_wait(or_forever(self.max_wait)))
    }

    fn short(quiet: Duration) -> Result<Debounce, String> {
        Ok(quiet.into())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Batch", deny_unknown_fields)]
struct BatchFields {
    max_items: usize,
    max_wait: Spelled,
    #[serde(skip_serializing_if = "Option::is_none")]
    idle: Option<Spelled>,
}

impl Fields for BatchFields {
    type Policy = Batch;
    const EXPECTED: &str = "a table with max_items and max_wait";

    fn of(&Batch { max_items, max_wait, idle }: &Batch) -> Self {
        Self { max_items, max_wait: Spelled(max_wait), idle: finite(idle) }
    }

    fn build(self) -> Result<Batch, String> {
        let batch =
            Batch::try_new(self.max_items, self.max_wait.0).map_err(|error| error.to_string())?;
        Ok(batch.idle(or_forever(self.idle)))
    }

    fn short(_: Duration) -> Result<Batch, String> {
        Err(format!("a batch needs a size too, so write {}", Self::EXPECTED))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Pace", deny_unknown_fields)]
struct PaceFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    period: Option<Spelled>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hz: Option<f64>,
    #[serde(default, skip_serializing_if = "is_default")]
    missed: Missed,
    #[serde(default, skip_serializing_if = "is_default")]
    delay_first: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    precise: bool,
}

impl Fields for PaceFields {
    type Policy = Pace;
    const EXPECTED: &str = "a duration such as \"250ms\", or a table with a period or hz";

    fn of(pace: &Pace) -> Self {
        // A 24th of a second is no whole number of nanoseconds.
        let is_whole = Pace::every(pace.period()).period == pace.period;
        let Pace { missed, delay_first, precise, .. } = *pace;
        Self {
            period: is_whole.then(|| Spelled(pace.period())),
            hz: (!is_whole).then(|| pace.get_hz()),
            missed,
            delay_first,
            precise,
        }
    }

    fn build(self) -> Result<Pace, String> {
        let Self { period, hz, missed, delay_first, precise } = self;
        let pace = match (period, hz) {
            (Some(Spelled(period)), None) => Self::short(period)?,
            (None, Some(hz)) => Pace::try_hz(hz).map_err(|error| error.to_string())?,
            _ => return Err("a pace needs either a period or hz, and not both".into()),
        };
        Ok(Pace { missed, delay_first, precise, ..pace })
    }

    fn short(period: Duration) -> Result<Pace, String> {
        Pace::try_every(period).map_err(|error| error.to_string())
    }
}
