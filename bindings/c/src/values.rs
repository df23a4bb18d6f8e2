//! Blocks of numbers in the caller's memory.

use std::ops::Range;

use bsrsolve::internal::{Array, ArrayMut, Location, ScalarType};
use bsrsolve::{Complex64, Precision};

use crate::pointer::check_address;
use crate::status::{BSRSOLVE_ERROR_MEMORY, Failure, Result};

/// A line is a row of a row-major block, or a column of a column-major one.
#[derive(Clone, Copy, PartialEq)]
pub enum Parts {
    /// Each real part is followed by its imaginary part.
    Interleaved,
    /// A line's real parts are followed by its imaginary parts.
    SplitLines,
    /// A block's real parts are followed by its imaginary parts.
    SplitBlocks,
}

/// How numbers lie in memory.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    pub scalar: ScalarType,
    pub location: Location,
    pub column_major: bool,
    pub conjugate: bool,
    pub parts: Parts,
}

impl Layout {
    pub fn row_major(scalar: ScalarType, location: Location) -> Self {
        Self { scalar, location, column_major: false, conjugate: false, parts: Parts::Interleaved }
    }

    /// The lines of a block of this shape, and their length.
    pub fn lines(self, (rows, columns): (usize, usize)) -> (usize, usize) {
        if self.column_major { (columns, rows) } else { (rows, columns) }
    }
}

/// Blocks at an address. The caller vouches for the memory during each call that is given them.
#[derive(Clone, Copy, PartialEq)]
pub struct Values {
    pub address: usize,
    pub layout: Layout,
    blocks: usize,
    shape: (usize, usize),
    /// The scalars from the start of one line to the start of the next.
    pitch: usize,
}

impl Values {
    /// Blocks without gaps, unless a `pitch` is given.
    pub fn new(
        address: usize,
        layout: Layout,
        blocks: usize,
        shape: (usize, usize),
        pitch: Option<usize>,
    ) -> Result<Self> {
        let (lines, length) = layout.lines(shape);
        let pitch = pitch.unwrap_or(length);
        if lines.saturating_mul(pitch).saturating_mul(blocks.max(1)) > isize::MAX as usize / 16 {
            let reason = format!("{blocks} blocks of {}×{} are too large to address", shape.0, shape.1);
            return Err(Failure::invalid("size", reason));
        }
        Ok(Self { address, layout, blocks, shape, pitch })
    }

    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// This many sets of such blocks, one after the other.
    pub fn repeated(&self, count: usize) -> Result<Self> {
        Self::new(self.address, self.layout, self.blocks.saturating_mul(count), self.shape, Some(self.pitch))
    }

    /// One of those sets.
    pub fn member(&self, number: usize) -> Self {
        let scalars = self.blocks * self.layout.lines(self.shape).0 * self.pitch;
        Self { address: self.address.wrapping_add(number * scalars * self.layout.scalar.bytes()), ..*self }
    }

    /// The scalars from the first to the last.
    fn span(&self) -> usize {
        let (lines, length) = self.layout.lines(self.shape);
        if self.count() == 0 { 0 } else { (self.blocks * lines - 1) * self.pitch + length }
    }

    fn count(&self) -> usize {
        self.blocks * self.shape.0 * self.shape.1
    }

    fn bytes(&self) -> Range<usize> {
        self.address..self.address.saturating_add(self.span() * self.layout.scalar.bytes())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let (own, others) = (self.bytes(), other.bytes());
        self.layout.location == other.layout.location && own.start.max(others.start) < own.end.min(others.end)
    }

    /// The steps to the next block, row and column, and to the imaginary part, in real numbers.
    fn strides(&self) -> ([usize; 3], usize) {
        let (lines, parts) = (self.layout.lines(self.shape).0, self.layout.scalar.parts());
        let (line, entry, imaginary) = match self.layout.parts {
            Parts::Interleaved => (parts * self.pitch, parts, 1),
            Parts::SplitLines => (parts * self.pitch, 1, self.pitch),
            Parts::SplitBlocks => (self.pitch, 1, lines * self.pitch),
        };
        let block = parts * lines * self.pitch;
        (if self.layout.column_major { [block, entry, line] } else { [block, line, entry] }, imaginary)
    }

    fn check(&self, name: &str) -> Result {
        let scalar = self.layout.scalar;
        if self.count() == 0 {
            Ok(())
        } else {
            check_address(name, self.address, scalar.bytes() / scalar.parts())
        }
    }

