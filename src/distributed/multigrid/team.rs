//! The messages of a set-up, which any rank may leave with an error between any two of them.
//!
//! Every exchange starts with an agreement. A rank that has failed takes part in the next one, wherever the others
//! make it, and all stop there.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;

use crate::amg::PURPOSE;
use crate::distributed::communicator::Reduce;
use crate::distributed::ownership::Ownership;
use crate::distributed::ranks::{Ranks, Span};
use crate::sparse::SetupContext;
use crate::{Result, memory};

/// All of its methods are collective.
pub(super) struct Team<'a> {
    pub ranks: &'a Ranks,
    pub context: &'a SetupContext<'a>,
    /// Whether the error on its way out is one that all ranks have.
    is_common: AtomicBool,
}

impl<'a> Team<'a> {
    /// Runs `work` so that it fails on all ranks or on none.
    pub fn run<R>(
        ranks: &'a Ranks,
        context: &'a SetupContext<'a>,
        work: impl FnOnce(&Self) -> Result<R>,
    ) -> Result<R> {
        let team = Self { ranks, context, is_common: AtomicBool::new(false) };
        let outcome = work(&team);
        if team.is_common.into_inner() { outcome } else { ranks.agree(outcome) }
    }

    /// Passes on the outcome of an agreement.
    pub fn agreed<R>(&self, outcome: Result<R>) -> Result<R> {
        outcome.inspect_err(|_| self.is_common.store(true, Relaxed))
    }

    /// Returns once all ranks are here. The next step must be a message, with nothing before it that can fail.
    pub fn meet(&self) -> Result<&'a Ranks> {
        self.compare([]).map(|[]| self.ranks)
    }

    pub fn compare<const COUNT: usize>(&self, facts: [f64; COUNT]) -> Result<[Span; COUNT]> {
        self.agreed(self.ranks.compare(Ok(((), facts)))).map(|((), spans)| spans)
    }

    /// Whether it holds on any rank.
    pub fn any(&self, holds: bool) -> Result<bool> {
        self.compare([f64::from(holds)]).map(|[span]| span.most > 0.0)
    }

    pub fn sum<Values: AsMut<[f64]>>(&self, mut values: Values) -> Result<Values> {
        self.meet()?.all_reduce(values.as_mut(), Reduce::Sum).map(|()| values)
    }

    /// Whether it holds on the ranks that have most of the rows, of which this one has so many.
    pub fn mostly(&self, holds: bool, rows: usize) -> Result<bool> {
        self.sum([if holds { rows as f64 } else { -(rows as f64) }]).map(|[lead]| lead > 0.0)
    }

    pub fn ownership(&self, rows: usize) -> Result<Ownership> {
        Ownership::new(self.meet()?, rows)
    }

    /// Sends `items` in pieces of these lengths to the ranks in turn. Returns what arrives, in the order of the ranks.
    pub fn deal<V: Pod>(&self, items: &[V], lengths: &[usize]) -> Result<Vec<V>> {
        let counts = self.meet()?.swap_counts(lengths.iter().copied())?;
        let mut received = memory::zeroed(counts.iter().sum::<u64>() as usize, PURPOSE)?;
        let (mut unsent, mut unfilled) = (items, &mut received[..]);
        let sends = lengths.iter().filter_map(|&length| unsent.split_off(..length));
        let receives = counts.iter().filter_map(|&count| unfilled.split_off_mut(..count as usize));
        self.meet()?.exchange(
            sends.map(bytemuck::cast_slice).enumerate().collect(),
            receives.map(bytemuck::cast_slice_mut).enumerate().collect(),
            &mut || (),
        )?;
        Ok(received)
    }

    /// Hands a table with `width` values a row from its old owners to the new ones.
    pub fn hand_over<V: Pod>(
        &self,
        table: &[V],
        width: usize,
        [old, new]: [&Ownership; 2],
    ) -> Result<Vec<V>> {
        let own = old.own();
        let shared =
            new.ranges().map(|range| range.end.min(own.end).saturating_sub(range.start.max(own.start)));
        self.deal(table, &Vec::from_iter(shared.map(|rows| rows * width)))
    }
}
