//! The caller's matrices and block vectors: their checks, and their way to and from the device.

use std::ops::Range;
use std::sync::Arc;

use super::structure::Structure;
use crate::backend::{Array, ArrayMut, Blocks, Executor, Location, Transfer};
use crate::error::require;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::Stack;
use crate::{BsrMatrix, Complex64, Error, Pattern, Precision, Result};

/// A block vector in the caller's memory.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub enum Operand<'a, Values = Array<'a>> {
    /// All rows of this many columns, as one block. Only for a solver without a pattern.
    Dense { values: Values, columns: usize },
    /// Blocks of this width, on any part of X's pattern, in any order. Repeats add up.
    Sparse { values: Values, pattern: &'a Pattern, width: usize },
}

/// An operand that is written.
pub type Output<'a> = Operand<'a, ArrayMut<'a>>;

/// The named inputs of one call, and its result.
pub(crate) type Operands<'a> = (Vec<(&'static str, Operand<'a>)>, (&'static str, Output<'a>));

/// Some block columns on a device, where they are the views of `stack`.
#[derive(Clone, Copy)]
pub(super) struct Placement<'a> {
    pub space: &'a Space,
    pub stack: &'a Stack,
    pub block_columns: &'a Range<usize>,
    /// Whether vectors there are the conjugates of the caller's.
    pub conjugates: bool,
}

impl Placement<'_> {
    fn array<'v>(&self, vector: &'v Vector, rows: usize) -> Array<'v> {
        let array = self.space.array(vector, rows);
        if self.conjugates { array.conjugated() } else { array }
    }
}

/// The operands of one call, which fit the problem and each other.
pub(crate) struct Checked<'a> {
    pub(super) inputs: Vec<CheckedOperand<'a>>,
    /// It came as an [`Output`], and only [`Checked::store`] touches it.
    result: CheckedOperand<'a>,
    pub columns: usize,
    /// Of a block column. The last panel of a dense X is padded to it.
    pub width: usize,
}

impl<'a> Checked<'a> {
    /// `panel_width` says in which width this many dense columns are solved.
    pub(super) fn new(
        (inputs, (name, result)): Operands<'a>,
        structure: &Structure,
        (scalar, device): (ScalarType, &Executor),
        panel_width: &dyn Fn(usize) -> Result<usize>,
    ) -> Result<Self> {
        let blocks = (structure.block_rows, structure.block_size);
        let check = |(name, operand)| CheckedOperand::new(name, operand, blocks, structure.views.as_ref());
        let inputs = inputs.into_iter().map(check).collect::<Result<Vec<_>>>()?;

        let result = match result {
            Operand::Dense { values, columns } => Operand::Dense { values: held(name, values)?, columns },
            Operand::Sparse { values, pattern, width } => {
                Operand::Sparse { values: held(name, values)?, pattern, width }
            }
        };
        let result = check((name, result))?;
        let (first, (columns, width)) = (inputs[0].name, inputs[0].columns());
        for operand in inputs.iter().chain([&result]) {
            let (name, (given, given_width)) = (operand.name, operand.columns());
            require!(given == columns, name, "has {given} columns, but {first} has {columns}");
            require!(given_width == width, name, "must have blocks of the same width as {first}");
        }
        for input in &inputs {
            check_type(input.name, input.values(), scalar)?;
            input.check_finite(device)?;
        }
        let (values, blocks, shape) = result.blocks();
        check_result(name, values, (blocks, shape), scalar)?;
        Ok(Self { inputs, result, columns, width: width.map_or_else(|| panel_width(columns), Ok)? })
    }

    pub(crate) fn is_dense(&self) -> bool {
        self.result.by_column.is_none()
    }

    /// Writes the block columns of the worker's own batch to the result.
    pub(super) fn store(
        &self,
        placement @ Placement { space, stack, block_columns, .. }: Placement,
        vector: &Vector,
    ) -> Result<()> {
        let result = &self.result;
        let list: Vec<_> =
            result.placed(stack, block_columns).into_iter().map(|[to, from]| [from, to]).collect();
        let ((to, shape), blocks) = match self.is_dense() {
            true => (result.panel(space, block_columns.start), Blocks::First(1)),
            false => ((result.values(), (result.n, space.width)), Blocks::Listed(&list)),
        };
        // SAFETY: the result was writable and is ours alone, its entries lie apart, and each batch has one worker.
        let to = unsafe { to.assume_writable() };
        space.executor.copy(&Transfer::new(placement.array(vector, shape.0), to, shape, blocks))
    }
}

/// An operand that is known to fit the problem, with its blocks sorted by block column.
pub(super) struct CheckedOperand<'a> {
    name: &'static str,
    operand: Operand<'a>,
    by_column: Option<(Pattern, Vec<u32>)>,
    rows: usize,
    n: usize,
}

