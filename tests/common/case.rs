//! A policy and a timeline, in whole milliseconds.

use super::ms;
use streampace::{Batch, Debounce, Edges, Pace, Rate, Throttle};

pub const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Sliding,
    Fixed,
    Smooth(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    pub limit: u64,
    pub window: u64,
    pub kind: Kind,
}

impl Quota {
    /// Whether a budget under `new` can hold all that this one counts, so that this one need not
    /// be remembered when `new` replaces it.
    pub fn is_held_by(self, new: Self) -> bool {
        // A bucket keeps no record of what has drained.
        new.window == self.window
            && new.refill() == self.refill()
            && !matches!(self.refill(), Kind::Smooth(_))
    }

    /// Whether `new` is a sliding or fixed window, and this one is of another kind.
    pub fn becomes_a_window_under(self, new: Self) -> bool {
        !matches!(new.refill(), Kind::Smooth(_)) && new.refill() != self.refill()
    }

    /// Its kind in effect: a bucket that never refills is one window that never ends.
    pub fn refill(self) -> Kind {
        match self.kind {
            Kind::Smooth(_) if self.window == NEVER => Kind::Fixed,
            kind => kind,
        }
    }

    pub fn rate(self) -> Rate {
        let rate = Rate::new(self.limit, ms(self.window));
        match self.kind {
            Kind::Sliding => rate,
            Kind::Fixed => rate.fixed_window(),
            Kind::Smooth(burst) => rate.smooth(burst),
        }
    }

    pub fn capacity(self) -> u64 {
        if let Kind::Smooth(burst) = self.kind { burst } else { self.limit }
    }
}

/// A quota, and what it counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    pub quota: Quota,
    pub is_unweighted: bool,
}

impl Limit {
    pub fn rate(self) -> Rate {
        if self.is_unweighted { self.quota.rate().unweighted() } else { self.quota.rate() }
    }

    /// What a grant of `cost` counts for.
    pub fn units(self, cost: u64) -> u64 {
        if self.is_unweighted { 1 } else { cost }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Throttle { period: u64, edges: Edges, after_completion: bool },
    Debounce { quiet: u64, edges: Edges, max_wait: u64 },
    Rate { quota: Quota, drop_excess: bool },
    Batch { max_items: usize, max_wait: u64, idle: u64, max_weight: u64 },
    Sample { period: u64 },
}

#[derive(Debug)]
pub enum Policy {
    Throttle(Throttle),
    Debounce(Debounce),
    Rate(Rate, bool),
    Batch(Batch, u64),
    Pace(Pace),
}

impl Op {
    pub fn throttle(period: u64, edges: Edges) -> Self {
        Self::Throttle { period, edges, after_completion: false }
    }

    pub fn debounce(quiet: u64, edges: Edges) -> Self {
        Self::Debounce { quiet, edges, max_wait: NEVER }
    }

    pub fn rate(limit: u64, window: u64, kind: Kind) -> Self {
        Self::Rate { quota: Quota { limit, window, kind }, drop_excess: false }
    }

    pub fn batch(max_items: usize, max_wait: u64) -> Self {
        Self::Batch { max_items, max_wait, idle: NEVER, max_weight: u64::MAX }
    }

    pub fn is_smooth(self) -> bool {
        matches!(self, Self::Rate { quota: Quota { kind: Kind::Smooth(_), .. }, .. })
    }