    pub fn array(&self, name: &str) -> Result<Array<'_>> {
        self.check(name)?;
        let (Layout { scalar, location, conjugate, .. }, (strides, imaginary)) =
            (self.layout, self.strides());
        // SAFETY: the address is aligned, and the caller vouches for the memory.
        let array = unsafe { Array::from_raw(self.address, self.span(), scalar, self.shape, location) }
            .with_layout(strides, imaginary);
        Ok(if conjugate { array.conjugated() } else { array })
    }

    pub fn array_mut(&self, name: &str) -> Result<ArrayMut<'_>> {
        // SAFETY: the caller vouches for the memory of a result, and [`Input`] copies what overlaps it.
        Ok(unsafe { self.array(name)?.assume_writable() })
    }

    /// The places of each entry's real and imaginary part on the host, in row-major order.
    fn places(&self, name: &str) -> Result<impl Iterator<Item = (usize, Option<usize>)>> {
        self.check(name)?;
        if self.layout.location != Location::Host {
            return Err(Failure::invalid(name, "must be in host memory"));
        }
        let (([block, row, column], imaginary), (rows, columns)) = (self.strides(), self.shape);
        let starts = (0..self.blocks).flat_map(move |b| (0..rows).map(move |i| b * block + i * row));
        let places = starts.flat_map(move |start| (0..columns).map(move |j| start + j * column));
        Ok(places.map(move |place| (place, self.layout.scalar.complex.then_some(place + imaginary))))
    }

    fn sign(&self) -> f64 {
        if self.layout.conjugate { -1.0 } else { 1.0 }
    }

    /// A copy of blocks on the host.
    pub fn read(&self, name: &str) -> Result<Owned> {
        // SAFETY: the places lie within the memory that the caller vouches for.
        let number = |place: usize| unsafe {
            match self.layout.scalar.precision {
                Precision::Double => (self.address as *const f64).add(place).read(),
                _ => (self.address as *const f32).add(place).read().into(),
            }
        };
        let (places, mut copy) = (self.places(name)?, Owned::zeros(self.blocks, self.shape)?);
        for ((real, imaginary), entry) in places.zip(&mut copy.entries) {
            *entry = Complex64::new(number(real), self.sign() * imaginary.map_or(0.0, number));
        }
        copy.values.layout.scalar.complex = self.layout.scalar.complex;
        Ok(copy)
    }

    /// Overwrites blocks on the host.
    pub fn write(&self, name: &str, from: &Owned) -> Result {
        // SAFETY: the places lie within the memory that the caller vouches for.
        let put = |place: usize, number: f64| unsafe {
            match self.layout.scalar.precision {
                Precision::Double => (self.address as *mut f64).add(place).write(number),
                _ => (self.address as *mut f32).add(place).write(number as f32),
            }
        };
        for ((real, imaginary), entry) in self.places(name)?.zip(&from.entries) {
            put(real, entry.re);
            imaginary.into_iter().for_each(|place| put(place, self.sign() * entry.im));
        }
        Ok(())
    }
}

/// Row-major blocks of our own, in the widest type.
pub struct Owned {
    pub entries: Vec<Complex64>,
    values: Values,
}

impl Owned {
    pub fn zeros(blocks: usize, shape: (usize, usize)) -> Result<Self> {
        let layout =
            Layout::row_major(ScalarType { precision: Precision::Double, complex: true }, Location::Host);
        let (values, mut entries) = (Values::new(0, layout, blocks, shape, None)?, Vec::new());
        if entries.try_reserve_exact(values.count()).is_err() {
            let message = format!("out of memory: a copy needs {} bytes", 16 * values.count());
            return Err(Failure::new(BSRSOLVE_ERROR_MEMORY, message));
        }
        entries.resize(values.count(), Complex64::ZERO);
        Ok(Self { entries, values })
    }

    /// A copy of a real array shows only its real parts.
    pub fn array(&self) -> Array<'_> {
        let (shape, scalar) = (self.values.shape, self.values.layout.scalar);
        let (address, scalars) = (self.entries.as_ptr() as usize, 2 * self.entries.len() / scalar.parts());
        // SAFETY: the entries are borrowed for as long as the array lives.
        unsafe { Array::from_raw(address, scalars, scalar, shape, Location::Host) }
            .with_layout([2 * shape.0 * shape.1, 2 * shape.1, 2], 1)
    }

    pub fn array_mut(&mut self) -> ArrayMut<'_> {
        ArrayMut::of(&mut self.entries, self.values.shape)
    }
}

/// An input that a solve may read while it writes its result.
pub enum Input {
    InPlace(Values),
    Copied(Owned),
}

impl Input {
    pub fn apart_from(name: &str, input: Values, result: &Values) -> Result<Self> {
        match input.layout.location {
            _ if !input.overlaps(result) => Ok(Self::InPlace(input)),
            Location::Host => input.read(name).map(Self::Copied),
            Location::Gpu => {
                Err(Failure::invalid(name, "overlaps the result, which it may only in host memory"))
            }
        }
    }

    pub fn array(&self, name: &str) -> Result<Array<'_>> {
        match self {
            Self::InPlace(values) => values.array(name),
            Self::Copied(copy) => Ok(copy.array()),
        }
    }
}
