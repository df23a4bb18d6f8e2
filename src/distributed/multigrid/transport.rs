//! Moves rows of host matrices between ranks. All of it is collective.

use super::frame::Frame;
use super::team::Team;
use crate::amg::PURPOSE;
use crate::distributed::fetch::Route;
use crate::distributed::ownership::Ownership;
use crate::sparse::{RowBuilder, check_size};
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

/// Sends rank `r` the rows `lists[r]`. Returns the rows that arrive, in the order of the ranks.
fn deal_rows<T: Scalar>(team: &Team, matrix: &BsrMatrix<T>, lists: &[&[u32]]) -> Result<BsrMatrix<T>> {
    let (pattern, area) = (matrix.pattern(), matrix.block_shape.0 * matrix.block_shape.1);
    let (mut lengths, mut indices, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for &row in lists.iter().copied().flatten() {
        let span = pattern.span(row as usize);
        memory::push(&mut lengths, span.len() as u32, PURPOSE)?;
        memory::extend(&mut indices, pattern.row(row as usize).iter().copied(), PURPOSE)?;
        memory::extend(&mut values, matrix.row_values(row as usize).iter().copied(), PURPOSE)?;
    }
    let blocks = |list: &&[u32]| list.iter().map(|&row| pattern.span(row as usize).len()).sum::<usize>();
    let lengths = team.deal(&lengths, &Vec::from_iter(lists.iter().map(|list| list.len())))?;
    let indices = team.deal(&indices, &Vec::from_iter(lists.iter().map(blocks)))?;
    let values = team.deal(&values, &Vec::from_iter(lists.iter().map(|list| blocks(list) * area)))?;
    check_size(lengths.len(), pattern.columns(), indices.len())?;
    let mut starts = memory::zeroed(lengths.len() + 1, PURPOSE)?;
    (0..lengths.len()).for_each(|row| starts[row + 1] = starts[row] + lengths[row] as usize);
    Ok(BsrMatrix::from_parts(
        Pattern::from_parts(pattern.columns(), starts, indices),
        matrix.block_shape,
        values,
    ))
}

/// These ascending rows of a matrix, of which each rank has its `own`.
pub(super) fn fetch_rows<T: Scalar>(
    team: &Team,
    ownership: &Ownership,
    own: &BsrMatrix<T>,
    wanted: &[u32],
) -> Result<BsrMatrix<T>> {
    let route = Route::plan(team.meet()?, &ownership.by_owner(wanted))?;
    let asked = memory::collect(route.packing.iter().map(|&[row, _]| row), PURPOSE)?;
    let (mut lists, mut rest) = (vec![&asked[..0]; team.ranks.size()], &asked[..]);
    route.sends.iter().for_each(|&(rank, count)| lists[rank] = rest.split_off(..count).unwrap_or_default());
    deal_rows(team, own, &lists)
}

/// The rows of a table for the nodes of a frame. Each rank has `width` values for each of its own.
pub(super) fn fetch_table(
    team: &Team,
    ownership: &Ownership,
    (own, width): (&[f64], usize),
    frame: &Frame,
) -> Result<Vec<f64>> {
    let own = BsrMatrix::from_parts(
        Pattern::full(own.len() / width, 1)?,
        (1, width),
        memory::copied(own, PURPOSE)?,
    );
    let ghosts = fetch_rows(team, ownership, &own, &frame.ghosts)?;
    let (below, above) = ghosts.values.split_at(frame.own().start * width);
    memory::collect(below.iter().chain(own.values()).chain(above).copied(), PURPOSE)
}

/// The own rows of a matrix with global columns, and those of some ghosts.
pub(super) struct Fetched<'a, T> {
    own: &'a BsrMatrix<T>,
    /// Has just those ghosts.
    frame: &'a Frame,
    foreign: BsrMatrix<T>,
}

