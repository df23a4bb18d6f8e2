//! Choices that go by the same name in every language.

use crate::{Error, Result};

/// Declares an enum of plain choices with `name`, `Display` and a `FromStr` whose error lists them.
macro_rules! named_enum {
    ($(#[$meta:meta])* $visibility:vis enum $enum:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $name:literal,)+
    }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $(#[$meta])*
        #[non_exhaustive]
        $visibility enum $enum {
            $($(#[$variant_meta])* $variant,)+
        }

        impl $enum {
            /// The name that every language and the command line use.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $enum {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $enum {
            type Err = $crate::Error;

            fn from_str(name: &str) -> $crate::Result<Self> {
                $crate::names::choose(stringify!($enum), name, &[$(($name, Self::$variant)),+])
            }
        }
    };
}
pub(crate) use named_enum;

/// Looks `name` up among the choices for `kind`, ignoring case and taking `-` for `_`.
pub(crate) fn choose<T: Clone>(kind: &str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    let wanted = name.trim().replace('-', "_");
    let found = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(&wanted));
    found.map(|(_, choice)| choice.clone()).ok_or_else(|| {
        let known: Vec<_> = choices.iter().map(|(known, _)| *known).collect();
        Error::invalid(kind.to_lowercase(), format!("\"{name}\" is not one of {}", known.join(", ")))
    })
}

/// Parses the text of option `name`.
pub(crate) fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(name: &str, text: &str) -> Result<T> {
    let text = text.trim();
    // Python and Fortran spell their truth values with capitals.
    text.to_lowercase()
        .parse()
        .map_err(|reason| Error::invalid(name, format!("cannot take \"{text}\": {reason}")))
}
