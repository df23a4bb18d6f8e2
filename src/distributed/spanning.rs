//! The preconditioner of a solve by rows: one multigrid hierarchy across the ranks, or else overlapping Schwarz.

use std::sync::Arc;

use super::multigrid::{Finest, SharedMultigrid};
use super::schwarz::{Overlap, Schwarz};
use crate::precond::Ilu;
use crate::solver::NamedPreconditioner;
use crate::{Error, Method, Options, Preconditioner, Result};

pub(super) enum Spanning {
    Multigrid(Arc<SharedMultigrid>),
    Schwarz(Arc<Schwarz>),
}

impl Spanning {
    /// The one that the options name or that `auto` takes. It may share work with the `previous`. Collective.
    pub fn new(a: Finest, options: &Options, previous: Option<&Self>) -> Result<Option<Self>> {
        if let Some(choice) = &options.preconditioner {
            return Self::of_kind(a, choice, options, previous).map(Some);
        }
        if options.method != Method::Auto {
            return Ok(None);
        }
        let suits = match a.suits_multigrid() {
            // Without room to look at A, there is none for a hierarchy.
            Err(Error::OutOfMemory(_)) => false,
            outcome => outcome?,
        };
        let multigrid = suits.then(|| Preconditioner::Amg(Box::default()));
        for choice in multigrid.into_iter().chain([Preconditioner::Ilu(Ilu::default())]) {
            match Self::of_kind(a, &choice, options, previous) {
                Err(reason @ Error::Invalid { .. }) => log::info!("passing over a preconditioner: {reason}"),
                Err(reason @ Error::OutOfMemory(_)) if matches!(choice, Preconditioner::Amg(_)) => {
                    log::info!("passing over multigrid: {reason}")
                }
                outcome => return outcome.map(Some),
            }
        }
        Ok(None)
    }

    fn of_kind(
        a: Finest,
        choice: &Preconditioner,
        options: &Options,
        previous: Option<&Self>,
    ) -> Result<Self> {
        let (hierarchy, schwarz) = match previous {
            Some(Self::Multigrid(hierarchy)) => (Some(&**hierarchy), None),
            Some(Self::Schwarz(schwarz)) if schwarz.overlap.choice.name() == choice.name() => {
                (None, Some(&**schwarz))
            }
            _ => (None, None),
        };
        // The subdomain of a single rank is the whole, on which Schwarz is the serial preconditioner.
        if a.own.ranks.size() > 1
            && let Some(multigrid) = a.multigrid(choice, hierarchy)?
        {
            return Ok(Self::Multigrid(Arc::new(multigrid)));
        }
        let overlap = match schwarz {
            Some(schwarz) => schwarz.overlap.clone(),
            None => Arc::new(Overlap::plan(a.own, a.lockstep, choice.clone(), options)?),
        };
        Ok(Self::Schwarz(Arc::new(overlap.load(a.own, a.values, schwarz)?)))
    }

    pub fn named(&self) -> NamedPreconditioner {
        match self {
            Self::Multigrid(multigrid) => {
                NamedPreconditioner { name: multigrid.name, inverse: multigrid.clone() }
            }
            Self::Schwarz(schwarz) => {
                NamedPreconditioner { name: schwarz.overlap.choice.name(), inverse: schwarz.clone() }
            }
        }
    }
}
