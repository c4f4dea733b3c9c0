//! Limits on messages that are sent, and on bytes.

mod bytes;
#[cfg(feature = "tokio")]
mod sink;

fn ms(millis: u64) -> std::time::Duration {
    std::time::Duration::from_millis(millis)
}
