//! Operators and preconditioners that the caller applies.

use std::ffi::c_void;

use bsrsolve::internal::{Location, ScalarType, Session};
use bsrsolve::operator::{Application, Callback};
use bsrsolve::{Options, Pattern, Preconditioner};

use crate::format::Format;
use crate::handle::Handle;
use crate::matrix::Matrix;
use crate::pointer::{Out, count};
use crate::status::{BSRSOLVE_ERROR_POINTER, BSRSOLVE_ERROR_UNSUPPORTED, Failure, Result};

pub const BSRSOLVE_NONLINEAR: i32 = 0x1000;

type Apply = unsafe extern "C" fn(
    context: *mut c_void,
    rows: i64,
    columns: i64,
    x: *const c_void,
    y: *mut c_void,
    stream: *mut c_void,
) -> i32;

#[derive(Clone)]
pub struct Operator {
    pub format: Format,
    block_size: usize,
    pub callback: Callback,
}

impl Operator {
    pub fn session(
        &self,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Session> {
        Ok(Session::from_callback(self.callback.clone(), self.block_size, scalar, pattern, options)?)
    }

    pub fn preconditioner(&self) -> Preconditioner {
        Preconditioner::Custom(self.callback.clone())
    }
}

/// Copies a row-major matrix of scalars of this many bytes to a column-major one.
///
/// # Safety
/// Both must hold `rows * columns` scalars on the host, and must not overlap.
unsafe fn transpose(from: *const u8, to: *mut u8, (rows, columns): (usize, usize), bytes: usize) {
    for (i, j) in (0..rows).flat_map(|i| (0..columns).map(move |j| (i, j))) {
        // SAFETY: the caller's promise.
        unsafe {
            from.add((i * columns + j) * bytes).copy_to_nonoverlapping(to.add((j * rows + i) * bytes), bytes)
        };
    }
}

/// Calls `function` on the arrays of `application`, in the order that `format` asks for.
fn invoke(function: Apply, context: usize, format: Format, application: &Application) -> i32 {
    let &Application { x, y, rows, columns, stream, .. } = application;
    // SAFETY: the caller registered this function with this context.
    let call = |x, y| unsafe { function(context as *mut c_void, rows as i64, columns as i64, x, y, stream) };
    if !format.column_major || columns == 1 {
        return call(x, y);
    }
    let bytes = format.scalar.bytes();
    let [mut own_x, mut own_y] = [(); 2].map(|()| vec![0f64; (rows * columns * bytes).div_ceil(8)]);
    // SAFETY: all four arrays are on the host, apart, and of this size.
    unsafe {
        transpose(x.cast(), own_x.as_mut_ptr().cast(), (rows, columns), bytes);
        let code = call(own_x.as_ptr().cast(), own_y.as_mut_ptr().cast());
        transpose(own_y.as_ptr().cast(), y.cast(), (columns, rows), bytes);
        code
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_matrix_create_operator(
    matrix: Out<Handle<Matrix>>,
    format: i32,
    block_rows: i64,
    block_size: i64,
    apply: Option<Apply>,
    apply_transpose: Option<Apply>,
    context: *mut c_void,
) -> i32 {
    Matrix::publish(matrix, || {
        let (nonlinear, format) =
            (format & BSRSOLVE_NONLINEAR != 0, Format::new(format & !BSRSOLVE_NONLINEAR)?);
        if format.column_major && format.location == Location::Gpu {
            return Err(Failure::new(
                BSRSOLVE_ERROR_UNSUPPORTED,
                "an operator on device memory must be row-major",
            ));
        }
        let (block_rows, block_size) =
            (count("block_rows", block_rows, 0)?, count("block_size", block_size, 1)?);
        let order =
            block_rows.checked_mul(block_size).ok_or_else(|| Failure::invalid("size", "is too large"))?;
        let apply = apply.ok_or_else(|| Failure::new(BSRSOLVE_ERROR_POINTER, "apply: is a null pointer"))?;
        let context = context as usize;
        let mut callback = Callback::untyped(order, format.scalar, format.location, move |application| {
            let function = apply_transpose.filter(|_| application.transpose).unwrap_or(apply);
            match invoke(function, context, format, application) {
                0 => Ok(()),
                code => Err(format!("the operator's callback returned {code}").into()),
            }
        });
        if apply_transpose.is_none() {
            callback = callback.without_transpose();
        }
        if nonlinear {
            callback = callback.varying();
        }
        Ok(Matrix::Operator(Operator { format, block_size, callback }))
    })
}
