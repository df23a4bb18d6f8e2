//! The CUDA back end.

use std::sync::Arc;

use super::Backend;
use crate::{Error, Result};

/// Opens a GPU, on the caller's stream if one is given.
pub(crate) fn open(_ordinal: usize, _stream: Option<usize>) -> Result<Arc<dyn Backend>> {
    Err(Error::Device("this build has no CUDA back end".into()))
}
