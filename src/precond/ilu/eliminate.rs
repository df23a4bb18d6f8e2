//! The factorisation of one subdomain, row by row (Saad, Iterative Methods, chapter 10).

use super::stone::Stone;
use super::work::{ABSENT, Work};
use crate::precond::{Ilu, PURPOSE};
use crate::sparse::{RowBuilder, block};
use crate::{BsrMatrix, Error, Pattern, Result, Scalar, memory};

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
    let (mut work, pattern) = (Work::new(a.rows(), area)?, filled.unwrap_or(a.pattern()));
    let mut stone =
        (options.relaxation > 0.0).then(|| Stone::new(options.relaxation, pattern, n)).transpose()?;
    let mut factors = Ldu { inverses: memory::reserved(a.rows() * area, PURPOSE)?, ..Ldu::new(n) };
    let mut held = memory::zeroed(area, PURPOSE)?;
    let (mut sides, mut stored) = ([Vec::new(), Vec::new()], 0);
    for i in 0..a.rows() {
        let (span, own) = (a.pattern.span(i), a.pattern.row(i));
        pattern.row(i).iter().try_for_each(|&column| work.open(column as usize))?;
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
            if let Some(stone) = &mut stone {
                stone.compensate((i, k), &factors.upper, &mut work, &mut held);
            }
            work.subtract(&held, (&factors.upper, k), n, floor.is_some())?;
        }
        if !work.has(i) {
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
        if let Some((floor, factor)) = floor.zip(options.fill_factor) {
            // A row may use what those before it have left, since most of the fill comes last.
            before.append(after);
            work.select(before, floor, ((factor * span.end as f64) as usize).saturating_sub(stored + 1));
            stored += before.len() + 1;
            after.extend(before.drain(before.partition_point(|&column| column < i)..));
        } else if let Some(floor) = floor {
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
