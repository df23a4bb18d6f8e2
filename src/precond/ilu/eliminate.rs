//! The factorisation of one subdomain, row by row (Saad, Iterative Methods, chapter 10).

use crate::precond::{Ilu, PURPOSE};
use crate::sparse::{RowBuilder, block};
use crate::{BsrMatrix, Error, Pattern, Result, Scalar, memory};

const ABSENT: usize = usize::MAX;

/// A pivot under this many rounding errors of A's own diagonal has been lost to cancellation.
const CANCELLED: f64 = 16.0;

/// L and U without their unit diagonals, and the blocks of D⁻¹.
pub(super) struct Ldu<T> {
    pub lower: RowBuilder<T>,
    pub inverses: Vec<T>,
    pub upper: RowBuilder<T>,
}

impl<T: Scalar> Ldu<T> {
    pub fn new(n: usize) -> Self {
        Self { lower: RowBuilder::new((n, n)), inverses: Vec::new(), upper: RowBuilder::new((n, n)) }
    }

    pub fn append(&mut self, other: Self) -> Result<()> {
        memory::extend(&mut self.inverses, other.inverses, PURPOSE)?;
        self.lower.append(other.lower)?;
        self.upper.append(other.upper)
    }
}

/// The positions of ILU(k): fill has the sum of its parents' levels plus one, and A's entries have none.
pub(super) fn fill_pattern(a: &Pattern, most: usize) -> Result<Pattern> {
    let order = a.rows();
    let mut starts = memory::zeroed(order + 1, PURPOSE)?;
    let mut uppers = memory::reserved::<usize>(order, PURPOSE)?;
    let mut level_of = memory::filled(order, ABSENT, PURPOSE)?;
    let mut row = memory::reserved(order, PURPOSE)?;
    let (mut indices, mut levels) = (Vec::<u32>::new(), Vec::<u32>::new());
    for i in 0..order {
        row.extend(a.row(i).iter().map(|&column| column as usize));
        row.iter().for_each(|&column| level_of[column] = 0);
        let mut next = 0;
        while let Some(&k) = row.get(next).filter(|&&k| k < i) {
            for entry in uppers[k]..starts[k + 1] {
                let (column, level) = (indices[entry] as usize, level_of[k] + levels[entry] as usize + 1);
                if level <= most {
                    if level_of[column] == ABSENT {
                        row.insert(row.partition_point(|&other| other < column), column);
                    }
                    level_of[column] = level_of[column].min(level);
                }
            }
            next += 1;
        }
        uppers.push(indices.len() + row.partition_point(|&column| column <= i));
        memory::grow(&mut indices, row.len(), PURPOSE)?;
        memory::grow(&mut levels, row.len(), PURPOSE)?;
        for column in row.drain(..) {
            indices.push(column as u32);
            levels.push(std::mem::replace(&mut level_of[column], ABSENT) as u32);
        }
        starts[i + 1] = indices.len();
    }
    crate::sparse::check_size(order, order, indices.len())?;
    Ok(Pattern::from_parts(order, starts, indices))
}

/// The row that is being eliminated.
struct Work<T> {
    area: usize,
    /// Ascending.
    columns: Vec<usize>,
    /// Where each column's block starts among the values.
    places: Vec<usize>,
    values: Vec<T>,
}

impl<T: Scalar> Work<T> {
    /// Makes room for a column, with zeros.
    #[inline]
    fn open(&mut self, column: usize) -> Result<()> {
        memory::grow(&mut self.values, self.area, PURPOSE)?;
        memory::grow(&mut self.columns, 1, PURPOSE)?;
        self.places[column] = self.values.len();
        self.values.resize(self.values.len() + self.area, T::ZERO);
        match self.columns.last() {
            Some(&last) if last > column => {
                self.columns.insert(self.columns.partition_point(|&other| other < column), column)
            }
            _ => self.columns.push(column),
        }
        Ok(())
    }

    #[inline]
    fn block(&mut self, column: usize) -> &mut [T] {
        &mut self.values[self.places[column]..][..self.area]
    }

    /// Leaves of these columns the `most` largest that exceed `floor`, in their order.
    fn select(&mut self, columns: &mut Vec<usize>, floor: f64, most: usize) {
        let sized = columns.drain(..).map(|column| (block::frobenius_norm(self.block(column)), column));
        let mut kept: Vec<_> = sized.filter(|&(size, _)| size > floor).collect();
        kept.sort_by(|a, b| b.0.total_cmp(&a.0));
        columns.extend(kept.iter().take(most).map(|&(_, column)| column));
        columns.sort_unstable();
    }

