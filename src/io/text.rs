//! Words and numbers in text files.

use super::fault;
use crate::{Error, Result};

/// Space within a line. The last of them is the end-of-file mark of DOS.
#[inline]
pub(super) fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | 0x0b | 0x0c | 0x1a)
}

#[inline]
pub(super) fn is_space(byte: u8) -> bool {
    byte == b'\n' || is_blank(byte)
}

pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    text.split(|&byte| is_space(byte)).filter(|word| !word.is_empty())
}

/// A word for a message: in quotes, short, and with what cannot be seen spelled out.
pub(super) fn quoted(word: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&word[..word.len().min(40)]);
    format!("\"{}{}\"", shown.escape_default(), if word.len() > 40 { "..." } else { "" })
}

/// A number as C or Fortran writes it: `1e3`, `12.`, `1D+03`, or `0.1-100` with its letter squeezed out.
pub(super) fn real(word: &[u8]) -> Result<f64, String> {
    let fortran = || {
        let split = 1 + word.get(1..)?.iter().position(|byte| b"dDqQ+-".contains(byte))?;
        let (mantissa, exponent) = match word.split_at(split) {
            (mantissa, exponent @ [b'+' | b'-', _, _, _]) if mantissa.contains(&b'.') => (mantissa, exponent),
            (mantissa, [letter, exponent @ ..]) if letter.is_ascii_alphabetic() => (mantissa, exponent),
            _ => return None,
        };
        fast_float2::parse([mantissa, b"e", exponent].concat()).ok()
    };
    fast_float2::parse(word).ok().or_else(fortran).ok_or_else(|| {
        let hint =
            if word.contains(&b',') { "; write a decimal point, and put spaces between numbers" } else { "" };
        format!("{} is not a number{hint}", quoted(word))
    })
}

/// A count or an index. Programs that keep these as reals write `3.000e+00`, which will do.
pub(super) fn whole(word: &[u8]) -> Result<usize, String> {
    // Past 2⁶⁴ the cast saturates, which the caller's limit then catches.
    let value = real(word).ok().filter(|value| *value >= 0.0 && value.fract() == 0.0);
    value
        .map(|value| value as usize)
        .ok_or_else(|| format!("{} is not a whole number from 0 up", quoted(word)))
}

/// A whole file, which finds the line of any slice of itself when there is a fault to report.
#[derive(Clone, Copy)]
pub(super) struct Text<'a>(pub &'a [u8]);

impl Text<'_> {
    pub fn line(self, part: &[u8]) -> usize {
        let offset = part.as_ptr().addr().wrapping_sub(self.0.as_ptr().addr());
        1 + memchr::memchr_iter(b'\n', &self.0[..offset.min(self.0.trim_ascii_end().len())]).count()
    }

    pub fn last_line(self) -> usize {
        self.line(&self.0[self.0.len()..])
    }

    pub fn fault(self, part: &[u8], reason: impl Into<String>) -> Error {
        fault(self.line(part), reason)
    }

    pub fn real(self, word: &[u8]) -> Result<f64> {
        real(word).map_err(|reason| self.fault(word, reason))
    }

    pub fn whole(self, word: &[u8]) -> Result<usize> {
        whole(word).map_err(|reason| self.fault(word, reason))
    }
}