    pub fn policy(self) -> Policy {
        match self {
            Self::Throttle { period, edges, after_completion } => {
                let throttle = Throttle::new(ms(period)).edges(edges);
                Policy::Throttle(if after_completion {
                    throttle.after_completion()
                } else {
                    throttle
                })
            }
            Self::Debounce { quiet, edges, max_wait } => {
                Policy::Debounce(Debounce::new(ms(quiet)).edges(edges).max_wait(ms(max_wait)))
            }
            Self::Rate { quota, drop_excess } => Policy::Rate(quota.rate(), drop_excess),
            Self::Batch { max_items, max_wait, idle, max_weight } => {
                Policy::Batch(Batch::new(max_items, ms(max_wait)).idle(ms(idle)), max_weight)
            }
            Self::Sample { period } => Policy::Pace(ms(period).into()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Input {
    /// Its position in the timeline.
    pub id: usize,
    pub at: u64,
    pub cost: u64,
    pub key: u8,
    pub is_error: bool,
    pub marks: Marks,
}

/// Which of the adapter's predicates match an input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Marks {
    pub bypass: bool,
    pub flush_on: bool,
}

impl Input {
    /// An item of cost 1 and key 0.
    pub fn new(id: usize, at: u64) -> Self {
        Self { id, at, cost: 1, key: 0, is_error: false, marks: Marks::default() }
    }

    /// Whether it goes round the rule, uncounted. A batch takes in the item that closes it.
    pub fn goes_round(self, op: Op) -> bool {
        let is_marked = self.marks.bypass || self.marks.flush_on;
        self.is_error || (is_marked && !matches!(op, Op::Batch { .. }))
    }
}

/// What `policy_for` answers for a key from some time on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Answer {
    pub from: u64,
    pub key: u8,
    pub op: Op,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// One item, a batch, or all that were merged into one.
    Items(Vec<usize>),
    /// An error, or an item that went round the rule as errors do.
    Error(usize),
    End,
}

pub type Trace = Vec<(u64, Output)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    Flush,
    FlushKey(u8),
    Cancel,
    CancelKey(u8),
    Reset,
    Pause,
    Resume,
    Close,
    /// Of the adapter's own kind, with the same `drop_excess` or `max_weight`.
    SetPolicy(Op),
}

/// A moment between two polls of one millisecond.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cue {
    /// As soon as this many outputs have come.
    Outputs(usize),
    /// When the consumer has nothing more to do in this millisecond.
    Settled(u64),
}

/// The bounds of a per-key adapter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Keys {
    pub max_keys: usize,
    pub max_buffered: usize,
}

impl Keys {
    pub const UNBOUNDED: Self = Self { max_keys: usize::MAX, max_buffered: usize::MAX };
}

/// How a user's own clock goes wrong, if at all.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Quirks {
    /// How long after its deadline each timer fires.
    pub timer_lag: u64,
    /// When it jumps back, and how far.
    pub jumps: Vec<(u64, u64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    pub op: Op,
    /// Without them the adapter is a plain one, and every input has key 0.
    pub keys: Option<Keys>,
    /// Whether the adapter's rate, and every rate that replaces it, counts one per item.
    pub is_unweighted: bool,
    /// For a rate limit with keys.
    pub overall: Option<Limit>,
    pub merges: bool,
    pub pulls_on_turn: bool,
    /// With them the adapter has a `policy_for`. The last that applies wins, or else `op`.
    pub answers: Option<Vec<Answer>>,
    /// Without them the clock is a bare `ManualClock`.
    pub quirks: Option<Quirks>,
    pub inputs: Vec<Input>,
    pub end: u64,
    /// Each is sent before anything else happens in its millisecond.
    pub commands: Vec<(u64, Command)>,
    pub cued: Vec<(Cue, Command)>,
    /// From when the stats are read. The adapter has no control until then, or until a command.
    pub watch_from: u64,
    /// How long the consumer works on each item it gets, in a cycle.
    pub work: Vec<u64>,
    /// The same for each error.
    pub error_work: u64,
    /// Ranges of time in which a waiting consumer is not run, whatever wakes it.
    pub stalls: Vec<(u64, u64)>,
    /// When the consumer drops its `next()` future and polls a new one with a new waker.
    pub pokes: Vec<u64>,
    /// When the run is given up, if the stream has not ended.
    pub horizon: u64,
}

impl Case {
    /// A prompt consumer and punctual timers.
    pub fn new(op: Op, arrivals: &[u64], end: u64) -> Self {
        let input = |(id, &at)| Input::new(id, at);
        Self {
            op,
            keys: None,
            is_unweighted: false,
            overall: None,
            merges: false,
            pulls_on_turn: false,
            answers: None,
            quirks: None,
            inputs: arrivals.iter().enumerate().map(input).collect(),
            end,
            commands: Vec::new(),
            cued: Vec::new(),
            watch_from: NEVER,
            work: vec![0],
            error_work: 0,
            stalls: Vec::new(),
            pokes: Vec::new(),
            horizon: end + 20_000,
        }
    }

    /// Leaves out what makes `smooth` late. The model does not make up for lateness, which has
    /// exact examples of its own and is bounded by the promises.
    pub fn modelled(mut self) -> Self {
        if self.op.is_smooth() {
            self.stalls.clear();
        }
        self
    }

    /// What `policy_for` answers, if there is one.
    pub fn answer(&self, key: u8, now: u64) -> Option<Op> {
        let answer = self.answers.as_ref()?.iter().rfind(|it| it.key == key && it.from <= now);
        Some(answer.map_or(self.op, |answer| answer.op))
    }

