//! std's traits.

use super::{LimitedReads, LimitedWrites};
use std::io::{IoSlice, IoSliceMut, Read, Result, Write};

impl<T: Read> Read for LimitedReads<T> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.limit.block(buffer.len(), |length| self.inner.read(&mut buffer[..length]))
    }
}

impl<T: Write> Write for LimitedReads<T> {
    fn write(&mut self, buffer: &[u8]) -> Result<usize> {
        self.inner.write(buffer)
    }

    fn write_vectored(&mut self, buffers: &[IoSlice<'_>]) -> Result<usize> {
        self.inner.write_vectored(buffers)
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.flush()
    }
}

impl<T: Write> Write for LimitedWrites<T> {
    #[inline]
    fn write(&mut self, buffer: &[u8]) -> Result<usize> {
        self.limit.block(buffer.len(), |length| self.inner.write(&buffer[..length]))
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.flush()
    }
}

impl<T: Read> Read for LimitedWrites<T> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.inner.read(buffer)
    }

    fn read_vectored(&mut self, buffers: &mut [IoSliceMut<'_>]) -> Result<usize> {
        self.inner.read_vectored(buffers)
    }
}
