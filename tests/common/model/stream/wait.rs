//! A stretch of time that a new policy can make longer or shorter.

/// The default is one that is long over.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wait {
    start: u64,
    pub end: u64,
}

impl Wait {
    pub fn new(now: u64, length: u64) -> Self {
        Self { start: now, end: now.saturating_add(length) }
    }

    pub fn is_over(self, now: u64) -> bool {
        self.end <= now
    }

    /// It keeps its start. One that is over keeps its end instead.
    pub fn set_length(&mut self, now: u64, length: u64) {
        *self =
            if self.is_over(now) { Self::new(self.end, 0) } else { Self::new(self.start, length) };
    }

    /// As if it had had no length.
    pub fn waive(&mut self) {
        self.end = self.start;
    }
}