    /// All that `policy_for` could answer for `key`.
    pub fn answers_for(&self, key: u8) -> Vec<Op> {
        let times = self.answers.iter().flatten().filter(|it| it.key == key).map(|it| it.from);
        times.chain([0]).filter_map(|at| self.answer(key, at)).collect()
    }

    /// How many items an output counts for in the stats.
    pub fn count(&self, items: usize) -> u64 {
        if self.merges { 1 } else { items as u64 }
    }

    pub fn has_smooth_overall(&self) -> bool {
        self.overall.is_some_and(|limit| matches!(limit.quota.kind, Kind::Smooth(_)))
    }

    /// What `input` counts for under the adapter's own rate.
    pub fn units(&self, input: Input) -> u64 {
        if self.is_unweighted { 1 } else { input.cost }
    }

    pub fn commands_at(&self, now: u64) -> impl Iterator<Item = Command> {
        self.commands.iter().filter(move |command| command.0 == now).map(|command| command.1)
    }

    pub fn commands_on(&self, cue: Cue) -> impl Iterator<Item = Command> {
        self.cued.iter().filter(move |command| command.0 == cue).map(|command| command.1)
    }

    /// The last time that the case names.
    pub fn last_event(&self) -> u64 {
        let cues = self.cued.iter().map(|cued| if let Cue::Settled(at) = cued.0 { at } else { 0 });
        (self.commands.iter().map(|command| command.0))
            .chain(cues)
            .chain(self.inputs.iter().map(|input| input.at))
            .chain(self.stalls.iter().map(|(from, length)| from + length))
            .chain(self.pokes.iter().copied())
            .chain(Some(self.watch_from).filter(|at| *at != NEVER))
            .fold(self.end, u64::max)
    }

    pub fn is_stalled(&self, now: u64) -> bool {
        self.stalls.iter().any(|&(from, length)| (from..from + length).contains(&now))
    }

    /// How long the consumer is away after the last output of `trace`.
    pub fn work_after(&self, trace: &Trace) -> u64 {
        match trace.last() {
            Some((_, Output::Error(_))) => self.error_work,
            _ => self.work[(trace.len() - 1) % self.work.len()],
        }
    }
}

/// A line of `timelines.txt`, and the output it expects.
pub fn recorded() -> Vec<(Case, Trace)> {
    let lines = include_str!("../timelines.txt").lines().filter(|line| !line.starts_with('#'));
    lines.map(parse_line).collect()
}

fn parse_line(line: &str) -> (Case, Trace) {
    let number = |text: &str| text.parse::<u64>().unwrap();
    let parts: Vec<Vec<&str>> =
        line.split('|').map(|part| part.split_whitespace().collect()).collect();
    let edges = |name| match name {
        "leading" => Edges::Leading,
        "trailing" => Edges::Trailing,
        "both" => Edges::Both,
        _ => panic!("unknown edges in {line}"),
    };
    let op = match parts[0][..] {
        ["throttle", period, name] => Op::throttle(number(period), edges(name)),
        ["debounce", quiet, name] => Op::debounce(number(quiet), edges(name)),
        ["rate", window, limit, kind, excess] => {
            let kind = if kind == "fixed" { Kind::Fixed } else { Kind::Sliding };
            let quota = Quota { limit: number(limit), window: number(window), kind };
            Op::Rate { quota, drop_excess: excess == "drop" }
        }
        ["batch-idle", idle, max] => Op::Batch {
            max_items: number(max) as usize,
            max_wait: NEVER,
            idle: number(idle),
            max_weight: u64::MAX,
        },
        _ => panic!("unknown operator in {line}"),
    };
    let arrivals: Vec<u64> = parts[1].iter().copied().map(number).collect();
    let output = |text: &&str| {
        let (ids, at) = text.split_once('@').unwrap();
        (number(at), Output::Items(ids.split('+').map(|id| number(id) as usize).collect()))
    };
    (Case::new(op, &arrivals, number(parts[2][0])), parts[3].iter().map(output).collect())
}

/// A trace as the docs write one: items are `a`, `b`, `c`… in order of arrival.
pub fn show(trace: &Trace) -> String {
    let letter = |id: &usize| char::from(b'a' + *id as u8);
    let word = |(at, output): &(u64, Output)| match output {
        Output::Items(ids) => format!("{}@{at}", ids.iter().map(letter).collect::<String>()),
        Output::Error(id) => format!("!{}@{at}", letter(id)),
        Output::End => format!("end@{at}"),
    };
    trace.iter().map(word).collect::<Vec<_>>().join(" ")
}
