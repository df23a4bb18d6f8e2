//! The python interface.
