//! The choice of the processor's instruction set.

use std::sync::LazyLock;

use bsrsolve_simd::Isa;

use crate::{Result, names};

/// Names an instruction set to use instead of the fastest.
const ISA_VARIABLE: &str = "BSRSOLVE_SIMD";

/// The instruction set in use.
pub(crate) fn isa() -> Result<Isa> {
    let choices: Vec<_> = Isa::available().into_iter().map(|isa| (isa.name(), isa)).collect();
    match std::env::var(ISA_VARIABLE) {
        Ok(name) if !name.is_empty() => {
            names::choose("on this processor", &name, &choices).map_err(|error| error.within(ISA_VARIABLE))
        }
        // Valgrind, which preloads its own libraries, stops at some AVX encodings that the compiler picks.
        _ if std::env::var("LD_PRELOAD").is_ok_and(|list| list.contains("vgpreload")) => {
            Ok(choices[choices.len() - 1].1)
        }
        _ => Ok(choices[0].1),
    }
}

/// The same, chosen once, for work on single blocks. A bad name is left for the CPU back end to report.
pub(crate) fn for_setup() -> Isa {
    static CHOSEN: LazyLock<Isa> = LazyLock::new(|| isa().unwrap_or_else(|_| Isa::available()[0]));
    *CHOSEN
}