impl<'a> CheckedOperand<'a> {
    /// Row `c` of `views` lists the block rows of X's block column `c`.
    pub fn new(
        name: &'static str,
        operand: Operand<'a>,
        (rows, n): (usize, usize),
        views: Option<&Pattern>,
    ) -> Result<Self> {
        let by_column = match operand {
            Operand::Dense { .. } => {
                require!(views.is_none(), name, "must be block-sparse, since X has a pattern");
                None
            }
            Operand::Sparse { pattern, width, .. } => {
                crate::sparse::value_count(pattern, (n, width)).map_err(|error| error.within(name))?;
                require!(pattern.rows() == rows, name, "has {} block rows, but A has {rows}", pattern.rows());
                if let Some(views) = views {
                    let (given, expected) = (pattern.columns(), views.rows());
                    require!(
                        given == expected,
                        name,
                        "has {given} block columns, but the pattern has {expected}"
                    );
                    for (row, column) in pattern.positions() {
                        let inside = views.find(column, row).is_some();
                        require!(inside, name, "block ({row}, {column}) is outside the pattern of X");
                    }
                }
                crate::memory::require(pattern.columns() * (64 + 16 * width), "the block columns")?;
                Some(pattern.transposed()?)
            }
        };
        let checked = Self { name, operand, by_column, rows, n };
        let (values, blocks, shape) = checked.blocks();
        require!(values.holds(blocks, shape), name, "has too few values for its shape");
        Ok(checked)
    }

    fn blocks(&self) -> (Array<'a>, usize, (usize, usize)) {
        match self.operand {
            Operand::Dense { values, columns } => (values, 1, (self.rows * self.n, columns)),
            Operand::Sparse { values, pattern, width } => (values, pattern.blocks(), (self.n, width)),
        }
    }

    /// The scalar columns, and the width of a block column if the operand is sparse.
    pub fn columns(&self) -> (usize, Option<usize>) {
        match self.operand {
            Operand::Dense { columns, .. } => (columns, None),
            Operand::Sparse { pattern, width, .. } => (pattern.columns() * width, Some(width)),
        }
    }

    pub fn values(&self) -> Array<'a> {
        self.blocks().0
    }

    pub fn check_finite(&self, executor: &Executor) -> Result<()> {
        let (values, blocks, shape) = self.blocks();
        let pattern = match self.operand {
            Operand::Dense { .. } => None,
            Operand::Sparse { pattern, .. } => Some(pattern),
        };
        check_finite(executor, self.name, values, (blocks, shape), pattern)
    }

    /// If it has one square block in each block row, as B has where every atom is a source, those on a diagonal.
    pub fn as_diagonal(&self, executor: &Executor) -> Result<Option<Arc<BsrMatrix<Complex64>>>> {
        let Operand::Sparse { values, pattern, width } = self.operand else { return Ok(None) };
        if width != self.n || (0..self.rows).any(|row| pattern.span(row).len() != 1) {
            return Ok(None);
        }
        let blocks = executor.download(values, (width, width), Blocks::First(self.rows))?;
        BsrMatrix::diagonal(width, blocks).map(|diagonal| Some(Arc::new(diagonal)))
    }

    /// The caller's block and the stacked block row, for each block in these block columns.
    fn placed(&self, stack: &Stack, block_columns: &Range<usize>) -> Vec<[u32; 2]> {
        let Some((by_column, origins)) = &self.by_column else { return Vec::new() };
        let place = |view: usize, block: usize| {
            Some([origins[block], stack.place(view, by_column.indices()[block])?])
        };
        let column = |(view, column)| by_column.span(column).filter_map(move |block| place(view, block));
        block_columns.clone().enumerate().flat_map(column).collect()
    }

    /// The part of a dense operand that makes up one block column.
    fn panel(&self, space: &Space, block_column: usize) -> (Array<'a>, (usize, usize)) {
        let (values, _, (rows, columns)) = self.blocks();
        let first = block_column * space.width;
        (values.skipping([0, 0, first]), (rows, space.width.min(columns - first)))
    }

    pub fn load(
        &self,
        placement @ Placement { space, stack, block_columns, .. }: Placement,
    ) -> Result<Vector> {
        if self.by_column.is_some() {
            let (vector, list) = (space.zeros()?, self.placed(stack, block_columns));
            add_blocks(
                &space.executor,
                self.values(),
                placement.array(&vector, self.n),
                (self.n, space.width),
                list,
            )?;
            return Ok(vector);
        }
        let (from, shape) = self.panel(space, block_columns.start);
        let vector = if shape.1 < space.width { space.zeros()? } else { space.vector()? };
        space.executor.copy(&Transfer::new(
            from,
            placement.array(&vector, shape.0),
            shape,
            Blocks::First(1),
        ))?;
        Ok(vector)
    }
}

