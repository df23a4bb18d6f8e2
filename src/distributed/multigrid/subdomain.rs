//! What a rank sees of a level: its own rows, and the ghosts around them.

use bytemuck::Pod;

use super::frame::{Frame, renumbered};
use super::team::Team;
use super::transport::Fetched;
use crate::amg::PURPOSE;
use crate::distributed::fetch::Route;
use crate::distributed::ownership::Ownership;
use crate::sparse::{MatrixRef, SetupContext, block, noise, numbered};
use crate::{BsrMatrix, Result, Scalar, memory};

/// Two layers of ghosts, of which the first has its rows. That is all that strength, interpolation and
/// smoothers read for an own row, so the serial ones give it what they would on the whole matrix.
pub(super) struct Subdomain {
    pub ownership: Ownership,
    /// With the first layer.
    pub near: Frame,
    /// With both.
    pub frame: Frame,
    route: Route,
}

impl Subdomain {
    /// For these own rows with global columns. Also returns the square matrix on the frame, in which the second
    /// layer has rows of the identity. Collective.
    pub fn new<T: Scalar>(
        team: &Team,
        ownership: Ownership,
        own: MatrixRef<T>,
    ) -> Result<(Self, BsrMatrix<T>)> {
        let near = Frame::around(ownership.own(), [own.pattern.indices()])?;
        let fetched = Fetched::new(team, &ownership, &own, &near)?;
        // A ghost whose diagonal is missing is still among the columns of an own row.
        let (frame, n) = (fetched.columns(&ownership)?, own.block_shape.0);
        let a = fetched.framed([&frame, &frame], |i, row| {
            row.push_with(i as u32, |block| {
                block.iter_mut().step_by(n + 1).for_each(|value| *value = T::ONE)
            });
        })?;
        let route = Route::plan(team.meet()?, &ownership.by_owner(&frame.ghosts))?;
        Ok((Self { ownership, near, frame, route }, a))
    }

    /// The ranks that own some of its ghosts, or have some of its nodes for ghosts.
    pub fn neighbours(&self) -> impl Iterator<Item = usize> {
        self.route.sends.iter().chain(&self.route.receives).map(|&(rank, _)| rank)
    }

    /// Extends a table with `width` values for each own node to the frame. Collective.
    pub fn spread<V: Pod>(&self, team: &Team, own: &[V], width: usize) -> Result<Vec<V>> {
        let mut lengths = vec![0; team.ranks.size()];
        self.route.sends.iter().for_each(|&(rank, count)| lengths[rank] = count * width);
        let asked = self.route.packing.iter().flat_map(|&[node, _]| &own[node as usize * width..][..width]);
        let ghosts = team.deal(&memory::collect(asked.copied(), PURPOSE)?, &lengths)?;
        let (below, above) = ghosts.split_at(self.frame.own().start * width);
        memory::collect(below.iter().chain(own).chain(above).copied(), PURPOSE)
    }

    /// Extends the own rows of a matrix, whose global columns have these `owners`, to the first layer. Returns it
    /// with a row for each node of the frame, and the frame of its columns. Collective.
    pub fn widen(&self, team: &Team, own: &BsrMatrix, owners: &Ownership) -> Result<(BsrMatrix, Frame)> {
        let fetched = Fetched::new(team, &self.ownership, own, &self.near)?;
        let columns = fetched.columns(owners)?;
        Ok((fetched.framed([&self.frame, &columns], |_, _| ())?, columns))
    }

    /// The own rows of a square matrix on the frame, with global columns.
    pub fn own_rows<T: Scalar>(&self, a: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
        renumbered(a, self.frame.own(), self.ownership.total(), |j| self.frame.node(j))
    }

    /// The own rows and columns of a square matrix on the frame.
    pub fn own_block<T: Scalar>(&self, context: &SetupContext, a: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
        let own = self.frame.own();
        let rows = memory::collect(own.start as u32..own.end as u32, PURPOSE)?;
        a.part(context, &rows, &numbered((0..a.rows()).map(|i| own.contains(&i)))?)
    }

    /// Whether each entry of the whole matrix is `image` of its mirror entry, but for rounding. It compares the
    /// two matrices on a random vector, which takes no search. Collective.
    pub fn mirrors<T: Scalar>(&self, team: &Team, a: &BsrMatrix<T>, image: impl Fn(T) -> T) -> Result<bool> {
        let (n, own) = (a.block_shape.0, self.frame.own());
        let x = team.context.list(a.unknowns(), |i| T::from_real(1.0 + noise(i)))?;
        let (mut differences, mut sizes) =
            (memory::zeroed::<T>(x.len(), PURPOSE)?, memory::zeroed::<f64>(x.len(), PURPOSE)?);
        for i in 0..x.len() {
            let (mut sum, mut size) = (T::ZERO, 0.0);
            let mut add = |(j, value): (usize, T)| {
                (sum, size) = (sum + value * x[j], size + block::size(value));
                differences[j] -= image(value) * x[i];
            };
            if n == 1 {
                a.row(i).for_each(&mut add)
            } else {
                a.scalars(i).for_each(&mut add)
            }
            (differences[i], sizes[i]) = (differences[i] + sum, size);
        }
        Ok(!team.any((own.start * n..own.end * n).any(|i| differences[i].magnitude() > 1e-6 * sizes[i]))?)
    }

    /// The couplings of a square matrix on the frame that have an own node at either end, and its diagonal.
    pub fn mirrored_part<T: Scalar>(&self, context: &SetupContext, a: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
        let own = self.frame.own();
        a.filtered(context, |i, j| i == j || own.contains(&i) || own.contains(&j))
    }
}
