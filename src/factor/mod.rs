//! Block LU.

use crate::names::named_enum;

named_enum! {
    /// How the direct method orders the blocks to cut fill.
    #[derive(Default)]
    pub enum Ordering {
        /// Whichever of the other two needs less work.
        #[default]
        Auto = "auto",
        /// Approximate minimum degree.
        MinimumDegree = "minimum_degree",
        /// Nested dissection.
        NestedDissection = "nested_dissection",
    }
}
