//! The names of the Redis keys. `docs/redis.md` has the layout.

use super::RedisLimiter;
use redis::cluster_routing::Slot;

/// Follows the prefix in every key. The number is the version of the layout.
pub(super) const VERSION: &str = ":v1:";

/// The length says where the bytes end, so they need no escaping.
pub(super) fn segment(bytes: &[u8]) -> Vec<u8> {
    [format!("{}:", bytes.len()).as_bytes(), bytes].concat()
}

/// 32-bit FNV-1a. It only spreads keys over a cluster, and is part of the layout.
fn hash(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193))
}

impl RedisLimiter {
    /// One for each rate, all in one slot.
    pub(super) fn keys(&self) -> Vec<Vec<u8>> {
        if self.settings.names.len() == 1 {
            return vec![self.key.to_vec()];
        }
        // The tag comes before the user's text, so braces in that change nothing.
        let (start, rest) = self.key.split_at(self.settings.prefix_length + VERSION.len());
        let tag = format!("m1{{{:08x}}}:", hash(rest));
        self.settings
            .names
            .iter()
            .map(|name| [start, tag.as_bytes(), rest, b":", name.as_bytes()].concat())
            .collect()
    }

    pub(super) fn slot(&self) -> Slot {
        Slot::for_key(&self.keys()[0])
    }
}
