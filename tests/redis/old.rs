//! The client of commit e90e9c3: its script, byte for byte, and its encoding of a request.
#![allow(dead_code, reason = "the benchmark uses only a part")]

pub const SCRIPT: &str = include_str!("old.lua");

/// `kind` is the value's first byte, and `window` is in microseconds. A smooth rate's burst is its
/// limit. The request will not wait, and its cost is within the limit.
pub fn request(kind: u8, limit: u64, window: u64, cost: u64) -> Vec<u8> {
    let room = limit - cost;
    let numbers = if kind == b'G' {
        let time_for =
            |units: u64| [units * window / limit, units * window % limit].map(|n| n as f64);
        let ([room, room_part], [step, step_part]) = (time_for(room), time_for(cost));
        let (scale, spacing) = (limit as f64, window as f64 / limit as f64);
        [scale, room, room_part, step, step_part, -1.0, 20_000.0, spacing]
    } else {
        [window, room, cost, 0, limit / 1024, 0, 0, 0].map(|n| n as f64)
    };
    std::iter::once(kind).chain(numbers.into_iter().flat_map(f64::to_le_bytes)).collect()
}