/// A result that only its holder may write, through `assume_writable`.
pub(super) fn held<'a>(name: &str, values: ArrayMut<'a>) -> Result<Array<'a>> {
    values.into_read_only().ok_or_else(|| Error::invalid(name, "is read-only"))
}

/// Whether the array can take this many blocks of this shape and type.
pub(super) fn check_result(
    name: &str,
    values: Array,
    (blocks, shape): (usize, (usize, usize)),
    scalar: ScalarType,
) -> Result<()> {
    require!(values.holds(blocks, shape), name, "has too few values for its shape");
    require!(values.scalar().complex >= scalar.complex, name, "cannot take a result of type {scalar}");
    require!(values.keeps_apart(blocks, shape), name, "has entries that share memory");
    Ok(())
}

pub(super) fn check_type(name: &str, values: Array, scalar: ScalarType) -> Result<()> {
    require!(values.scalar().complex <= scalar.complex, name, "is complex, but the solver is real");
    Ok(())
}

/// Copies the listed blocks onto zeros, adding up those with the same destination.
pub(crate) fn add_blocks<'a>(
    executor: &Executor,
    from: Array,
    to: impl Into<ArrayMut<'a>>,
    shape: (usize, usize),
    mut list: Vec<[u32; 2]>,
) -> Result<()> {
    list.sort_by_key(|&[_, to]| to);
    let mut rounds: Vec<Vec<[u32; 2]>> = Vec::new();
    for repeats in list.chunk_by(|a, b| a[1] == b[1]) {
        rounds.resize(rounds.len().max(repeats.len()), Vec::new());
        rounds.iter_mut().zip(repeats).for_each(|(round, &pair)| round.push(pair));
    }
    let mut to = to.into();
    rounds.iter().enumerate().try_for_each(|(round, list)| {
        executor.copy(&Transfer {
            add: round > 0,
            ..Transfer::new(from, to.reborrow(), shape, Blocks::Listed(list))
        })
    })
}

/// Fails on the first NaN or infinity, naming its row and column if `pattern` places the blocks.
pub(super) fn check_finite(
    executor: &Executor,
    name: &str,
    values: Array,
    (blocks, shape): (usize, (usize, usize)),
    pattern: Option<&Pattern>,
) -> Result<()> {
    if is_surely_finite(executor, values, blocks, shape)? {
        return Ok(());
    }
    let all: Vec<Complex64> = executor.download(values, shape, Blocks::First(blocks))?;
    let Some(place) = all.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let (block, i, j) = (place / (shape.0 * shape.1), place / shape.1 % shape.0, place % shape.1);
    let fault = if all[place].is_nan() { "NaN" } else { "infinite" };
    let position = match pattern.and_then(|pattern| pattern.positions().nth(block)) {
        Some((row, column)) if shape == (1, 1) => format!("({row}, {column})"),
        Some(_) if pattern.is_some_and(|pattern| pattern.rows() * pattern.columns() == 1) => {
            format!("({i}, {j})")
        }
        Some((row, column)) => {
            format!("({}, {}), in block ({row}, {column}),", row * shape.0 + i, column * shape.1 + j)
        }
        None if blocks > 1 => format!("({i}, {j}) of stored block {block}"),
        None => format!("({i}, {j})"),
    };
    Err(Error::invalid(name, format!("entry {position} is {fault}")))
}

/// A quick look that copies nothing to the host.
fn is_surely_finite(
    executor: &Executor,
    values: Array,
    blocks: usize,
    shape: (usize, usize),
) -> Result<bool> {
    let (scalar, count) = (values.scalar(), blocks * shape.0 * shape.1);
    if count == 0 {
        return Ok(true);
    }
    if values.location == Location::Gpu {
        let space = Space::new(executor.reducing_with(None), scalar, shape.1, vec![0, blocks * shape.0]);
        let copy = space.vector()?;
        executor.copy(&Transfer::new(values, space.array(&copy, shape.0), shape, Blocks::First(blocks)))?;
        let [sums] = space.pass().shadow(0, &copy).run()?;
        return Ok((0..shape.1).all(|column| sums[column].is_finite()));
    }
    fn all_finite<T: Copy + Into<f64> + Sync>(executor: &Executor, numbers: &[T]) -> bool {
        let finite =
            |numbers: &[T]| numbers.iter().fold(true, |all, &number| all & number.into().is_finite());
        executor.pool().map(numbers.chunks(1 << 18), finite).into_iter().all(|finite| finite)
    }
    let len = count * scalar.parts();
    // SAFETY: the array holds its span, and a span without gaps is all the caller's numbers.
    Ok(values.span(blocks, shape) == len
        && unsafe {
            match scalar.precision {
                Precision::Double => {
                    all_finite(executor, std::slice::from_raw_parts(values.address as *const f64, len))
                }
                Precision::Single => {
                    all_finite(executor, std::slice::from_raw_parts(values.address as *const f32, len))
                }
                Precision::Half => false,
            }
        })
}
