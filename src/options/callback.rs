//! Operators and preconditioners that the user applies.

use std::ffi::c_void;
use std::sync::Arc;

use super::device::Location;
use crate::scalar::ScalarType;
use crate::{Error, Result, Scalar};

/// Why a user's operator failed. It ends the solve, and comes back as [`Error::Callback`].
pub type CallbackError = Box<dyn std::error::Error + Send + Sync>;

/// A square operator that is applied on the host. Vectors are row-major, with `columns` columns.
pub trait LinearOperator<T>: Send + Sync + 'static {
    /// The number of its rows.
    fn order(&self) -> usize;

    /// y = A x. Every entry of `y` must be written.
    fn apply(&self, x: &[T], y: &mut [T], columns: usize) -> Result<(), CallbackError>;

    /// y = Aᵀ x, with nothing conjugated. Only QMR, BiCG, Craig's method and transposed solves need it.
    fn apply_transpose(&self, _x: &[T], _y: &mut [T], _columns: usize) -> Result<(), CallbackError> {
        Err(no_transpose().into())
    }
}

/// One product that a callback on pointers is asked for. The pointers are valid during the call only.
#[derive(Debug)]
#[non_exhaustive]
pub struct Application {
    /// Row-major, with the two parts of a complex number side by side.
    pub x: *const c_void,
    /// Laid out as `x`, and apart from it. Every entry must be written.
    pub y: *mut c_void,
    /// The order of the operator.
    pub rows: usize,
    /// Of `x` and `y`.
    pub columns: usize,
    /// Asks for y = Aᵀ x, with nothing conjugated.
    pub transpose: bool,
    /// The GPU whose memory the pointers refer to, and whose primary context is current; `None` for the host.
    pub gpu: Option<usize>,
    /// On a GPU, the `CUstream` on which the product must be queued. It need not be waited for.
    pub stream: *mut c_void,
}

type Function = dyn Fn(&Application) -> Result<(), CallbackError> + Send + Sync;

/// A user's operator, to serve as A or as a preconditioner. It runs on the thread that calls the solver.
///
/// On a truncated pattern it gets one block column at a time, with zeros outside the column's view, and
/// the result is cut back to the view. A real callback may serve a complex solver, and then gets the
/// real and the imaginary parts as columns of their own.
#[derive(Clone)]
pub struct Callback {
    pub(crate) order: usize,
    pub(crate) scalar: ScalarType,
    pub(crate) location: Location,
    has_transpose: bool,
    pub(crate) linear: bool,
    function: Arc<Function>,
}

impl Callback {
    /// An operator on host slices. A solver on a GPU copies the vectors there and back.
    pub fn new<T: Scalar>(operator: impl LinearOperator<T>) -> Self {
        Self::untyped(operator.order(), T::TYPE, Location::Host, move |call| {
            let len = call.rows * call.columns;
            // SAFETY: the solver passes two separate host arrays of this many `T`, which nobody else uses.
            let (x, y) = unsafe {
                (
                    std::slice::from_raw_parts(call.x.cast(), len),
                    std::slice::from_raw_parts_mut(call.y.cast(), len),
                )
            };
            if call.transpose {
                operator.apply_transpose(x, y, call.columns)
            } else {
                operator.apply(x, y, call.columns)
            }
        })
    }

    /// An operator of this order on vectors of `T` in GPU memory.
    pub fn on_gpu<T: Scalar>(
        order: usize,
        function: impl Fn(&Application) -> Result<(), CallbackError> + Send + Sync + 'static,
    ) -> Self {
        Self::untyped(order, T::TYPE, Location::Gpu, function)
    }

    #[doc(hidden)]
    pub fn untyped(
        order: usize,
        scalar: ScalarType,
        location: Location,
        function: impl Fn(&Application) -> Result<(), CallbackError> + Send + Sync + 'static,
    ) -> Self {
        Self { order, scalar, location, has_transpose: true, linear: true, function: Arc::new(function) }
    }

    /// Says that it cannot apply the transpose, so that it is never asked to.
    pub fn without_transpose(self) -> Self {
        Self { has_transpose: false, ..self }
    }

    /// Says that, as a preconditioner, it is not one fixed linear map. Only FGMRES and GCR allow that.
    pub fn varying(self) -> Self {
        Self { linear: false, ..self }
    }

    pub(crate) fn call(&self, application: &Application) -> Result<()> {
        if application.transpose && !self.has_transpose {
            return Err(no_transpose());
        }
        (self.function)(application).map_err(Error::Callback)
    }
}

impl std::fmt::Debug for Callback {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Callback({} of order {})", self.scalar, self.order)
    }
}

pub(crate) fn no_transpose() -> Error {
    Error::Unsupported("the method needs a transpose, which the operator or preconditioner lacks".into())
}