impl<'a, T: Scalar> Fetched<'a, T> {
    pub fn new(team: &Team, ownership: &Ownership, own: &'a BsrMatrix<T>, frame: &'a Frame) -> Result<Self> {
        Ok(Self { own, frame, foreign: fetch_rows(team, ownership, own, &frame.ghosts)? })
    }

    /// The frame of its columns, which have these owners.
    pub fn columns(&self, ownership: &Ownership) -> Result<Frame> {
        Frame::around(ownership.own(), [self.own.pattern.indices(), self.foreign.pattern.indices()])
    }

    /// As one matrix between two frames. `fill` makes the rows that were not fetched.
    pub fn framed(
        &self,
        [rows, columns]: [&Frame; 2],
        fill: impl Fn(usize, &mut RowBuilder<T>),
    ) -> Result<BsrMatrix<T>> {
        let mut framed = RowBuilder::new(self.own.block_shape);
        framed.reserve(self.own.pattern.blocks() + self.foreign.pattern.blocks() + rows.ghosts.len());
        for i in 0..rows.len() {
            let node = rows.node(i);
            let source = match self.frame.locate(node) {
                Ok(own) => Some((self.own, own)),
                Err(ghost) => {
                    (self.frame.ghosts.get(ghost) == Some(&(node as u32))).then_some((&self.foreign, ghost))
                }
            };
            match source {
                Some((matrix, row)) => {
                    let places = matrix.pattern.row(row).iter().map(|&j| columns.place(j as usize) as u32);
                    framed.push_blocks(places, matrix.row_values(row));
                }
                None => fill(i, &mut framed),
            }
            framed.end_row()?;
        }
        framed.finish(columns.len())
    }
}

/// The own rows of the sum of all ranks' `terms`, each of which has a row for each node of its `frame`, and global
/// columns. The rows come sorted.
pub(super) fn sum_at_owners<T: Scalar>(
    team: &Team,
    ownership: &Ownership,
    frame: &Frame,
    terms: &BsrMatrix<T>,
) -> Result<BsrMatrix<T>> {
    let numbers = ownership.by_owner(&frame.ghosts);
    let places =
        memory::collect((0..frame.ghosts.len()).map(|ghost| frame.place_of_ghost(ghost) as u32), PURPOSE)?;
    let (lengths, mut rest) = (Vec::from_iter(numbers.iter().map(Vec::len)), &places[..]);
    let lists = Vec::from_iter(lengths.iter().filter_map(|&length| rest.split_off(..length)));
    let foreign = deal_rows(team, terms, &lists)?;
    let targets = team.deal(&memory::collect(numbers.into_iter().flatten(), PURPOSE)?, &lengths)?;
    let own = frame.own();
    let sources = Pattern::one_a_row(own.len(), targets)?.transposed()?.0;
    let columns = Frame::around(
        0..0,
        [foreign.pattern.indices()].into_iter().chain(
            (0..own.len()).filter(|&i| !sources.row(i).is_empty()).map(|i| terms.pattern.row(own.start + i)),
        ),
    )?;
    let size = (own.len(), columns.len());
    let summed = team.context.summed_rows(size, terms.block_shape, |i, sums, row| {
        if sources.row(i).is_empty() {
            return;
        }
        let others = sources.row(i).iter().flat_map(|&source| foreign.blocks(source as usize));
        for (j, block) in terms.blocks(own.start + i).chain(others) {
            sums.block(columns.place(j)).iter_mut().zip(block).for_each(|(sum, &value)| *sum += value);
        }
        sums.sort();
        sums.move_to(row);
    })?;
    team.context.rows((own.len(), terms.columns()), terms.block_shape, |i, row| match sources.row(i) {
        [] => {
            row.push_blocks(terms.pattern.row(own.start + i).iter().copied(), terms.row_values(own.start + i))
        }
        _ => summed.blocks(i).for_each(|(j, block)| row.push_block(columns.node(j) as u32, block)),
    })
}
