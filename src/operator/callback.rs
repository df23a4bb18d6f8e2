//! Brings block vectors into the layout, precision and memory that a callback expects, and back.

use std::sync::Arc;

use super::system::MatrixFree;
use super::{Application, Callback, Operator};
use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::{Array, Blocks, Executor, Location, Transfer, cuda};
use crate::error::require;
use crate::memory;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::Stack;

/// A callback on the views of one group.
pub(crate) struct BoundCallback {
    pub callback: Callback,
    /// Lends the memory that the callback sees.
    stage: Executor,
    stack: Arc<Stack>,
    block_size: usize,
}

impl BoundCallback {
    /// `role` names the callback in errors.
    pub fn new(
        role: &str,
        callback: &Callback,
        executor: &Executor,
        scalar: ScalarType,
        stack: &Arc<Stack>,
        block_size: usize,
    ) -> Result<Self> {
        require!(callback.scalar.complex <= scalar.complex, role, "is complex, but the solver is real");
        let order = callback.order;
        let fits = match &stack.rows {
            None => order == stack.block_rows() * block_size,
            Some(rows) => rows.iter().all(|&row| (row as usize) < order / block_size),
        };
        require!(fits, role, "has order {order}, which is not that of A");
        let stage = match (callback.location, executor.gpu()) {
            (Location::Host, Some(_)) => Cpu::executor(1)?,
            (location, gpu) => {
                let reachable = location == Location::Host || gpu.is_some();
                require!(reachable, role, "works on GPU memory, but the device is the CPU");
                executor.clone()
            }
        };
        Ok(Self { callback: callback.clone(), stage, stack: stack.clone(), block_size })
    }

    fn product(&self, space: &Space, x: &Vector, y: &Vector, transpose: bool) -> Result<()> {
        let (scalar, rows, n) = (self.callback.scalar, self.callback.order, self.block_size);
        // To a real callback, a row of real parts and then imaginary parts is twice as many columns.
        let columns = space.width * space.scalar.parts() / scalar.parts();
        let own = space.scalar.precision == scalar.precision && self.stage.gpu() == space.executor.gpu();
        if own && self.stack.rows.is_none() && (!scalar.complex || columns == 1) {
            return self.call(x, y, columns, transpose);
        }
        let stage = Space::new(self.stage.clone(), scalar, columns, vec![0, rows]);
        let ([staged_x, staged_y], shape) = (&stage.vectors()?, (n, columns));
        let line = columns * scalar.parts();
        let [theirs_x, theirs_y] = [staged_x, staged_y]
            .map(|vector| stage.array(vector, n).with_layout([n * line, line, scalar.parts()], 1));
        let [ours_x, ours_y] =
            [x, y].map(|vector| Array::native(vector.buffer(), scalar.with(space.scalar.precision), shape));
        for segment in space.segments() {
            let view = segment.rows.start / n..segment.rows.end / n;
            let list = |rows: &Vec<u32>| -> Result<_> {
                let extend =
                    memory::collect(view.clone().map(|place| [place as u32, rows[place]]), "a view")?;
                let cut = memory::collect(extend.iter().map(|&[place, row]| [row, place]), "a view")?;
                Ok([extend, cut])
            };
            let lists = self.stack.rows.as_ref().map(list).transpose()?;
            let [extend, cut] = match &lists {
                Some([extend, cut]) => {
                    self.stage.clear(staged_x.buffer())?;
                    [Blocks::Listed(extend), Blocks::Listed(cut)]
                }
                None => [Blocks::First(view.len()); 2],
            };
            space.executor.copy(&Transfer::new(ours_x, theirs_x, shape, extend))?;
            self.call(staged_x, staged_y, columns, transpose)?;
            space.executor.copy(&Transfer::new(theirs_y, ours_y, shape, cut))?;
        }
        Ok(())
    }

    fn call(&self, x: &Vector, y: &Vector, columns: usize, transpose: bool) -> Result<()> {
        let _context = self.stage.gpu().map(cuda::enter).transpose()?;
        self.callback.call(&Application {
            x: x.buffer().address() as _,
            y: y.buffer().address() as _,
            rows: self.callback.order,
            columns,
            transpose,
            gpu: self.stage.gpu(),
            stream: self.stage.stream() as _,
        })
    }
}

impl Operator for BoundCallback {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.product(space, x, y, false)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.product(space, x, y, true)
    }
}

/// A callback as A, in blocks of this size.
pub(crate) struct BlockedCallback(pub Callback, pub usize);

impl MatrixFree for BlockedCallback {
    fn bind(&self, executor: &Executor, scalar: ScalarType, stack: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(BoundCallback::new("A", &self.0, executor, scalar, stack, self.1)?))
    }

    fn is_foreign(&self) -> bool {
        true
    }
}
