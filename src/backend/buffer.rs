//! Memory on a device.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::Location;

/// A range of a device's memory, which lives as long as any clone or slice of it.
///
/// Operations write through shared references, as kernels do. Threads therefore share only buffers
/// that none of them writes.
#[derive(Clone)]
pub(crate) struct Buffer {
    address: usize,
    bytes: usize,
    location: Location,
    _owner: Arc<dyn Any + Send + Sync>,
}

impl Buffer {
    /// # Safety
    /// The memory must stay valid until `owner` is dropped.
    pub unsafe fn new(
        address: usize,
        bytes: usize,
        location: Location,
        owner: impl Any + Send + Sync,
    ) -> Self {
        Self { address, bytes, location, _owner: Arc::new(owner) }
    }

    /// Stands for memory that could not be had. It has no bytes, so every operation on it fails its check.
    pub fn absent() -> Self {
        Self {
            address: std::ptr::dangling::<u64>() as usize,
            bytes: 0,
            location: Location::Host,
            _owner: Arc::new(()),
        }
    }

    pub fn address(&self) -> usize {
        self.address
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn location(&self) -> Location {
        self.location
    }

    pub fn slice(&self, bytes: Range<usize>) -> Self {
        assert!(bytes.start <= bytes.end && bytes.end <= self.bytes, "a slice lies inside its buffer");
        Self { address: self.address + bytes.start, bytes: bytes.len(), ..self.clone() }
    }
}
