//! Turns bytes into the cases that the tests' models understand.

#[path = "../../tests/common/mod.rs"]
pub mod common;

use common::case::{Case, Command, Input, Kind, NEVER, Op, Quota};
use common::limiter::{self, Action, Script};
use common::ticks::{Loop, Step};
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

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len() as u64) as usize]
    }

    fn list<T>(&mut self, most: u64, mut element: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.below(most + 1)).map(|_| element(self)).collect()
    }

    /// Small, so that ties are common, or else extreme.
    fn amount(&mut self, small: u64) -> u64 {
        match self.below(256) {
            253 => 1 << 40,
            254 => u64::MAX / 2,
            255 => u64::MAX,
            byte => byte % small,
        }
    }

    fn wait(&mut self) -> u64 {
        // Any wait beyond the clock's range means never.
        Some(self.amount(16)).filter(|wait| *wait <= 1 << 40).unwrap_or(NEVER)
    }

    fn quota(&mut self) -> Quota {
        let (limit, burst) = (1 + self.below(6), 1 + self.below(5));
        let kind = self.pick(&[Kind::Sliding, Kind::Fixed, Kind::Smooth(burst)]);
        Quota { limit, window: limit * (1 + self.below(5)), kind }
    }

    pub fn op(&mut self) -> Op {
        let edges = self.pick(&[Edges::Both, Edges::Leading, Edges::Trailing]);
        let optional = if self.one_in(2) { self.wait() } else { NEVER };
        match self.below(4) {
            0 => Op::Throttle { period: self.wait(), edges, after_completion: self.one_in(2) },
            1 => Op::Debounce { quiet: self.wait(), edges, max_wait: optional },
            2 => {
                let quota = self.quota();
                let window = self.pick(&[
                    quota.window,
                    quota.window,
                    quota.window,
                    quota.limit << 30,
                    NEVER,
                ]);
                Op::Rate { quota: Quota { window, ..quota }, drop_excess: self.one_in(2) }
            }
            _ => Op::Batch {
                max_items: self.amount(40).max(1) as usize,
                max_wait: self.wait(),
                idle: optional,
                max_weight: if self.one_in(2) { self.amount(12).max(1) } else { u64::MAX },
            },
        }
    }

    pub fn case(&mut self) -> Case {
        use Command::{Cancel, Close, Flush, Pause, Reset, Resume};
        let op = self.op();
        let fallible = self.one_in(2) && !matches!(op, Op::Rate { .. });
        let mut case = Case::new(op, &[], 0);
        if self.one_in(2) {
            case.work = (0..3).map(|_| self.below(25)).collect();
            case.stalls = self.list(3, |bytes| (bytes.below(200), 1 + bytes.below(30)));
        }
        if self.one_in(4) {
            (case.timer_lag, case.error_work) = (self.below(8), self.below(15));
        }
        if self.one_in(2) {
            let commands = [Flush, Cancel, Reset, Pause, Resume, Resume, Close];
            case.commands = self.list(12, |bytes| (bytes.below(128), bytes.pick(&commands)));
        }
        case.pokes = self.list(4, |bytes| bytes.below(200));
        let (tail, mut at) = (self.below(30), 0);
        while !self.0.is_empty() && at < 400 && case.inputs.len() < 150 {
            // One byte can be a run of items, to reach the paths for quick sources.
            let (gap, run) = self.pick(&[
                (0, 1),
                (0, 1),
                (0, 1),
                (0, 20),
                (1, 1),
                (2, 1),
                (3, 1),
                (5, 1),
                (8, 1),
                (17, 1),
            ]);
            let (cost, key, is_error) =
                (self.amount(7), self.below(4) as u8, fallible && self.one_in(8));
            at += gap;
            for _ in 0..run {
                case.inputs.push(Input { id: case.inputs.len(), at, cost, key, is_error });
            }
        }
        Case { end: at + tail, horizon: at + 150, ..case }
    }

    pub fn script(&mut self) -> Script {
        let quotas = (0..=self.below(3)).map(|_| self.quota()).collect();
        let max_waiters = self.amount(12) as usize;
        let actions = self.list(48, |bytes| {
            let gap = bytes.pick(&[0, 0, 0, 1, 2, 5, 11]);
            let action = match bytes.below(24) {
                0..10 => Action::Acquire(bytes.amount(5)),
                10..15 => Action::Try(bytes.amount(5)),
                15..18 => Action::Cancel(bytes.below(9) as usize),
                18 => Action::Poke(bytes.below(9) as usize),
                19 | 20 => Action::SetQuota(bytes.quota()),
                21 => Action::Pause(bytes.below(30)),
                22 => Action::Reset,
                _ => Action::Close,
            };
            (gap, action)
        });
        limiter::script(quotas, max_waiters, actions)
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