    fn clear(&mut self) {
        self.columns.drain(..).for_each(|column| self.places[column] = ABSENT);
        self.values.clear();
    }
}

/// Ldu on the pattern `filled`, or on A's own; with a drop tolerance, on whatever proves large enough.
/// `fail` makes the error about a row's diagonal.
pub(super) fn factor<T: Scalar>(
    a: &BsrMatrix<T>,
    filled: Option<&Pattern>,
    options: &Ilu,
    epsilon: f64,
    fail: &dyn Fn(usize, &str) -> Error,
) -> Result<Ldu<T>> {
    let (n, area) = (a.block_shape.0, a.block_shape.0.pow(2));
    let places = memory::filled(a.rows(), ABSENT, PURPOSE)?;
    let mut work = Work { area, columns: Vec::new(), places, values: Vec::new() };
    let mut factors = Ldu { inverses: memory::reserved(a.rows() * area, PURPOSE)?, ..Ldu::new(n) };
    let mut held = memory::zeroed(area, PURPOSE)?;
    let mut sides = [Vec::new(), Vec::new()];
    for i in 0..a.rows() {
        let (span, own) = (a.pattern.span(i), a.pattern.row(i));
        filled
            .map_or(own, |filled| filled.row(i))
            .iter()
            .try_for_each(|&column| work.open(column as usize))?;
        a.blocks(i).for_each(|(column, block)| work.block(column).copy_from_slice(block));
        let floor = (options.drop_tolerance)
            .map(|drop| drop * block::frobenius_norm(&a.values[span.start * area..span.end * area]));

        // w −= w_k U_k, for each k in turn. What stays in w_k is an entry of L D.
        let mut next = 0;
        while let Some(&k) = work.columns.get(next).filter(|&&k| k < i) {
            next += 1;
            held.copy_from_slice(work.block(k));
            if floor.is_some_and(|floor| block::frobenius_norm(&held) <= floor) {
                continue;
            }
            for (column, block) in factors.upper.blocks(k) {
                match work.places[column] {
                    ABSENT if floor.is_none() => continue,
                    ABSENT => work.open(column)?,
                    _ => {}
                }
                block::add_product(work.block(column), -1.0, &held, block, (n, n, n));
            }
        }
        if work.places[i] == ABSENT {
            return Err(fail(i, "is missing, and the incomplete LU needs it"));
        }
        if !block::largest(&work.values).is_finite() {
            return Err(fail(i, "is where the incomplete LU overflows"));
        }

        // A pivot that the elimination has wiped out gives way to A's own.
        let diagonal = a.blocks(i).find(|&(column, _)| column == i).map(|(_, block)| block);
        held.copy_from_slice(work.block(i));
        let lost = block::largest(&held) <= CANCELLED * epsilon * diagonal.map_or(0.0, block::largest);
        if lost || !block::invert(n, &mut held) {
            diagonal.inspect(|diagonal| held.copy_from_slice(diagonal));
            if diagonal.is_none() || !block::invert(n, &mut held) {
                let fault = if n == 1 { "zero" } else { "singular" };
                return Err(fail(i, &format!("is {fault}, and the incomplete LU finds no pivot there")));
            }
        }
        factors.inverses.extend_from_slice(&held);

        let [before, after] = &mut sides;
        before.extend(&work.columns[..next]);
        after.extend(&work.columns[next + 1..]);
        if let Some(floor) = floor {
            let count = own.partition_point(|&column| (column as usize) < i);
            work.select(before, floor, options.fill.saturating_add(count));
            work.select(
                after,
                floor,
                options.fill.saturating_add(own.len() - count - usize::from(diagonal.is_some())),
            );
        }
        for k in before.drain(..) {
            factors.lower.push_product(k as u32, 1.0, work.block(k), &factors.inverses[k * area..][..area]);
        }
        after.drain(..).for_each(|j| factors.upper.push_product(j as u32, 1.0, &held, work.block(j)));
        factors.lower.end_row()?;
        factors.upper.end_row()?;
        work.clear();
    }
    Ok(factors)
}
