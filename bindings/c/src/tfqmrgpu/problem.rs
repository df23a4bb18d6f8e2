//! The patterns of A, X and B as tfQMRgpu's callers give them, and the session that solves on them.

use std::ffi::c_char;

use bsrsolve::internal::{
    Array, ArrayMut, Coefficients, Engine, Location, Operand, Request, ScalarType, Session,
};
use bsrsolve::{Device, Options, Pattern, Precision, Report};

use super::status::*;
use crate::options::apply_list;
use crate::pointer::{In, count};
use crate::status::{Failure, set_last_warning, worst_residual};
use crate::values::{Layout, Parts};

pub const TFQMRGPU_LAYOUT_RRRRIIII: i32 = 0x0f;
pub const TFQMRGPU_LAYOUT_RRIIRRII: i32 = 0x33;
pub const TFQMRGPU_LAYOUT_RIRIRIRI: i32 = 0x55;

pub fn letter(code: c_char) -> char {
    char::from(code.to_ne_bytes()[0]).to_ascii_lowercase()
}

pub fn layout(precision: Precision, trans: c_char, layout: i32) -> Result<Layout> {
    let parts = match layout {
        TFQMRGPU_LAYOUT_RIRIRIRI => Parts::Interleaved,
        TFQMRGPU_LAYOUT_RRIIRRII => Parts::SplitLines,
        TFQMRGPU_LAYOUT_RRRRIIII => Parts::SplitBlocks,
        _ => {
            return Err(Fault::new(
                TFQMRGPU_DATALAYOUT_UNKNOWN,
                format!("{layout:#x} is not 0x55, 0x33 or 0x0f"),
            ));
        }
    };
    let (column_major, conjugate) = match letter(trans) {
        'n' => (false, false),
        't' => (true, false),
        'c' | 'h' => (true, true),
        '*' => (false, true),
        other => {
            return Err(Fault::new(
                TFQMRGPU_TANSPOSITION_UNKNOWN,
                format!("{other:?} is not n, t, c, h or *"),
            ));
        }
    };
    Ok(Layout {
        scalar: ScalarType { precision, complex: true },
        location: Location::Host,
        column_major,
        conjugate,
        parts,
    })
}

pub fn block_shape(n: i32, m: i32) -> Result<(usize, usize)> {
    if n < 1 || m < 1 {
        return Err(Fault::new(TFQMRGPU_BLOCKSIZE_MISSING, format!("{n}×{m} is empty")));
    }
    Ok((n as usize, m as usize))
}

/// One matrix's row pointers, number of blocks and column indices.
pub type Arrays = (In<i32>, i32, In<i32>);

/// Copies of the caller's index arrays, by which a later call is known to have the same patterns.
#[derive(PartialEq)]
pub struct Indices {
    base: i32,
    /// The row pointers and column indices of A, X and B.
    arrays: [(Vec<i32>, Vec<i32>); 3],
}

impl Indices {
    pub fn read(rows: i32, [a, x, b]: [Arrays; 3], base: i32) -> Result<Self> {
        let rows = count("mb", rows, 1)?;
        if !(0..=1).contains(&base) {
            return Err(Fault::misuse(format!("indexOffset: is {base}, but must be 0 or 1")));
        }
        let copy = |name: &str, (starts, blocks, indices): Arrays| -> Result<_> {
            let blocks = count(&format!("nnzb{name}"), blocks, 0)?;
            let (starts_name, end) = (format!("rowPtr{name}"), blocks as i64 + i64::from(base));
            let mut own = Vec::new();
            // KKRnano's rowPtrB ends with the row that holds the last block, so B's is read no further.
            while own.len() <= rows && (name != "B" || own.last().map(|&last| i64::from(last)) != Some(end)) {
                // SAFETY: the header asks for row pointers up to this one.
                own.push(unsafe { starts.slice(&starts_name, own.len() + 1) }?[own.len()]);
            }
            own.resize(rows + 1, own[own.len() - 1]);
            let covered = i64::from(own[rows]) - i64::from(own[0]);
            if covered != blocks as i64 {
                return Err(Fault::misuse(format!(
                    "{starts_name}: covers {covered} blocks, but nnzb{name} is {blocks}"
                )));
            }
            // SAFETY: the header asks for a column index for each block.
            Ok((own, unsafe { indices.slice(&format!("colInd{name}"), blocks) }?.to_vec()))
        };
        Ok(Self { base, arrays: [copy("A", a)?, copy("X", x)?, copy("B", b)?] })
    }
}

/// The variables that steer the drop-in, as they are now.
#[derive(PartialEq)]
pub struct Environment([String; 3]);

