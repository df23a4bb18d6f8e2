//! Symbolic work, done once for each distinct pattern: on a lattice, all views share theirs.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};

use super::analysis::{Analysis, Guide};
use super::matching::Matching;
use crate::sparse::TwoWayPattern;
use crate::sync::{cached, lock};
use crate::{Pattern, Result};

/// What all groups of one solver share.
#[derive(Default)]
pub(crate) struct Cache {
    /// By a hash of a sample of the pattern.
    known: Mutex<HashMap<u64, Vec<Arc<KnownPattern>>>>,
}

/// The matching, and whether it is for a GPU.
type Purpose = (Option<Matching>, bool);

/// The pattern of one view, with its analysis for each matching that was asked for.
pub(super) struct KnownPattern {
    by_row: Arc<Pattern>,
    two_way: Mutex<Option<TwoWayPattern>>,
    analyses: Mutex<Vec<(Purpose, Arc<Analysis>)>>,
}

impl Cache {
    /// For a solver with one view, whose pattern follows the values where the zeros of its blocks are dropped.
    pub(super) fn keep_few(&self) {
        let mut known = lock(&self.known);
        if known.values().map(Vec::len).sum::<usize>() > 3 {
            known.clear();
        }
    }

    pub(super) fn known(&self, pattern: Arc<Pattern>) -> Arc<KnownPattern> {
        let mut hasher = DefaultHasher::new();
        (pattern.rows(), pattern.blocks()).hash(&mut hasher);
        pattern
            .indices()
            .iter()
            .step_by(pattern.blocks() / 256 + 1)
            .for_each(|index| index.hash(&mut hasher));
        let mut all = lock(&self.known);
        let alike = all.entry(hasher.finish()).or_default();
        alike.iter().find(|known| known.by_row == pattern).cloned().unwrap_or_else(|| {
            alike.push(Arc::new(KnownPattern {
                by_row: pattern,
                two_way: Mutex::default(),
                analyses: Mutex::default(),
            }));
            alike[alike.len() - 1].clone()
        })
    }
}

impl KnownPattern {
    pub fn two_way(&self) -> Result<TwoWayPattern> {
        cached(&self.two_way, || TwoWayPattern::new(self.by_row.clone()))
    }

    pub fn analysis(&self, matching: Option<Matching>, guide: Guide) -> Result<Arc<Analysis>> {
        let (mut analyses, purpose) = (lock(&self.analyses), (matching, guide.is_for_gpu));
        if let Some((_, analysis)) = analyses.iter().find(|(known, _)| *known == purpose) {
            return Ok(analysis.clone());
        }
        let analysis = Arc::new(Analysis::new(self.two_way()?, purpose.0.as_ref(), guide)?);
        // Matchings follow the values, so they need not repeat: a view that wants one keeps it itself.
        analyses.truncate(3);
        analyses.push((purpose, analysis.clone()));
        Ok(analysis)
    }
}
