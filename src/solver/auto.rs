//! What `auto` tries before it factors, and when it gives up on each. Costs count products with A.

use std::ops::RangeInclusive;

use super::cost::{Costs, Guess};
use super::spread::difficulty;
use crate::Method::{self, Bicgstab, Cg, Cocg, Gmres, Tfqmr};
use crate::Result;
use crate::krylov::{Outlook, RateMonitor};
use crate::sparse::Extent;

/// Full blocks of this size are those of a multiple-scattering problem, which point preconditioners can ruin.
const LARGE_BLOCK: usize = 4;
/// Those of which a sample is quick to take, and tells how hard the problem is.
const SCATTERING_BLOCKS: RangeInclusive<usize> = LARGE_BLOCK..=128;
/// A smaller graph tells too little of its shape, and is soon analysed.
const SMALL_GRAPH: usize = 1500;
/// The analysis waits until this many times its cost is at stake, or a guess favours factors.
const STAKE: f64 = 3.0;
/// The products that even an easy problem takes for each digit.
const STEPS_PER_DIGIT: f64 = 4.5;
/// The least [`difficulty`] of any problem.
const EASIEST: f64 = 0.4;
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
    iteration_cost: f64,
    setup_cost: f64,
    /// The share of the direct method's cost that its set-up may take: less, the more likely it is to lose.
    /// With zero it is only for matrices whose factors do not fit.
    odds: f64,
    /// Beyond this cost the next stage promises more.
    patience: f64,
    /// The products that it is expected to take for each digit, if A tells.
    steps_per_digit: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    None,
    /// The user's, or the operator's.
    Given,
    Own(&'static str),
}

impl Stage {
    fn new(preconditioner: Choice, methods: &[Method], iteration_cost: f64) -> Self {
        let methods = methods.to_vec();
        Self {
            preconditioner,
            methods,
            iteration_cost,
            setup_cost: 0.0,
            odds: 1.0,
            patience: f64::INFINITY,
            steps_per_digit: None,
        }
    }

    fn costing(self, setup_cost: f64, odds: f64) -> Self {
        Self { setup_cost, odds, ..self }
    }
}

/// Whether factors at this `price` beat any iteration for these digits, so that A needs no survey.
pub(super) fn is_plainly_direct(costs: &Costs, digits: f64, price: &mut dyn FnMut() -> f64) -> bool {
    let (rows, n) = (costs.system.stack.block_rows(), costs.system.block_size);
    let (rows, ease) = if SCATTERING_BLOCKS.contains(&n) { (rows * n, EASIEST) } else { (rows, 1.0) };
    rows < SMALL_GRAPH && price() <= ease * STEPS_PER_DIGIT * digits + costs.survey()
}

/// The stages in their order, and what is known of the direct method without an analysis.
#[derive(Clone)]
pub(super) struct Agenda {
    pub stages: Vec<Stage>,
    pub guess: Guess,
}

impl Agenda {
    /// Where the options name the circulant preconditioner.
    pub fn with_cells(costs: &Costs) -> Self {
        let circulant = Stage::new(Choice::Given, &[Tfqmr, Gmres], 3.5).costing(costs.circulant(), 1.0);
        Self { stages: vec![circulant, Stage::new(Choice::None, &[Tfqmr], 2.0)], guess: Guess::default() }
    }

    /// `is_given` says whether the options name a preconditioner, and `is_symmetric` what is known of an operator.
    pub fn new(costs: &Costs, is_given: bool, is_symmetric: bool) -> Result<Self> {
        let system = costs.system;
        let unguessed = |stages| Ok(Self { stages, guess: Guess::default() });
        let plain = Stage::new(Choice::None, &[Tfqmr], 2.0);
        let given = |methods: &[Method]| Stage::new(Choice::Given, methods, 4.0);
        let Some(a) = &system.matrix else {
            // GMRES takes the fewest reductions, unless symmetry allows a short recurrence.
            return unguessed(match system.executor.has_all_reduce() {
                true if is_symmetric => {
                    vec![given(&[if system.scalar.complex { Cocg } else { Cg }, Gmres]), plain]
                }
                true => vec![given(&[Gmres]), plain],
                false => vec![given(&[Tfqmr, Gmres])],
            });
        };
        let pattern = a.pattern();
        let incomplete = |methods: &[Method], odds| {
            Stage::new(Choice::Own("ilu"), methods, 4.0)
                .costing(costs.incomplete_factorisation(pattern), odds)
        };
        let is_large = system.block_size >= LARGE_BLOCK;
        let survey = system.stack.rows.is_none().then(|| a.survey()).transpose()?;
        let Some(survey) = survey.filter(|survey| !is_large || survey.elliptic || survey.definite) else {
            let second = incomplete(&[Gmres], if is_large { 0.0 } else { 0.1 });
            return match (is_given, SCATTERING_BLOCKS.contains(&system.block_size)) {
                (true, _) => unguessed(vec![given(&[Tfqmr, Gmres])]),
                (false, false) => unguessed(vec![plain, second]),
                (false, true) => {
                    let steps_per_digit = Some(STEPS_PER_DIGIT * difficulty(a)?.max(EASIEST));
                    let stages = vec![Stage { steps_per_digit, ..plain }, second];
                    let is_single = system.stack.views().len() == 1;
                    let extent = is_single.then(|| Extent::of(pattern)).transpose()?;
                    let total = extent.map_or(0.0, |extent| costs.separators(extent));
                    // An iteration that is far cheaper than that needs no analysis.
                    Ok(Self { stages, guess: Guess { analysis: 0.5 * total / STAKE, total } })
                }
            };
        };
        // Symmetry allows one product an iteration.
        let short =
            if survey.definite { Some(Cg) } else { (survey.symmetric && !survey.indefinite).then_some(Cocg) };
        let after_short = |methods: &[Method]| [short.as_slice(), methods].concat();
        if is_given {
            return unguessed(vec![given(&after_short(&[Gmres, Tfqmr]))]);
        }
        let extent = (pattern.rows() >= SMALL_GRAPH).then(|| Extent::of(pattern)).transpose()?;
        let trust = if survey.indefinite { 0.1 } else { 1.0 };
        let incomplete = incomplete(&after_short(&[Bicgstab]), 0.15 * trust);
        let mut stages = Vec::new();
        // On a network a few products reach every unknown, and anything with fill is dear.
        let is_network = extent.is_some_and(|extent| extent.is_network);
        if survey.dominant || !survey.indefinite && (is_network || incomplete.setup_cost > 100.0) {
            let (method, cost) = short.map_or((Bicgstab, 2.5), |short| (short, 1.2));
            let patience = 400f64.max(incomplete.setup_cost);
            stages.push(Stage {
                patience,
                ..Stage::new(Choice::Own("jacobi"), &[method], cost).costing(3.0, 1.0)
            });
        }
        // In a thin domain a coarse level has little to do.
        if survey.elliptic && survey.monotone && survey.shallow {
            stages.push(Stage { patience: 130.0, odds: 1.0, ..incomplete.clone() });
        }
        if survey.elliptic {
            let odds = if survey.monotone { 1.0 } else { 0.4 };
            let (cost, odds) =
                if extent.is_some_and(|extent| extent.has_dense_row) { (12.0, 0.2) } else { (4.0, odds) };
            stages.push(
                Stage::new(Choice::Own("amg"), &after_short(&[Gmres]), cost)
                    .costing(costs.on_host(60.0), odds),
            );
        }
        let threshold = Stage::new(Choice::Own("ilut"), &[Gmres], 6.0)
            .costing(15.0 * incomplete.setup_cost.max(20.0), 0.05 * trust);
        stages.extend([incomplete, threshold, plain.costing(1.0, 0.0)]);
        Ok(Self {
            stages,
            guess: extent.map_or(Guess::default(), |extent| costs.before_analysis(pattern, extent)),
        })
    }
}

