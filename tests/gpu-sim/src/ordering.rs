//! Which submitted operations are ordered before which: a vector clock for each stream.

use std::collections::BTreeMap;
use std::ops::Range;

/// For each stream, the last of its operations that is known to be complete.
#[derive(Clone, Default)]
pub struct Clock(BTreeMap<usize, u64>);

impl Clock {
    pub fn join(&mut self, other: &Self) {
        for (&stream, &tick) in &other.0 {
            let known = self.0.entry(stream).or_default();
            *known = tick.max(*known);
        }
    }

    pub fn covers(&self, operation: &Operation) -> bool {
        self.0.get(&operation.stream).is_some_and(|&tick| tick >= operation.tick)
    }

    /// The clock just before the latest operation of its stream.
    pub fn before(mut self, operation: &Operation) -> Self {
        self.0.insert(operation.stream, operation.tick - 1);
        self
    }

    /// Appends an operation to the stream that owns this clock.
    pub fn advance(&mut self, stream: usize, name: &str) -> Operation {
        let tick = self.0.entry(stream).or_default();
        *tick += 1;
        Operation { stream, tick: *tick, name: name.into() }
    }
}

#[derive(Clone)]
pub struct Operation {
    pub stream: usize,
    tick: u64,
    pub name: String,
}

/// Equally spaced rows of bytes; none is empty and `pitch >= width`.
#[derive(Clone, Copy, PartialEq)]
pub struct Region {
    pub start: usize,
    pub width: usize,
    pub pitch: usize,
    pub height: usize,
}

impl Region {
    pub fn line(start: usize, width: usize) -> Self {
        Self { start, width, pitch: width, height: 1 }
    }

    pub fn end(self) -> usize {
        self.start.saturating_add(self.pitch.saturating_mul(self.height - 1)).saturating_add(self.width)
    }

    pub fn rows(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.height)
            .map(move |row| self.start + row * self.pitch)
            .map(move |start| start..start + self.width)
    }

    fn meets(self, bytes: Range<usize>) -> bool {
        let rows_before =
            bytes.start.checked_sub(self.start + self.width).map_or(0, |gap| gap / self.pitch + 1);
        rows_before < self.height && self.start + rows_before * self.pitch < bytes.end
    }
}

/// A use of part of an allocation, kept until the host has waited for it.
pub struct Use {
    pub operation: Operation,
    pub region: Region,
    pub writes: bool,
}

impl Use {
    pub fn conflicts(&self, region: Region, writes: bool) -> bool {
        (self.writes || writes) && region.rows().any(|row| self.region.meets(row))
    }
}
