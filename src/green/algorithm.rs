//! The ways to G.

use crate::names::named_enum;

named_enum! {
    /// How blocks of G are computed.
    pub enum Algorithm {
        /// The cheapest by a model of the costs.
        Auto = "auto",
        /// A solve for each column, at each energy.
        Columns = "columns",
        /// The entries of the inverse on the pattern of the factors, at each energy.
        SelectedInversion = "selected_inversion",
        /// One Krylov space for all energies.
        Lanczos = "lanczos",
        /// One dense eigenproblem for all energies.
        Diagonalisation = "diagonalisation",
        /// A dense inverse at each energy.
        Inversion = "inversion",
    }
}
