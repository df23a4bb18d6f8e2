//! `auto`: iterate while that looks cheaper than factoring, and fall back rather than fail.

use super::cost::Costs;
use super::direct::Direct;
use super::patience::Patience;
use super::strategy::{Context, Iterative, Strategy, Turn, Used};
use super::survey::Survey;
use crate::krylov::{Outlook, Run};
use crate::operator::System;
use crate::precond::Preconditioning;
use crate::{Error, Method, Options, Preconditioner, Result, Status};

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
/// Left over for the next method when `maxiter` is short.
const RESERVE: usize = 6;

pub(super) struct Auto {
    options: Options,
    stages: Vec<Stage>,
    direct: Option<Direct>,
    /// The stage at which the last batch of columns finished; the next ones of that solve start there.
    reached: usize,
}

/// A preconditioner, and the methods to try with it in turn.
struct Stage {
    choice: Option<Preconditioner>,
    methods: Vec<Method>,
    /// Of an iteration, and of the set-up, in products with A.
    weights: (f64, f64),
    built: Option<Iterative>,
}

fn stages(system: &System, options: &Options) -> Result<Vec<Stage>> {
    use Method::{Bicgstab, Cg, Gmres, Tfqmr};
    let stage = |choice, methods: &[Method], weights| Stage {
        choice,
        methods: methods.to_vec(),
        weights,
        built: None,
    };
    let named = |name: &str| name.parse().map(Some);
    let Some(a) = &system.matrix else {
        return Ok(vec![stage(options.preconditioner.clone(), &[Tfqmr, Gmres], (2.0, 0.0))]);
    };
    let scattering = system.stack.rows.is_some() || system.block_size >= LARGE_BLOCK;
    let survey = if scattering { Survey { hermitian: false, elliptic: false } } else { Survey::of(a)? };
    let with_cg = |methods: &[Method]| [if survey.hermitian { &[Cg][..] } else { &[] }, methods].concat();
    if options.preconditioner.is_some() {
        let methods = if scattering { vec![Tfqmr, Gmres] } else { with_cg(&[Gmres, Tfqmr]) };
        return Ok(vec![stage(options.preconditioner.clone(), &methods, (4.0, 0.0))]);
    }
    let plain = stage(None, &[Tfqmr], (2.0, 0.0));
    if scattering {
        return Ok(vec![plain, stage(named("ilu")?, &[Gmres], (3.0, 5.0))]);
    }
    let multigrid = survey.elliptic.then_some(stage(named("amg")?, &with_cg(&[Gmres]), (4.0, 60.0)));
    let incomplete = stage(named("ilu")?, &with_cg(&[Bicgstab]), (4.0, 20.0));
    Ok(multigrid
        .into_iter()
        .chain([incomplete, stage(named("ilut")?, &[Gmres], (6.0, 300.0)), plain])
        .collect())
}

impl Auto {
    pub fn new(system: &System, context: &Context) -> Result<Self> {
        let (options, mut stages) = (context.options.clone(), stages(system, context.options)?);
        if options.preconditioner.is_some() {
            stages[0].built = Some(Iterative::new(system, options.preconditioner.as_ref())?);
        }
        let direct = system.matrix.is_some().then(|| Direct::new(system, context)).transpose()?;
        Ok(Self { options, stages, direct, reached: 0 })
    }

