//! The row that is being eliminated.

use crate::precond::PURPOSE;
use crate::sparse::{RowBuilder, block};
use crate::{Result, Scalar, memory};

pub(super) const ABSENT: usize = usize::MAX;

pub(super) struct Work<T> {
    area: usize,
    /// Ascending.
    pub columns: Vec<usize>,
    /// Where each column's block starts among the values.
    places: Vec<usize>,
    pub values: Vec<T>,
}

impl<T: Scalar> Work<T> {
    pub fn new(order: usize, area: usize) -> Result<Self> {
        let places = memory::filled(order, ABSENT, PURPOSE)?;
        Ok(Self { area, columns: Vec::new(), places, values: Vec::new() })
    }

    #[inline]
    pub fn has(&self, column: usize) -> bool {
        self.places[column] != ABSENT
    }

    /// Makes room for a column, with zeros.
    #[inline]
    pub fn open(&mut self, column: usize) -> Result<()> {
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
    pub fn block(&mut self, column: usize) -> &mut [T] {
        &mut self.values[self.places[column]..][..self.area]
    }

    /// Takes off `left` times row k of U. What falls on no open column is dropped, unless it `fills`.
    #[inline]
    pub fn subtract(
        &mut self,
        left: &[T],
        (upper, k): (&RowBuilder<T>, usize),
        n: usize,
        fills: bool,
    ) -> Result<()> {
        // Scalars stay in a register, since this loop is most of the time of ILUT.
        let scalar = (n == 1).then(|| left[0]);
        for (column, right) in upper.blocks(k) {
            if !self.has(column) {
                if !fills {
                    continue;
                }
                self.open(column)?;
            }
            match scalar {
                Some(left) => self.values[self.places[column]] += -left * right[0],
                None => block::add_product(self.block(column), -1.0, left, right, (n, n, n)),
            }
        }
        Ok(())
    }

    /// Leaves of these columns the `most` largest that exceed `floor`, in their order.
    pub fn select(&mut self, columns: &mut Vec<usize>, floor: f64, most: usize) {
        let mut size = |column: usize| block::frobenius_norm(self.block(column));
        columns.retain(|&column| size(column) > floor);
        if columns.len() > most {
            let mut sized = Vec::from_iter(columns.drain(..).map(|column| (size(column), column)));
            sized.select_nth_unstable_by(most, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            columns.extend(sized[..most].iter().map(|&(_, column)| column));
            columns.sort_unstable();
        }
    }

    pub fn clear(&mut self) {
        self.columns.drain(..).for_each(|column| self.places[column] = ABSENT);
        self.values.clear();
    }
}
