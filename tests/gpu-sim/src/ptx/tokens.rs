//! The words, literals and declarations of PTX.

use crate::error::{Result, require, violation};

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub text: &'a str,
    pub line: u32,
}

pub fn tokenise(source: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || "_$%.".contains(c);
    let mut tokens = vec![];
    for (line, text) in (1..).zip(source.lines()) {
        let mut rest = text.trim_start();
        if matches!(rest.split_whitespace().next(), Some(".loc" | ".file")) {
            continue;
        }
        while let Some(first) = rest.chars().next().filter(|_| !rest.starts_with("//")) {
            let word_end =
                |from: usize| rest[from..].find(|c| !is_word(c)).map_or(rest.len(), |len| from + len);
            let mut end = word_end(0).max(first.len_utf8());
            while rest[end..].starts_with("::") {
                end = word_end(end + 2);
            }
            tokens.push(Token { text: &rest[..end], line });
            rest = rest[end..].trim_start();
        }
    }
    tokens
}

/// The size of a type such as `f64`.
pub fn type_bytes(name: &str) -> Option<usize> {
    match name {
        "pred" | "b8" | "u8" | "s8" => Some(1),
        "b16" | "u16" | "s16" | "f16" => Some(2),
        "b32" | "u32" | "s32" | "f32" => Some(4),
        "b64" | "u64" | "s64" | "f64" => Some(8),
        _ => None,
    }
}

#[derive(Clone)]
pub struct Variable<'a> {
    pub name: &'a str,
    pub align: usize,
    /// Zero for an array of unknown length.
    pub bytes: usize,
    pub initial: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
pub struct Cursor<'a>(pub &'a [Token<'a>]);

impl<'a> Cursor<'a> {
    /// The next word; empty at the end.
    pub fn peek(&self) -> &'a str {
        self.0.first().map_or("", |token| token.text)
    }

    pub fn next(&mut self) -> &'a str {
        let text = self.peek();
        self.0 = self.0.get(1..).unwrap_or_default();
        text
    }

    pub fn eat(&mut self, text: &str) -> bool {
        self.peek() == text && !self.next().is_empty()
    }

    pub fn expect(&mut self, text: &str) -> Result {
        require!(self.eat(text), InvalidPtx, "expected `{text}`, found `{}`", self.peek());
        Ok(())
    }

    /// What stands between the `{` just read and its `}`.
    pub fn braced(&mut self) -> Result<Self> {
        let mut depth = 1;
        let end = self.0.iter().position(|token| {
            depth += i32::from(token.text == "{") - i32::from(token.text == "}");
            depth == 0
        });
        let end = end.ok_or_else(|| violation!(InvalidPtx, "unclosed brace"))?;
        let inside = Self(&self.0[..end]);
        self.0 = &self.0[end + 1..];
        Ok(inside)
    }

    /// Items separated by commas, up to and including `close`.
    pub fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![];
        while !self.eat(close) {
            if !items.is_empty() {
                self.expect(",")?;
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn at_number(&self) -> bool {
        self.peek().starts_with(|c: char| c == '-' || c.is_ascii_digit())
    }

    /// An integer, or the bits of a float in hexadecimal.
    pub fn number(&mut self) -> Result<u64> {
        let negative = self.eat("-");
        let text = self.next().trim_end_matches('U');
        let value = match text.split_at_checked(2) {
            Some(("0x" | "0X", digits)) => u64::from_str_radix(digits, 16),
            Some(("0f" | "0F" | "0d" | "0D", digits)) if !negative => u64::from_str_radix(digits, 16),
            _ => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }),
        };
        let value = value.map_err(|_| violation!(InvalidPtx, "unknown literal `{text}`"))?;
        Ok(if negative { value.wrapping_neg() } else { value })
    }

    /// A declaration, from just after its state space.
    pub fn variable(&mut self) -> Result<Variable<'a>> {
        let align = if self.eat(".align") { self.number()? as usize } else { 1 };
        let kind = self.next();
        let element = type_bytes(kind.trim_start_matches('.'))
            .ok_or_else(|| violation!(InvalidPtx, "unknown type `{kind}`"))?;
        // What a pointer parameter says of its target changes nothing.
        while self.peek().starts_with('.') || self.at_number() {
            self.next();
        }
        let (name, mut bytes) = (self.next(), element);
        while self.eat("[") {
            bytes *= self.list("]", Self::number)?.first().map_or(0, |&len| len as usize);
        }
        let values = match self.eat("=") {
            true if self.eat("{") => self.list("}", Self::number)?,
            true => vec![self.number()?],
            false => vec![],
        };
        let initial = values.iter().flat_map(|value| value.to_le_bytes().into_iter().take(element)).collect();
        Ok(Variable { name, align: align.max(element), bytes, initial })
    }
}