    /// Runs the stages from `self.reached` until one finishes, or until factoring is the better way.
    fn iterate(&mut self, system: &System, run: &mut Run, batches: usize, used: &mut Used) -> Result<()> {
        let costs = Costs { system, width: run.space.width };
        let small = system.stack.views().all(|view| view.len() <= QUICKLY_ORDERED);
        // A preconditioner that the user chose is left only if it fails.
        let competes = self.options.preconditioner.is_none();
        let (direct, has_direct, mut known) = (&mut self.direct, system.matrix.is_some(), None);
        let mut direct_steps = |wanted: bool| {
            if known.is_none() && wanted && competes {
                // An analysis that fails leaves the direct method out; the error returns if it is tried after all.
                known = direct.as_mut().map(|direct| direct.cost(&costs, batches).unwrap_or(f64::INFINITY));
            }
            known.map_or(f64::INFINITY, |cost| cost / costs.step())
        };
        let (stage_count, maxiter) = (self.stages.len(), run.limits.maxiter);
        for (index, stage) in self.stages.iter_mut().enumerate().skip(self.reached) {
            self.reached = index;
            let (weight, setup) = stage.weights;
            let digits =
                (run.worst_open_residual() / run.limits.rtol.max(system.scalar.precision.epsilon())).log10();
            // With factors at hand, a scattering problem is not worth a second try, nor a few iterations a first.
            let second_try = index > 0 && stage.choice.is_some() && system.block_size >= LARGE_BLOCK;
            let least = match second_try || maxiter < 2 * RESERVE {
                true => f64::MAX,
                false => STEPS_PER_DIGIT * digits + setup / batches as f64,
            };
            if direct_steps(small || index > 0) <= least {
                return Ok(());
            }
            let built =
                match stage.built.take().map_or_else(|| Iterative::new(system, stage.choice.as_ref()), Ok) {
                    Ok(built) => &*stage.built.insert(built),
                    Err(reason @ (Error::Invalid { .. } | Error::Unsupported(_) | Error::OutOfMemory(_)))
                        if competes =>
                    {
                        log::info!("passing over a preconditioner: {reason}");
                        continue;
                    }
                    Err(reason) => return Err(reason),
                };
            let methods: Vec<_> = stage.methods.iter().filter(|&&method| built.suits(method)).collect();
            for (number, &&method) in methods.iter().enumerate() {
                let is_last = index + 1 == stage_count && number + 1 == methods.len();
                let (mut patience, mut gave_up) = (Patience::default(), false);
                let mut goes_on = |outlook: Outlook| {
                    let left = maxiter.saturating_sub(outlook.iterations + RESERVE) as f64;
                    let budget = direct_steps(patience.spent() >= ITERATIONS_BEFORE_ORDERING) / weight;
                    gave_up = match budget.is_finite() {
                        true => {
                            !patience.allows(&outlook, (PROBE * budget.min(left)) as usize, budget.min(left))
                        }
                        false => {
                            !patience.allows(&outlook, LONG_GRACE, left)
                                && (!is_last || has_direct && !competes)
                        }
                    };
                    !gave_up
                };
                *used = built.iterate(method, &self.options, run, &mut goes_on)?;
                if is_last && !has_direct {
                    return Ok(());
                }
                run.reopen(|_| true);
                if !run.is_worth_more()? {
                    run.close(Status::Stagnation);
                    return Ok(());
                }
                if gave_up && direct_steps(false).is_finite() {
                    break;
                }
            }
        }
        self.reached = stage_count;
        Ok(())
    }
}

impl Strategy for Auto {
    fn update(&mut self, system: &System) -> Result<()> {
        self.direct.iter_mut().try_for_each(|direct| direct.update(system))?;
        let name = |stage: &Stage| stage.choice.as_ref().map(Preconditioner::name);
        let mut old = std::mem::replace(&mut self.stages, stages(system, &self.options)?);
        for stage in &mut self.stages {
            stage.built =
                old.iter_mut().find(|old| name(old) == name(stage)).and_then(|old| old.built.take());
            match stage.built.as_mut().map_or(Ok(()), |built| built.update(system)) {
                Err(_) if self.options.preconditioner.is_none() => stage.built = None,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn solve(&mut self, system: &System, run: &mut Run, turn: Turn) -> Result<Used> {
        if turn.index == 0 {
            self.reached = 0;
        }
        let mut used = (Method::Tfqmr, self.options.preconditioner.as_ref().map(Preconditioner::name));
        if run.is_open() {
            self.iterate(system, run, turn.count, &mut used)?;
        }
        if let Some(direct) = self.direct.as_mut().filter(|_| run.is_open()) {
            match direct.solve(system, run, turn) {
                Err(reason @ Error::OutOfMemory(_)) => {
                    log::warn!("cannot fall back on the direct method: {reason}")
                }
                outcome => return outcome,
            }
            run.reopen(|_| true);
            run.close(Status::Stagnation);
        }
        Ok(used)
    }

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        self.stages.get(self.reached.min(self.stages.len() - 1))?.built.as_ref()?.preconditioner()
    }
}
