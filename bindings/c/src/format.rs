//! The `format` argument: a scalar type, and flags for indices, order and memory.

use std::ffi::c_void;

use bsrsolve::internal::{Location, ScalarType};
use bsrsolve::{Pattern, Precision};

use crate::pointer::{In, count};
use crate::status::{Failure, Result};

pub const BSRSOLVE_FLOAT32: i32 = 1;
pub const BSRSOLVE_FLOAT64: i32 = 2;
pub const BSRSOLVE_COMPLEX64: i32 = 3;
pub const BSRSOLVE_COMPLEX128: i32 = 4;
pub const BSRSOLVE_INDEX64: i32 = 0x100;
pub const BSRSOLVE_ONE_BASED: i32 = 0x200;
pub const BSRSOLVE_COLUMN_MAJOR: i32 = 0x400;
pub const BSRSOLVE_DEVICE_MEMORY: i32 = 0x800;

const FLAGS: i32 = BSRSOLVE_INDEX64 | BSRSOLVE_ONE_BASED | BSRSOLVE_COLUMN_MAJOR | BSRSOLVE_DEVICE_MEMORY;

#[derive(Clone, Copy)]
pub struct Format {
    pub scalar: ScalarType,
    pub location: Location,
    pub column_major: bool,
    wide_indices: bool,
    base: i64,
}

impl Format {
    pub fn new(format: i32) -> Result<Self> {
        let (precision, complex) = match format & !FLAGS {
            BSRSOLVE_FLOAT32 => (Precision::Single, false),
            BSRSOLVE_FLOAT64 => (Precision::Double, false),
            BSRSOLVE_COMPLEX64 => (Precision::Single, true),
            BSRSOLVE_COMPLEX128 => (Precision::Double, true),
            _ => {
                return Err(Failure::invalid(
                    "format",
                    format!("{format:#x} is not one scalar type plus flags"),
                ));
            }
        };
        let has = |flag: i32| format & flag != 0;
        Ok(Self {
            scalar: ScalarType { precision, complex },
            location: if has(BSRSOLVE_DEVICE_MEMORY) { Location::Gpu } else { Location::Host },
            column_major: has(BSRSOLVE_COLUMN_MAJOR),
            wide_indices: has(BSRSOLVE_INDEX64),
            base: has(BSRSOLVE_ONE_BASED).into(),
        })
    }

    /// Checks and copies compressed rows.
    pub fn pattern(
        self,
        rows: i64,
        columns: i64,
        starts: In<c_void>,
        indices: In<c_void>,
    ) -> Result<Pattern> {
        let shape = (count("block_rows", rows, 0)?, count("block_columns", columns, 0)?);
        if self.wide_indices {
            read_pattern::<i64>(shape, starts.cast(), indices.cast(), self.base)
        } else {
            read_pattern::<i32>(shape, starts.cast(), indices.cast(), self.base)
        }
    }
}

fn read_pattern<I: Copy + Into<i64>>(
    (rows, columns): (usize, usize),
    starts: In<I>,
    indices: In<I>,
    base: i64,
) -> Result<Pattern> {
    // SAFETY: the header asks for one row pointer more than there are rows.
    let starts = unsafe { starts.slice("row pointers", rows + 1) }?;
    // Faulty row pointers say nothing of how many indices there are; `Pattern` will name the fault.
    let sound = starts[0].into() == base && starts.is_sorted_by_key(|&start| start.into());
    let blocks = if sound { starts[rows].into().abs_diff(base) as usize } else { 0 };
    // SAFETY: the header asks for as many indices as the row pointers cover.
    let indices = unsafe { indices.slice("column indices", blocks) }?;
    Ok(Pattern::with_base(columns, starts, indices, base)?)
}
