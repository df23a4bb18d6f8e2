//! The caller's F on vectors of a device, and the norms by which it is judged.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Result;
use crate::operator::{BoundCallback, Callback, Operator};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::Stack;

pub(super) struct Function {
    callback: BoundCallback,
    evaluations: AtomicUsize,
}

impl Function {
    pub fn new(f: &Callback, space: &Space) -> Result<Self> {
        Ok(Self { callback: bind("F", f, space)?, evaluations: AtomicUsize::new(0) })
    }

    pub fn evaluations(&self) -> usize {
        self.evaluations.load(Ordering::Relaxed)
    }

    /// f = F(x)
    pub fn apply(&self, space: &Space, x: &Vector, f: &Vector) -> Result<()> {
        self.evaluations.fetch_add(1, Ordering::Relaxed);
        self.callback.apply(space, x, f)
    }

    /// Sets f = F(x) and returns its [`norm`]. An x that is not finite counts as infinite, and F does not see it.
    pub fn evaluate(&self, space: &Space, x: &Vector, f: &Vector) -> Result<f64> {
        if norm(space, x)?.is_infinite() {
            return Ok(f64::INFINITY);
        }
        self.apply(space, x, f)?;
        norm(space, f)
    }

    /// How far f = F(x) moves when each number in x changes in its last bits.
    pub fn noise(&self, space: &Space, x: &Vector, f: &Vector) -> Result<f64> {
        let (parts, [moved, change]) = (in_parts(space), &space.vectors()?);
        let (mut numbers, shift) = (parts.download::<f64>(x)?, 2.0 * space.scalar.precision.epsilon());
        for (number, position) in numbers.iter_mut().zip(0..) {
            *number *= 1.0 + shift.copysign(bsrsolve_simd::fused::shadow(position, 0));
        }
        parts.upload(&numbers, moved)?;
        if self.evaluate(space, moved, change)?.is_infinite() {
            return Ok(0.0);
        }
        space.set(change, change - f)?;
        norm(space, change)
    }
}

/// `role` names the callback in errors.
pub(super) fn bind(role: &str, callback: &Callback, space: &Space) -> Result<BoundCallback> {
    BoundCallback::new(
        role,
        callback,
        &space.executor,
        space.scalar,
        &Arc::new(Stack::whole(space.rows())),
        1,
    )
}

/// The same vectors as real ones: in one column, a row is a real part and then an imaginary part.
pub(super) fn in_parts(space: &Space) -> Space {
    let real = ScalarType { complex: false, ..space.scalar };
    space.with_scalar(real).with_bounds(vec![0, space.rows() * space.scalar.parts()])
}

/// ‖v‖₂, even if its square is out of range. It is infinite if v holds a NaN.
pub(super) fn norm(space: &Space, v: &Vector) -> Result<f64> {
    let leap = match space.norms(v)?[0].re {
        plain @ 1e-140..1e140 => return Ok(plain),
        ..1e-140 => 600f64.exp2(),
        _ => (-600f64).exp2(),
    };
    let scaled = space.vector()?;
    let [squares] = space.pass().set(&scaled, leap * v).norm_squared(&scaled).run()?;
    Ok(if squares[0].is_finite() { squares[0].re.sqrt() / leap } else { f64::INFINITY })
}
