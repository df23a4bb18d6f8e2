//! Sparse factorisations: by supernodes on any device, and with full pivoting on the host to fall back on.

mod amalgamate;
mod analysis;
mod cache;
mod determinant;
mod dissection;
mod equilibrate;
mod factors;
mod graph;
mod matching;
mod panel_lu;
mod pivoting_lu;
mod selected;
mod symmetrised;
mod symmetriser;
mod tree;
mod views;

pub(crate) use analysis::{Analysis, Fill};
pub(crate) use cache::Cache;
pub(crate) use determinant::Determinant;
pub(crate) use factors::{Factors, Lu};
pub(crate) use matching::Matching;
pub(crate) use panel_lu::{PanelLu, Symbolic};
pub(crate) use pivoting_lu::PivotingLu;
pub(crate) use symmetrised::Symmetriser;
pub(crate) use views::analyse;
