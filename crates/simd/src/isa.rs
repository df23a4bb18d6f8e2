//! Which instructions the processor has.

/// An instruction set that this processor runs: there is no way to make another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(pub(crate) Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Isa {
    /// Fastest first.
    pub fn available() -> Vec<Self> {
        let mut levels = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            if is_x86_feature_detected!("avx512f")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("avx512dq")
            {
                levels.push(Self(Level::Avx512));
            }
            levels.push(Self(Level::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        if std::arch::is_aarch64_feature_detected!("neon") {
            levels.push(Self(Level::Neon));
        }
        levels.push(Self(Level::Portable));
        levels
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
        }
    }
}

/// Evaluates `$body` with `$family` naming the [`Family`](crate::lanes::Family) of `$isa`.
macro_rules! dispatch {
    ($isa:expr, $family:ident => $body:expr) => {
        match $isa.0 {
            $crate::isa::Level::Portable => {
                type $family = $crate::lanes::portable::Portable;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Level::Avx2 => {
                type $family = $crate::lanes::avx2::Avx2;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Level::Avx512 => {
                type $family = $crate::lanes::avx512::Avx512;
                $body
            }
            #[cfg(target_arch = "aarch64")]
            $crate::isa::Level::Neon => {
                type $family = $crate::lanes::neon::Neon;
                $body
            }
        }
    };
}
pub(crate) use dispatch;