/// The direct method, as what iterating has to beat.
pub(super) struct Rival<'a> {
    /// Finds its cost, which takes an analysis. `None` if it does not compete, or the cost is known.
    price: Option<&'a mut dyn FnMut() -> f64>,
    guess: Guess,
    known: Option<f64>,
    /// Whether it takes over from the last stage, cheaper or not.
    pub is_last_resort: bool,
    maxiter: usize,
    /// The iterations that the present stage is expected to take; zero if A does not tell.
    expected: f64,
}

impl<'a> Rival<'a> {
    pub fn new(
        price: Option<&'a mut dyn FnMut() -> f64>,
        guess: Guess,
        is_last_resort: bool,
        maxiter: usize,
    ) -> Self {
        Self { price, guess, known: None, is_last_resort, maxiter, expected: 0.0 }
    }

    /// As far as it is worth knowing with so much at stake.
    fn cost(&mut self, at_stake: f64) -> f64 {
        if let Some(price) = self.price.take_if(|_| at_stake >= STAKE * self.guess.analysis) {
            self.known = Some(price());
        }
        self.known.unwrap_or(if self.price.is_some() { self.guess.total } else { f64::INFINITY })
    }

    pub fn is_at_hand(&self) -> bool {
        self.known.is_some_and(f64::is_finite)
    }

    /// Whether a stage is not worth trying for these digits, in each of these batches.
    pub fn beats(&mut self, stage: &Stage, digits: f64, batches: usize) -> bool {
        let iterating = stage.steps_per_digit.unwrap_or(STEPS_PER_DIGIT) * digits;
        let setup = stage.setup_cost / batches as f64;
        self.expected = stage.steps_per_digit.map_or(0.0, |_| iterating / stage.iteration_cost);
        // With factors at hand, a few iterations are not worth a try.
        let least = if self.maxiter < 2 * RESERVE {
            f64::MAX
        } else {
            (iterating + setup / stage.odds).min(f64::MAX)
        };
        let beats = self.cost(iterating + setup) <= least && self.cost(f64::INFINITY) <= least;
        log::debug!("in products, iterating costs about {iterating:.0} and factoring {:.0}", self.cost(0.0));
        beats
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
        monitor.record(outlook);
        let (spare, spent) = (self.spare(outlook.iterations), monitor.spent());
        let expected = self.expected;
        let is_within = |cost: f64| {
            // Convergence speeds up, so a method that is on schedule gets the benefit of the doubt.
            let credit = if (spent as f64) < expected { 2.5 } else { 1.0 };
            let budget = (credit * cost / stage.iteration_cost).min(spare as f64);
            // Residuals often rise at first, which must not waste a whole set-up.
            let grace = (PROBE * budget / credit)
                .max(0.3 * expected.min(40.0))
                .max(0.6 * stage.setup_cost / stage.iteration_cost)
                .min((spent + spare) as f64);
            monitor.is_hopeful(grace as usize, budget)
        };
        if stage.patience.is_finite() && !is_within(stage.patience) {
            return false;
        }
        let cost = self.cost(stage.setup_cost + spent as f64 * stage.iteration_cost);
        if cost.is_finite() && is_within(cost) {
            return true;
        }
        let cost = self.cost(f64::INFINITY);
        if cost.is_finite() {
            return is_within(cost);
        }
        let left = self.maxiter.saturating_sub(outlook.iterations) as f64;
        monitor.is_hopeful(LONG_GRACE.min(spent + spare), left)
            || is_last && (!self.is_last_resort || self.known.is_some())
    }
}
