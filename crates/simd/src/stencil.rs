//! The finite-difference stencil on cubes of 4×4×4 points.
