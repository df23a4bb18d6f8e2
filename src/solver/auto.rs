//! What `auto` tries before it factors, and when it gives up on each.

use crate::Method::{self, Bicgstab, Cg, Gmres, Tfqmr};
use crate::Result;
use crate::krylov::{Outlook, RateMonitor};
use crate::operator::System;

/// Blocks of this size are those of a multiple-scattering problem, which point preconditioners can ruin.
const LARGE_BLOCK: usize = 4;
/// Ordering a larger view takes as long as many iterations, so it waits until those have been spent.
const QUICKLY_ORDERED: usize = 20_000;
const ITERATIONS_BEFORE_ORDERING: usize = 50;
/// The products that even an easy problem takes for each digit.
const STEPS_PER_DIGIT: f64 = 4.5;
/// The share of a direct solve's cost that goes on finding out whether iterating is cheaper.
const PROBE: f64 = 0.1;
/// Where the other choice is only another Krylov method, a plateau is given this long.
const LONG_GRACE: usize = 300;
/// The iterations left over for the direct method when `maxiter` is short.
pub(super) const RESERVE: usize = 6;

/// A preconditioner, and the methods to try with it in turn.
#[derive(Clone)]
pub(super) struct Stage {
    pub preconditioner: Choice,
    pub methods: Vec<Method>,
    /// In products with A.
    iteration_cost: f64,
    setup_cost: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    None,
    /// The user's, or the operator's.
    Given,
    Own(&'static str),
}

impl Stage {
    fn new(preconditioner: Choice, methods: &[Method], iteration_cost: f64, setup_cost: f64) -> Self {
        Self { preconditioner, methods: methods.to_vec(), iteration_cost, setup_cost }
    }
}

/// `is_given` says whether the options name a preconditioner.
pub(super) fn stages(system: &System, is_given: bool) -> Result<Vec<Stage>> {
    let plain = Stage::new(Choice::None, &[Tfqmr], 2.0, 0.0);
    let with_given = |methods: &[Method]| Stage::new(Choice::Given, methods, 4.0, 0.0);
    let Some(a) = &system.matrix else {
        // GMRES takes the fewest reductions.
        return Ok(match system.executor.has_all_reduce() {
            true => vec![with_given(&[Gmres]), plain],
            false => vec![with_given(&[Tfqmr, Gmres])],
        });
    };
    if system.stack.rows.is_some() || system.block_size >= LARGE_BLOCK {
        return Ok(match is_given {
            true => vec![with_given(&[Tfqmr, Gmres])],
            false => vec![plain, Stage::new(Choice::Own("ilu"), &[Gmres], 3.0, 5.0)],
        });
    }
    let survey = a.survey()?;
    let with_cg = |methods: &[Method]| [if survey.hermitian { &[Cg][..] } else { &[] }, methods].concat();
    if is_given {
        return Ok(vec![with_given(&with_cg(&[Gmres, Tfqmr]))]);
    }
    let multigrid = Stage::new(Choice::Own("amg"), &with_cg(&[Gmres]), 4.0, 60.0);
    let incomplete = Stage::new(Choice::Own("ilu"), &with_cg(&[Bicgstab]), 4.0, 20.0);
    let threshold = Stage::new(Choice::Own("ilut"), &[Gmres], 6.0, 300.0);
    Ok([multigrid, incomplete, threshold, plain].into_iter().skip(usize::from(!survey.elliptic)).collect())
}

/// The direct method, as what iterating has to beat.
pub(super) struct Rival<'a> {
    /// Finds its cost in products with A, which takes an ordering. `None` if it does not compete.
    pub price: Option<&'a mut dyn FnMut() -> f64>,
    pub known: Option<f64>,
    /// Whether it takes over from the last stage, cheaper or not.
    pub is_last_resort: bool,
    pub maxiter: usize,
}

impl Rival<'_> {
    /// Infinite while it is not known, unless it is `wanted` now.
    fn cost(&mut self, wanted: bool) -> f64 {
        if let Some(price) = self.price.take_if(|_| wanted) {
            self.known = Some(price());
        }
        self.known.unwrap_or(f64::INFINITY)
    }

    pub fn is_at_hand(&self) -> bool {
        self.known.is_some_and(f64::is_finite)
    }

    /// Whether stage `index` would cost more even if it quickly gained these digits, in each of these batches.
    pub fn beats(
        &mut self,
        system: &System,
        (index, stage): (usize, &Stage),
        digits: f64,
        batches: usize,
    ) -> bool {
        // With factors at hand, a scattering problem is not worth a second try, nor a few iterations a first.
        let is_second_try =
            index > 0 && stage.preconditioner != Choice::None && system.block_size >= LARGE_BLOCK;
        let least = match is_second_try || self.maxiter < 2 * RESERVE {
            true => f64::MAX,
            false => STEPS_PER_DIGIT * digits + stage.setup_cost / batches as f64,
        };
        self.cost(index > 0 || system.stack.views().all(|view| view.len() <= QUICKLY_ORDERED)) <= least
    }

    /// The iterations that are left before those kept for the direct method.
    pub fn spare(&self, iterations: usize) -> usize {
        let reserve = if self.is_last_resort { RESERVE.min(self.maxiter / 2) } else { 0 };
        self.maxiter.saturating_sub(iterations + reserve)
    }

    /// Whether a method of this stage should go on.
    pub fn allows(
        &mut self,
        monitor: &mut RateMonitor,
        outlook: &Outlook,
        stage: &Stage,
        is_last: bool,
    ) -> bool {
        let spare = self.spare(outlook.iterations);
        let budget = self.cost(monitor.spent() >= ITERATIONS_BEFORE_ORDERING) / stage.iteration_cost;
        if budget.is_finite() {
            let budget = budget.min(spare as f64);
            return monitor.allows(outlook, (PROBE * budget) as usize, budget);
        }
        let grace = LONG_GRACE.min(monitor.spent() + 1 + spare);
        let left = self.maxiter.saturating_sub(outlook.iterations) as f64;
        monitor.allows(outlook, grace, left) || is_last && (!self.is_last_resort || self.known.is_some())
    }
}