impl Environment {
    const VARIABLES: [&str; 3] = ["BSRSOLVE_OPTIONS", "BSRSOLVE_METHOD", "BSRSOLVE_DEVICE"];

    pub fn read() -> Self {
        Self(
            Self::VARIABLES
                .map(|name| std::env::var_os(name).unwrap_or_default().to_string_lossy().trim().into()),
        )
    }

    fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        for ((variable, prefix), value) in Self::VARIABLES.iter().zip(["", "method=", "device="]).zip(&self.0)
        {
            if !value.is_empty() {
                apply_list(&mut options, &format!("{prefix}{value}"))
                    .map_err(|fault| fault.within(variable))?;
            }
        }
        Ok(options)
    }
}

pub struct Problem {
    pub a: Pattern,
    pub x: Pattern,
    pub b: Pattern,
    /// Made from the first values of A.
    session: Option<Session>,
    verbosity: i32,
}

impl Problem {
    pub fn new(indices: &Indices, verbosity: i32) -> Result<Self> {
        let (base, [a, x, b]) = (indices.base, &indices.arrays);
        // X's columns are mere labels, which may have gaps.
        let mut labels = x.1.clone();
        labels.sort_unstable();
        labels.dedup();
        let numbered = |given: &[i32]| -> Vec<i64> {
            given
                .iter()
                .map(|label| labels.binary_search(label).unwrap_or(0) as i64 + i64::from(base))
                .collect()
        };
        let pattern = |name, columns, starts: &[i32], indices: &[i64]| {
            Pattern::with_base(columns, starts, indices, base.into())
                .map_err(|error| Failure::from(error.within(name)))
        };
        let problem = Self {
            a: pattern("A", a.0.len() - 1, &a.0, &a.1.iter().map(|&index| index.into()).collect::<Vec<_>>())?,
            x: pattern("X", labels.len().max(1), &x.0, &numbered(&x.1))?,
            b: pattern("B", labels.len().max(1), &b.0, &numbered(&b.1))?,
            session: None,
            verbosity,
        };
        for ((row, _), label) in problem.b.positions().zip(&b.1) {
            if !x.1[problem.x.starts()[row]..problem.x.starts()[row + 1]].contains(label) {
                let place =
                    format!("X has no block in row {} and column {label}", row as i64 + i64::from(base));
                return Err(Fault::new(TFQMRGPU_B_IS_NOT_SUBSET_OF_X, place));
            }
        }
        Ok(problem)
    }

    pub fn is_on_gpu(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.device() != Device::Cpu)
    }

    pub fn set_verbosity(&mut self, verbosity: i32) {
        self.verbosity = verbosity;
    }

    /// Frees the set-up, so that the next A may have another block size or precision.
    pub fn reset(&mut self) {
        self.session = None;
    }

    pub fn set_a(&mut self, values: Array, block_size: usize, precision: Precision) -> Result {
        let a = Coefficients { pattern: &self.a, block_size, values, indirection: None };
        if let Some(session) = &mut self.session {
            session.update(a)?;
        } else {
            let scalar = ScalarType { precision, complex: true };
            let session = Session::new(a, scalar, Some(&self.x), &Environment::read().options()?)?;
            if self.verbosity > 0 {
                say(&format!("new set-up for {} block rows on {}", self.a.rows(), session.device()));
            }
            self.session = Some(session);
        }
        Ok(())
    }

    /// Solves for blocks of this width, to a relative threshold within a number of iterations.
    pub fn solve(
        &mut self,
        (b, x0, x): (Array, Option<Array>, ArrayMut),
        width: usize,
        (threshold, iterations): (f64, i32),
    ) -> Result<Report> {
        let Some(session) = &mut self.session else {
            return Err(Fault::misuse("A has not been set"));
        };
        session.set_limits(Some(threshold), 0.0, Some(count("the limit of iterations", iterations, 0)?))?;
        let x0 = x0.map(|values| Operand::Sparse { values, pattern: &self.x, width });
        let x = Operand::Sparse { values: x, pattern: &self.x, width };
        let b = Operand::Sparse { values: b, pattern: &self.b, width };
        let report = session.solve(Request { b, x0, x, shows_x: false }, &mut |_| Ok(true))?;
        if self.verbosity > 0 {
            let (Report { method, device, iterations, .. }, residual) = (&report, worst_residual(&report));
            say(&format!("{method} on {device} reached {residual:.1e} in {iterations} iterations"));
            report.warning.iter().for_each(|warning| say(&format!("warning: {warning}")));
        }
        set_last_warning(report.warning.as_deref());
        Ok(report)
    }
}
