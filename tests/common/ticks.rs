//! A ticker on a clock whose sleeps wake late, and the model it must match.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};
use streampace::{Clock, Missed, Pace};

/// A clock in nanoseconds. Each sleep overruns by `oversleep`; each reading takes `reading`.
#[derive(Clone)]
pub struct Drowsy(pub Rc<Dials>);

pub struct Dials {
    pub start: Instant,
    pub nanos: Cell<u64>,
    pub oversleep: Cell<u64>,
    pub reading: Cell<u64>,
    pub slept: Cell<u64>,
    pub readings: Cell<u64>,
}

impl Drowsy {
    pub fn new() -> Self {
        let zero = || Cell::new(0);
        Self(Rc::new(Dials {
            start: Instant::now(),
            nanos: zero(),
            oversleep: zero(),
            reading: zero(),
            slept: zero(),
            readings: zero(),
        }))
    }

    pub fn work(&self, nanos: u64) {
        self.0.nanos.set(self.0.nanos.get() + nanos);
    }
}

impl Default for Drowsy {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for Drowsy {
    type Sleep = std::future::Pending<()>;

    fn now(&self) -> Instant {
        self.0.readings.set(self.0.readings.get() + 1);
        self.work(self.0.reading.get());
        self.0.start + Duration::from_nanos(self.0.nanos.get())
    }

    fn sleep_until(&self, _: Instant) -> Self::Sleep {
        std::future::pending()
    }

    fn block_for(&self, duration: Duration) {
        let nanos = duration.as_nanos() as u64 + self.0.oversleep.get();
        self.0.slept.set(self.0.slept.get() + nanos);
        self.work(nanos);
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub work: u64,
    pub oversleep: u64,
    /// `try_tick` instead of `next`.
    pub only_ask: bool,
    pub restart: bool,
}

/// In nanoseconds.
#[derive(Clone, Debug)]
pub struct Loop {
    pub period: u64,
    pub missed: Missed,
    pub delay_first: bool,
    pub duration: Option<u64>,
    pub steps: Vec<Step>,
}

/// Index, due, late and skipped, for each step.
pub type Ticks = Vec<Option<[u64; 4]>>;

pub fn real(case: &Loop) -> Ticks {
    let clock = Drowsy::new();
    let pace = Pace::every(Duration::from_nanos(case.period)).missed(case.missed);
    let pace = if case.delay_first { pace.delay_first() } else { pace };
    let duration = case.duration.map_or(Duration::MAX, Duration::from_nanos);
    let mut ticker = pace.ticks().for_duration(duration).with_clock(clock.clone());
    let step = |step: &Step| {
        clock.work(step.work);
        clock.0.oversleep.set(step.oversleep);
        if step.restart {
            ticker.restart();
        }
        let (low, high) = ticker.size_hint();
        let tick = if step.only_ask { ticker.try_tick() } else { ticker.next() };
        assert!(
            if tick.is_some() { high != Some(0) } else { step.only_ask || low == 0 },
            "the hint was {low}..={high:?}"
        );
        tick.map(|t| {
            [
                t.index(),
                (t.due() - clock.0.start).as_nanos() as u64,
                t.late().as_nanos() as u64,
                t.skipped(),
            ]
        })
    };
    case.steps.iter().map(step).collect()
}

/// Adds one period at a time, where the crate computes from the index.
pub fn model(case: &Loop) -> Ticks {
    let (mut now, mut run) = (0, None);
    let step = |step: &Step| {
        now += step.work;
        if step.restart {
            run = None;
        }
        let first = if case.delay_first { now + case.period } else { now };
        let (start, due, index, awaited) = run.get_or_insert((now, first, 0, false));
        let is_over = |due: u64| {
            case.duration
                .is_some_and(|d| due > *start + d || (due == *start + d && !case.delay_first))
        };
        if *due > now && !is_over(*due) {
            *awaited = true;
            if step.only_ask {
                return None;
            }
            now = *due + step.oversleep;
        }
        let behind = now.saturating_sub(*due) / case.period;
        let skipped = if case.missed == Missed::Skip { behind } else { 0 };
        (*due, *index) = (*due + skipped * case.period, *index + skipped);
        if is_over(*due) {
            return None;
        }
        let tick = [*index, *due, now - *due, skipped];
        let was_the_timer = std::mem::take(awaited) && now - *due < case.period.min(5_000_000);
        *due =
            case.period + if case.missed == Missed::Delay && !was_the_timer { now } else { *due };
        *index += 1;
        Some(tick)
    };
    case.steps.iter().map(step).collect()
}
