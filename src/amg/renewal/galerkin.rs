//! R A P for fixed R and P, as two plans.

use std::sync::Arc;

use crate::amg::PURPOSE;
use crate::amg::frozen::FrozenTransfer;
use crate::amg::terms::Terms;
use crate::backend::{Array, Blocks, Buffer, Executor, Shape, Transfer};
use crate::scalar::ScalarType;
use crate::sparse::check_size;
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

pub(super) struct Galerkin {
    /// That of R A P, with every diagonal block.
    pub pattern: Arc<Pattern>,
    /// The size of its blocks.
    pub n: usize,
    r: Buffer,
    p: Buffer,
    /// Whether the entries of R and P are real numbers that act on whole blocks.
    has_weights: bool,
    ap: Terms,
    rap: Terms,
    /// The list of a copy of one number to the diagonal entries of the null unknowns.
    null: Vec<[u32; 2]>,
}

impl Galerkin {
    /// For an A of n×n blocks on this pattern. `scalar` is in double precision.
    pub fn new(
        executor: &Executor,
        scalar: ScalarType,
        (a, n): (&Pattern, usize),
        FrozenTransfer { exact: [r, p], null, .. }: &FrozenTransfer,
    ) -> Result<Self> {
        let has_weights = p.block_shape == (1, 1);
        let k = if has_weights { n } else { p.block_shape.1 };
        let form = |rows: usize| match has_weights {
            true => (Shape { rows: 1, inner: 1, columns: n * n * scalar.parts() }, f64::TYPE),
            false => (Shape { rows, inner: n, columns: k }, scalar),
        };
        let (between, starts, mut factors) = symbolic_product(a, p.pattern(), false)?;
        if has_weights {
            factors.reverse();
        }
        let ap = Terms::new(executor, form(n), starts, factors)?;
        let (pattern, starts, factors) = symbolic_product(r.pattern(), &between, true)?;
        let rap = Terms::new(executor, form(k), starts, factors)?;

        check_size(0, 0, pattern.blocks() * k * k * scalar.parts())?;
        let null = null.iter().filter_map(|&c| {
            let (node, i) = (c as usize / k, c as usize % k);
            Some([0, ((pattern.find(node, node)? * k + i) * k * scalar.parts() + i) as u32])
        });
        let null = memory::collect(null, PURPOSE)?;
        let upload = |matrix: &BsrMatrix| executor.upload(matrix.values(), matrix.block_shape, form(n).1);
        Ok(Self {
            pattern: Arc::new(pattern),
            n: k,
            r: upload(r)?,
            p: upload(p)?,
            has_weights,
            ap,
            rap,
            null,
        })
    }

    /// The coarse values for those of A. Null unknowns get `largest` added to their diagonal.
    pub fn coarse(&self, executor: &Executor, a: &Buffer, largest: f64) -> Result<Buffer> {
        let ap = if self.has_weights { self.ap.product(&self.p, a) } else { self.ap.product(a, &self.p) }?;
        let coarse = self.rap.product(&self.r, &ap)?;
        let (largest, numbers) = ([largest], Array::native(&coarse, f64::TYPE, (1, 1)));
        let copy = Transfer::new(Array::of(&largest, (1, 1)), numbers, (1, 1), Blocks::Listed(&self.null));
        executor.copy(&Transfer { add: true, ..copy })?;
        Ok(coarse)
    }
}

/// The sorted pattern of a product, if asked with every diagonal block, and its [`Terms`].
fn symbolic_product(
    left: &Pattern,
    right: &Pattern,
    with_diagonal: bool,
) -> Result<(Pattern, Vec<usize>, [Vec<u32>; 2])> {
    let total = left.indices().iter().map(|&k| right.span(k as usize).len()).sum();
    check_size(0, 0, total)?;
    let mut factors = [memory::zeroed::<u32>(total, PURPOSE)?, memory::zeroed(total, PURPOSE)?];
    let (mut row_starts, mut columns) = (memory::zeroed(left.rows() + 1, PURPOSE)?, Vec::new());
    // For each column of the present row, first the number of its terms and then the place of the next.
    let (mut places, mut starts) = (memory::zeroed::<usize>(right.columns(), PURPOSE)?, vec![0]);
    for i in 0..left.rows() {
        let terms = || {
            left.span(i)
                .flat_map(|l| right.span(left.indices()[l] as usize).map(move |r| [l as u32, r as u32]))
        };
        let column = |[_, r]: [u32; 2]| right.indices()[r as usize] as usize;
        for j in terms().map(column) {
            if places[j] == 0 {
                memory::push(&mut columns, j as u32, PURPOSE)?;
            }
            places[j] += 1;
        }
        if with_diagonal && places[i] == 0 {
            memory::push(&mut columns, i as u32, PURPOSE)?;
        }
        let row = &mut columns[row_starts[i]..];
        row.sort_unstable();
        for &j in &*row {
            let start = starts[starts.len() - 1];
            memory::push(&mut starts, start + std::mem::replace(&mut places[j as usize], start), PURPOSE)?;
        }
        terms().for_each(|term| {
            let place = &mut places[column(term)];
            [factors[0][*place], factors[1][*place]] = term;
            *place += 1;
        });
        row.iter().for_each(|&j| places[j as usize] = 0);
        row_starts[i + 1] = columns.len();
    }
    check_size(0, 0, columns.len())?;
    Ok((Pattern::from_parts(right.columns(), row_starts, columns), starts, factors))
}
