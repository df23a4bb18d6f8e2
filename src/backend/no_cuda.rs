//! Stands in for the CUDA back end in a build without it.

use std::sync::Arc;

use super::{Backend, Rates};
use crate::{Error, Result};

fn absent<T>() -> Result<T> {
    Err(Error::Device("this build of bsrsolve cannot use a GPU: turn on its cargo feature `cuda`".into()))
}

pub(crate) fn open(_ordinal: usize, _stream: Option<usize>) -> Result<Arc<dyn Backend>> {
    absent()
}

pub(crate) fn rates(_ordinal: usize) -> Result<Rates> {
    absent()
}

pub(crate) fn ordinal_of(_address: usize) -> Result<usize> {
    absent()
}

pub(crate) fn enter(_ordinal: usize) -> Result<()> {
    absent()
}

pub(crate) fn device_count() -> Result<usize> {
    absent()
}
