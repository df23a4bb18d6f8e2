//! The c interface.
