//! Where to solve, and where memory is.

use super::value::settings;
use crate::{Error, Result};

/// Where memory is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub enum Location {
    Host,
    Gpu,
}

/// Where to solve.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// The GPU where the arrays are; else the first GPU, if it is usable and the problem is worth it and fits; else
    /// the CPU.
    #[default]
    Auto,
    /// The host's processors.
    Cpu,
    /// These GPUs, by ordinal. Block columns are partitioned over them.
    Cuda(Vec<usize>),
}

impl std::str::FromStr for Device {
    type Err = Error;

    /// Takes `auto`, `cpu`, `cuda`, `cuda:1` or `cuda:0,1`.
    fn from_str(name: &str) -> Result<Self> {
        let ordinals =
            |list: &str| list.split(',').map(|item| item.trim().parse().ok()).collect::<Option<_>>();
        match name.trim().to_lowercase().as_str() {
            "auto" => Some(Self::Auto),
            "cpu" => Some(Self::Cpu),
            "cuda" => Some(Self::Cuda(vec![0])),
            other => other.strip_prefix("cuda:").and_then(ordinals).map(Self::Cuda),
        }
        .ok_or_else(|| {
            Error::invalid("device", format!("\"{name}\" is not one of auto, cpu, cuda, cuda:N, cuda:N,M"))
        })
    }
}

impl std::fmt::Display for Device {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Auto => formatter.pad("auto"),
            Self::Cpu => formatter.pad("cpu"),
            Self::Cuda(ordinals) => {
                let ordinals: Vec<_> = ordinals.iter().map(usize::to_string).collect();
                formatter.pad(&format!("cuda:{}", ordinals.join(",")))
            }
        }
    }
}

settings! {
    Device => |name, value| value.text(name)?.parse()?;
}
