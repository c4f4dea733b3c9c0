//! Turns bytes into cases. The seeded test gives it random ones, and the fuzzer its own.

use super::case::{
    Answer, Case, Command, Cue, Input, Keys, Kind, Limit, Marks, NEVER, Op, Quirks, Quota,
};
use super::ticks::{Loop, Step};
use streampace::{Edges, Missed};

/// Reads as zeros once it runs out, so every input is a case.
pub struct Bytes<'a>(pub &'a [u8]);

impl Bytes<'_> {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0.split_off_first().map_or(0, |byte| u64::from(*byte) % bound)
    }

    pub fn one_in(&mut self, odds: u64) -> bool {
        self.below(odds) == 1
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len() as u64) as usize]
    }

    pub fn list<T>(&mut self, most: u64, mut element: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.below(most + 1)).map(|_| element(self)).collect()
    }

    /// Small, so that ties are common, or else extreme.
    pub fn amount(&mut self, small: u64) -> u64 {
        match self.below(256) {
            253 => 1 << 40,
            254 => u64::MAX / 2,
            255 => u64::MAX,
            byte => byte % small,
        }
    }

    fn wait(&mut self) -> u64 {
        // Any wait beyond the clock's range means never.
        let wait = if self.one_in(20) { NEVER } else { self.amount(16) };
        if wait <= 1 << 40 { wait } else { NEVER }
    }

    fn optional_wait(&mut self) -> u64 {
        if self.one_in(2) { self.wait() } else { NEVER }
    }

    fn edges(&mut self) -> Edges {
        self.pick(&[Edges::Both, Edges::Leading, Edges::Trailing])
    }

    /// A smooth rate's spacing is whole milliseconds, like everything else here.
    pub fn quota(&mut self) -> Quota {
        let (limit, burst) = (1 + self.below(6), 1 + self.below(5));
        let kind = self.pick(&[Kind::Sliding, Kind::Fixed, Kind::Smooth(burst)]);
        Quota { limit, window: limit * (1 + self.below(5)), kind }
    }

    pub fn limit(&mut self) -> Limit {
        Limit { quota: self.quota(), is_unweighted: self.one_in(4) }
    }

    pub fn op(&mut self) -> Op {
        let family = match self.below(4) {
            0 => Op::throttle(0, Edges::Both),
            1 => Op::debounce(0, Edges::Both),
            2 => Op::Rate { quota: self.quota(), drop_excess: self.one_in(3) },
            _ => {
                let max_weight = if self.one_in(2) { self.amount(12).max(1) } else { u64::MAX };
                Op::Batch { max_items: 1, max_wait: 0, idle: 0, max_weight }
            }
        };
        self.op_like(family)
    }

    /// Draws again all that `set_policy` can change.
    fn op_like(&mut self, op: Op) -> Op {
        match op {
            Op::Throttle { .. } => Op::Throttle {
                period: self.wait(),
                edges: self.edges(),
                after_completion: self.one_in(3),
            },
            Op::Debounce { .. } => Op::Debounce {
                quiet: self.wait(),
                edges: self.edges(),
                max_wait: self.optional_wait(),
            },
            Op::Rate { drop_excess, .. } => {
                let quota = self.quota();
                let window = match self.below(24) {
                    1 => quota.limit << 30,
                    2 => NEVER,
                    _ => quota.window,
                };
                Op::Rate { quota: Quota { window, ..quota }, drop_excess }
            }
            Op::Batch { max_weight, .. } => {
                let sizes = self.pick(&[7, 7, 150]);
                Op::Batch {
                    max_items: self.amount(sizes).max(1) as usize,
                    max_wait: self.wait(),
                    idle: self.optional_wait(),
                    max_weight,
                }
            }
            Op::Sample { .. } => Op::Sample { period: self.wait().max(1) },
        }
    }

    /// Any adapter, source, consumer, commands and clock.
    pub fn case(&mut self) -> Case {
        let is_keyed = self.one_in(2);
        self.case_with(is_keyed)
    }

    pub fn case_with(&mut self, is_keyed: bool) -> Case {
        let op = self.op();
        self.case_of(op, is_keyed)
    }

    /// The same with `bypass`, `flush_on`, `merge`, `policy_for` or `pull_on_turn`, or a sampler.
    pub fn case_with_options(&mut self) -> Case {
        let is_sampler = self.one_in(6);
        let op = if is_sampler { self.op_like(Op::Sample { period: 1 }) } else { self.op() };
        let (is_keyed, merges, has_answers) = (self.one_in(2), self.one_in(2), self.one_in(2));
        let odds = self.pick(&[3, 8, 255]);
        let mut case = self.case_of(op, is_keyed && !is_sampler);
        let is_rate = matches!(op, Op::Rate { .. });
        let holds_one = !is_rate && !matches!(op, Op::Batch { .. });
        case.merges = merges && holds_one;
        case.pulls_on_turn = !is_keyed && matches!(op, Op::Rate { drop_excess: false, .. });
        if case.keys.is_some() && has_answers {
            case.answers = Some(self.list(5, |bytes| Answer {
                from: bytes.below(2) * bytes.moment(&case),
                key: bytes.below(4) as u8,
                op: bytes.op_like(op),
            }));
        }
        // A flood is marked as a whole or by turns, so that it needs few bytes.
        for run in case.inputs.chunk_by_mut(|a, b| a.at == b.at) {
            let marks = self.list(7, |bytes| Marks {
                bypass: holds_one && bytes.one_in(odds),
                flush_on: !is_rate && bytes.one_in(odds),
            });
            run.iter_mut().zip(marks.iter().cycle()).for_each(|(it, marks)| it.marks = *marks);
        }
        for input in &mut case.inputs {
            input.is_error &= !is_sampler;
            input.cost = if case.pulls_on_turn { 1 } else { input.cost };
        }
        case
    }

    fn case_of(&mut self, op: Op, is_keyed: bool) -> Case {
        let mut case = Case::new(op, &[], 0);
        case.keys = is_keyed.then(|| self.keys());
        if matches!(case.op, Op::Rate { .. }) {
            case.is_unweighted = self.one_in(5);
            case.overall = (is_keyed && self.one_in(2)).then(|| self.limit());
        }
        self.source(&mut case);
        self.consumer(&mut case);
        if !self.one_in(4) {
            self.commands(&mut case);
        }
        let midway = self.moment(&case);
        case.watch_from = self.pick(&[0, 0, midway, NEVER]);
        case.quirks = self.one_in(6).then(|| self.quirks(&case));
        // The slowest consumer must be able to work through a flood.
        Case { horizon: 100_000 + 25 * case.inputs.len() as u64, ..case }
    }

    fn keys(&mut self) -> Keys {
        let mut bound = || if self.one_in(4) { 1 + self.below(4) as usize } else { usize::MAX };
        Keys { max_keys: bound(), max_buffered: bound() }
    }

    /// A time while the source lasts, or soon after.
    fn moment(&mut self, case: &Case) -> u64 {
        self.below(case.end + 20)
    }

    fn source(&mut self, case: &mut Case) {
        let is_fallible = self.one_in(2) && !matches!(case.op, Op::Rate { .. });
        let is_weighted = self.one_in(2);
        let keys = if case.keys.is_some() { 1 + self.below(4) } else { 1 };
        // A long run reaches the paths for quick sources. A rate limit that waits has none.
        let has_floods = self.one_in(6) && !matches!(case.op, Op::Rate { drop_excess: false, .. });
        let mut at = 0;
        for _ in 0..self.below(32) {
            at += self.pick(&[0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 8, 17]);
            let cost = if is_weighted && self.one_in(2) { self.amount(8) } else { 1 };
            let (key, is_error) = (self.below(keys), is_fallible && self.one_in(6));
            let run = if has_floods && self.one_in(6) { 1 + self.below(200) } else { 1 };
            let stride = self.below(2);
            for nth in 0..run {
                let key = ((key + nth * stride) % keys) as u8;
                case.inputs.push(Input {
                    cost,
                    key,
                    is_error,
                    ..Input::new(case.inputs.len(), at)
                });
            }
        }
        case.end = at + self.below(2) * self.below(30);
    }

    fn consumer(&mut self, case: &mut Case) {
        if self.one_in(2) {
            let slowest = self.pick(&[4, 25]);
            case.work = (0..=self.below(4)).map(|_| self.below(2) * self.below(slowest)).collect();
            case.error_work = self.below(2) * self.below(slowest);
        }
        if self.one_in(3) {
            case.stalls = self.list(3, |bytes| (bytes.moment(case), 1 + bytes.below(25)));
        }
        case.pokes = self.list(4, |bytes| bytes.moment(case));
        // It may drop its future, do something else for a while, and come back with a new one.
        let returns = case.stalls.iter().map(|(from, length)| from + length);
        case.pokes.extend(returns.filter(|_| self.one_in(2)));
    }

    fn commands(&mut self, case: &mut Case) {
        let mut at = 0;
        for _ in 0..self.below(13) {
            // Commands in a row meet states that one alone cannot make.
            at = if self.one_in(3) { at + self.below(3) } else { self.moment(case) };
            let command = self.command(case);
            match self.below(4) {
                1 => case.cued.push((Cue::Outputs(1 + self.below(8) as usize), command)),
                2 => case.cued.push((Cue::Settled(at), command)),
                _ => case.commands.push((at, command)),
            }
            if command == Command::Pause && !self.one_in(4) {
                case.commands.push((at + self.below(30), Command::Resume));
            }
        }
    }

    fn command(&mut self, case: &Case) -> Command {
        let key = (case.keys.is_some() && self.one_in(2)).then(|| self.below(4) as u8);
        match self.below(32) {
            0..5 => key.map_or(Command::Flush, Command::FlushKey),
            5..9 => key.map_or(Command::Cancel, Command::CancelKey),
            9..12 => Command::Reset,
            12..16 => Command::Pause,
            16..19 => Command::Resume,
            19 => Command::Close,
            20..23 => Command::SetPolicy(case.op),
            _ => Command::SetPolicy(self.op_like(case.op)),
        }
    }

    fn quirks(&mut self, case: &Case) -> Quirks {
        let jump = |bytes: &mut Self| (bytes.moment(case), bytes.pick(&[1, 9, 3_600_000]));
        Quirks {
            timer_lag: self.below(2) * self.below(8),
            jumps: if self.one_in(2) { self.list(2, jump) } else { Vec::new() },
        }
    }

    pub fn paced_loop(&mut self) -> Loop {
        // From nanoseconds to a quarter of an hour.
        let unit = self.pick(&[1, 999, 1_000_000, 1_000_000_007, 1 << 40]);
        Loop {
            period: (1 + self.below(16)) * unit,
            missed: self.pick(&[Missed::CatchUp, Missed::Skip, Missed::Delay]),
            delay_first: self.one_in(2),
            duration: self.one_in(2).then(|| self.below(256) * unit + self.below(2)),
            steps: self.list(60, |bytes| Step {
                work: bytes.below(64) * bytes.pick(&[0, 1, unit, unit]),
                oversleep: bytes.below(64) * bytes.pick(&[0, 1, unit]),
                only_ask: bytes.one_in(4),
                restart: bytes.one_in(32),
            }),
        }
    }
}
