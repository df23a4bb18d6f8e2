//! The additive smoother on the user's patches.

use super::LevelSetup;
use crate::amg::device::Smooth;
use crate::amg::patches::patch_inverses;
use crate::amg::{PURPOSE, input};
use crate::error::require;
use crate::options::LARGEST_DENSE;
use crate::{Error, Result, Scalar, memory};

impl<T: Scalar> LevelSetup<'_, T> {
    pub(super) fn patches(&self) -> Result<Box<dyn Smooth>> {
        let (level, unknowns) = (self.level, self.a.unknowns());
        let name = format!("patches.{level}");
        let missing =
            || Error::invalid(&name, format!("is missing, but level {level} has the patch smoother"));
        let given = self.options.patches.get(level).ok_or_else(missing)?;
        let columns = given.shape().1;
        require!(
            columns == unknowns,
            name,
            "has {columns} columns, but level {level} smooths {unknowns} unknowns"
        );
        let patches = input::matrix(self.context, &name, given)?;
        let mut overlaps = memory::zeroed::<usize>(unknowns, PURPOSE)?;
        patches.pattern.indices().iter().for_each(|&unknown| overlaps[unknown as usize] += 1);
        if let Some(unknown) = overlaps.iter().position(|&count| count == 0) {
            return Err(Error::invalid(name, format!("unknown {unknown} is in no patch")));
        }
        for patch in 0..patches.rows() {
            let size = patches.pattern.span(patch).len();
            require!(
                size <= LARGEST_DENSE,
                name,
                "patch {patch} has {size} unknowns, past the limit of {LARGEST_DENSE}"
            );
        }
        // Patches that do not overlap still couple, like the blocks of Jacobi.
        let cautious = 1.0 / (overlaps.into_iter().max().unwrap_or(1) as f64).max(1.5);
        let inverses = patch_inverses(self.context, self.a, &patches)?;
        self.explicit(&inverses, None, self.options.relaxation.unwrap_or(cautious))
    }
}
