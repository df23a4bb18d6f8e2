//! File formats and model problems.

mod gallery;
