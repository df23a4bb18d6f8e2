//! The factorisation of one subdomain, row by row (Saad, Iterative Methods, chapter 10).

use crate::precond::host::{Rows, grow};
use crate::precond::{Ilu, dense};
use crate::{Error, Pattern, Result, Scalar};

const ABSENT: usize = usize::MAX;
/// Each round halves the logarithms of the rows' and the columns' sizes.
const RUIZ_ROUNDS: usize = 10;
/// A pivot under this many rounding errors of A's own diagonal has been lost to cancellation.
const CANCELLED: f64 = 16.0;

/// L and U without their unit diagonals, and the blocks of D⁻¹.
pub(super) struct Factors<T> {
    pub lower: Rows<T>,
    pub inverses: Vec<T>,
    pub upper: Rows<T>,
}

impl<T: Scalar> Factors<T> {
    pub fn new(n: usize) -> Self {
        Self { lower: Rows::new(n), inverses: Vec::new(), upper: Rows::new(n) }
    }

    pub fn append(&mut self, other: Self) -> Result<()> {
        self.inverses.extend(other.inverses);
        self.lower.append(other.lower)?;
        self.upper.append(other.upper)
    }
}

/// Scales rows and columns until the largest entry of each is near one (Ruiz 2001), and returns the factors.
pub(super) fn equilibrate<T: Scalar>(a: &mut Rows<T>) -> [Vec<f64>; 2] {
    let (n, order) = (a.n, (a.starts.len() - 1) * a.n);
    let mut scales = [vec![1.0; order], vec![1.0; order]];
    let mut each_entry = |visit: &mut dyn FnMut(usize, usize, &mut T)| {
        let mut values = a.values.iter_mut();
        for (row, span) in a.starts.windows(2).enumerate() {
            for &column in &a.indices[span[0]..span[1]] {
                for (k, value) in values.by_ref().take(n * n).enumerate() {
                    visit(row * n + k / n, column as usize * n + k % n, value);
                }
            }
        }
    };
    for _ in 0..RUIZ_ROUNDS {
        let mut sizes = [vec![0f64; order], vec![0f64; order]];
        each_entry(&mut |i, j, value| {
            let size = dense::size(*value) * scales[0][i] * scales[1][j];
            (sizes[0][i], sizes[1][j]) = (sizes[0][i].max(size), sizes[1][j].max(size));
        });
        if sizes.iter().flatten().all(|size| *size == 0.0 || (0.7..1.4).contains(size)) {
            break;
        }
        let pairs = scales.iter_mut().flatten().zip(sizes.iter().flatten());
        pairs.filter(|(_, size)| size.is_normal()).for_each(|(scale, size)| *scale /= size.sqrt());
    }
    each_entry(&mut |i, j, value| *value *= T::from_real(scales[0][i] * scales[1][j]));
    scales
}

/// The positions of ILU(k): fill has the sum of its parents' levels plus one, and A's entries have none.
pub(super) fn fill_pattern<T>(a: &Rows<T>, most: usize) -> Result<Pattern> {
    let order = a.starts.len() - 1;
    let (mut starts, mut indices, mut levels) = (vec![0], Vec::<u32>::new(), Vec::<u32>::new());
    let (mut uppers, mut level_of, mut row) = (Vec::<usize>::new(), vec![ABSENT; order], Vec::new());
    for i in 0..order {
        row.extend(a.indices[a.starts[i]..a.starts[i + 1]].iter().map(|&column| column as usize));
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
        grow(&mut indices, row.len())?;
        grow(&mut levels, row.len())?;
        for column in row.drain(..) {
            indices.push(column as u32);
            levels.push(std::mem::replace(&mut level_of[column], ABSENT) as u32);
        }
        starts.push(indices.len());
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
    fn open(&mut self, column: usize) {
        self.places[column] = self.values.len();
        self.values.resize(self.values.len() + self.area, T::ZERO);
        match self.columns.last() {
            Some(&last) if last > column => {
                self.columns.insert(self.columns.partition_point(|&other| other < column), column)
            }
            _ => self.columns.push(column),
        }
    }

    #[inline]
    fn block(&mut self, column: usize) -> &mut [T] {
        &mut self.values[self.places[column]..][..self.area]
    }

    /// Leaves of these columns the `most` largest that exceed `floor`, in their order.
    fn select(&mut self, columns: &mut Vec<usize>, floor: f64, most: usize) {
        let sized = columns.drain(..).map(|column| (dense::norm(self.block(column)), column));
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

/// Factors on the pattern `filled`, or on A's own; with a drop tolerance, on whatever proves large enough.
/// `fail` makes the error about a row's diagonal.
pub(super) fn factor<T: Scalar>(
    a: &Rows<T>,
    filled: Option<&Pattern>,
    options: &Ilu,
    epsilon: f64,
    fail: &dyn Fn(usize, &str) -> Error,
) -> Result<Factors<T>> {
    let (n, area, order) = (a.n, a.n * a.n, a.starts.len() - 1);
    let mut work = Work { area, columns: Vec::new(), places: vec![ABSENT; order], values: Vec::new() };
    let (mut factors, mut held, mut sides) = (Factors::new(n), vec![T::ZERO; area], [Vec::new(), Vec::new()]);
    for i in 0..order {
        let span = a.starts[i]..a.starts[i + 1];
        let own = &a.indices[span.clone()];
        filled.map_or(own, |filled| filled.row(i)).iter().for_each(|&column| work.open(column as usize));
        a.row(i).for_each(|(column, block)| work.block(column).copy_from_slice(block));
        let floor = (options.drop_tolerance)
            .map(|drop| drop * dense::norm(&a.values[span.start * area..span.end * area]));

        // w −= w_k U_k, for each k in turn. What stays in w_k is an entry of L D.
        let mut next = 0;
        while let Some(&k) = work.columns.get(next).filter(|&&k| k < i) {
            next += 1;
            held.copy_from_slice(work.block(k));
            if floor.is_some_and(|floor| dense::norm(&held) <= floor) {
                continue;
            }
            for (column, block) in factors.upper.row(k) {
                match work.places[column] {
                    ABSENT if floor.is_none() => continue,
                    ABSENT => work.open(column),
                    _ => {}
                }
                dense::multiply_add(n, -1.0, &held, block, work.block(column));
            }
        }
        if work.places[i] == ABSENT {
            return Err(fail(i, "is missing, and the incomplete LU needs it"));
        }
        if !dense::largest(&work.values).is_finite() {
            return Err(fail(i, "is where the incomplete LU overflows"));
        }

        // A pivot that the elimination has wiped out gives way to A's own.
        let diagonal = a.row(i).find(|&(column, _)| column == i).map(|(_, block)| block);
        held.copy_from_slice(work.block(i));
        let lost = dense::largest(&held) <= CANCELLED * epsilon * diagonal.map_or(0.0, dense::largest);
        if lost || !dense::invert(n, &mut held) {
            diagonal.inspect(|diagonal| held.copy_from_slice(diagonal));
            if diagonal.is_none() || !dense::invert(n, &mut held) {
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
            factors.lower.push_product(k, 1.0, work.block(k), &factors.inverses[k * area..][..area])?;
        }
        after.drain(..).try_for_each(|j| factors.upper.push_product(j, 1.0, &held, work.block(j)))?;
        factors.lower.end_row();
        factors.upper.end_row();
        work.clear();
    }
    Ok(factors)
}
