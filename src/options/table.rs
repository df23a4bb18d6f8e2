//! Declares a struct of options once: its fields, defaults, ranges, and names in every language.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::value::Value;
use crate::error::require;
use crate::{Error, Result};

/// One option, for a binding that offers it under its name.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct Entry {
    pub name: &'static str,
    pub description: &'static str,
    /// Whether it holds a matrix for each level, which are set as `name.0`, `name.1` and so on.
    pub by_level: bool,
}

/// Options that are set by name. [`options!`] implements it.
pub(crate) trait Table {
    fn entries() -> Vec<Entry>;

    /// Returns whether it has an option of this name.
    fn assign(&mut self, name: &str, value: &Value) -> Result<bool>;

    /// Checks what can be checked without A.
    fn validate(&self) -> Result<()>;

    /// `owner` names these options in an error.
    fn set_in(&mut self, owner: &str, name: &str, value: &Value) -> Result<()> {
        if self.assign(name, value)? {
            return self.validate();
        }
        let known: Vec<_> = Self::entries().iter().map(|entry| entry.name).collect();
        Err(Error::unknown_option(name, format!("is no option of {owner}, which has {}", known.join(", "))))
    }
}

/// Fails if a number that is given lies outside the range.
pub(super) fn check_range<T: PartialOrd + Display>(
    name: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<()> {
    let Some(value) = value.into() else { return Ok(()) };
    require!(
        range.contains(&value),
        name,
        "is {value}, but must be from {} to {}",
        range.start(),
        range.end()
    );
    Ok(())
}

pub(super) fn check_tolerance(name: &str, value: impl Into<Option<f64>>) -> Result<()> {
    let value = value.into().unwrap_or(0.0);
    require!(value.is_finite() && value >= 0.0, name, "is {value}, but must be finite and not negative");
    Ok(())
}

/// Each field has a type, a default and perhaps a range. The options of a `flattened` field go by their own
/// names, `private` fields by none, and `check` holds the rules that are no ranges.
macro_rules! options {
    (
        $(#[$meta:meta])* pub struct $struct:ident {
            $($(#[doc = $doc:literal])+ $field:ident: $type:ty = $default:expr $(, in $range:expr)?;)+
        }
        $(flattened { $(#[$inner_meta:meta])+ $inner:ident: $inner_type:ty = $inner_default:expr; })?
        $(private { $($(#[$private_meta:meta])* $private:ident: $private_type:ty;)+ })?
        $(check($this:ident) { $($rule:stmt;)+ })?
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct $struct {
            $($(#[doc = $doc])+ pub $field: $type,)+
            $($(#[$inner_meta])+ pub $inner: $inner_type,)?
            $($($(#[$private_meta])* pub(crate) $private: $private_type,)+)?
        }

        impl Default for $struct {
            fn default() -> Self {
                Self { $($field: $default,)+ $($inner: $inner_default,)? $($($private: Default::default(),)+)? }
            }
        }

        impl $crate::options::table::Table for $struct {
            fn entries() -> Vec<$crate::options::table::Entry> {
                let own = [$($crate::options::table::Entry {
                    name: stringify!($field),
                    description: concat!($($doc),+),
                    by_level: <$type as $crate::options::value::Setting>::BY_LEVEL,
                }),+];
                own.into_iter()$(.chain(<$inner_type>::entries()))?.collect()
            }

            fn assign(&mut self, name: &str, value: &$crate::options::value::Value) -> $crate::Result<bool> {
                use $crate::options::value::Setting;
                let (field, part) = name.split_once('.').map_or((name, None), |(field, part)| (field, Some(part)));
                match (field, part) {
                    $((stringify!($field), None) => self.$field.set(name, value).map(|()| true),
                    (stringify!($field), Some(part)) => self.$field.set_part(name, part, value),)+
                    _ => Ok(false $(|| self.$inner.assign(name, value)?)?),
                }
            }

            fn validate(&self) -> $crate::Result<()> {
                $($($crate::options::table::check_range(stringify!($field), self.$field, $range)?;)?)+
                $(self.$inner.validate()?;)?
                $(let $this = self; $($rule)+)?
                Ok(())
            }
        }
    };
}
pub(super) use options;
