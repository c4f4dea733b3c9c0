//! A hot loop that reports ten times a second and ends on the final value.

use std::time::Duration;
use streampace::prelude::*;

const LAST: u64 = 1_000_000;

fn collatz_steps(start: u64) -> usize {
    let next = |&n: &u64| (n != 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
    std::iter::successors(Some(start), next).count() - 1
}

fn main() {
    let search = (1..=LAST).scan(0, |longest, n| {
        *longest = collatz_steps(n).max(*longest);
        Some((n, *longest))
    });
    for (n, longest) in search.throttle(Duration::from_millis(100)) {
        println!("{:>3}%  {n:>7} checked, longest chain {longest} steps", 100 * n / LAST);
    }
}
