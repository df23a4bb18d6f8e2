//! The problem dump of KKRnano: keywords, each followed by Fortran's list output.

use super::matrix::{append_transposed, double};
use super::problem::{BlockValues, RawBsr, block_area};
use super::text::{Text, is_space, quoted, words};
use super::{PURPOSE, Problem, ensure, fault};
use crate::{Result, memory};

/// Brackets and commas count as space, so copies that were stripped of them read the same.
fn separates(byte: u8) -> bool {
    is_space(byte) || b"(),".contains(&byte)
}

struct Dump<'a> {
    text: Text<'a>,
    rest: &'a [u8],
}

pub(super) fn read(bytes: &[u8]) -> Result<Problem> {
    let mut reader = Dump { text: Text(bytes), rest: bytes };
    let (mut parts, mut tolerance): ([Option<RawBsr>; 3], _) = Default::default();
    while let Some(word) = reader.word() {
        let keyword = word.to_ascii_lowercase();
        let keyword = keyword.strip_prefix(b"size").or(keyword.strip_prefix(b"shape")).unwrap_or(&keyword);
        let part = |letter: u8| b"abx".iter().position(|&known| known == letter);
        let unknown = || Text(bytes).fault(word, format!("{} stands where a keyword should", quoted(word)));
        match keyword {
            b"" => {}
            b"tolerance" => tolerance = Some(reader.text.real(reader.needed("the tolerance")?)?),
            // These repeat what the arrays say.
            b"nrhss" | b"ncols" | b"bsr_a%ncols" | b"bsr_b%ncols" | b"bsr_x%ncols" => {
                reader.whole("a count").map(drop)?
            }
            [b'b', b's', b'r', b'_', letter, b'%', array @ ..] => {
                let blocks = parts[part(*letter).ok_or_else(unknown)?].get_or_insert_default();
                match array {
                    b"rowstart" => blocks.starts = reader.indices("the row starts")?,
                    b"colindex" => blocks.indices = reader.indices("the column indices")?,
                    _ => return Err(unknown()),
                }
            }
            [b'm', b'a', b't', b'_', letter] => {
                let blocks = parts[part(*letter).ok_or_else(unknown)?].get_or_insert_default();
                ensure!(blocks.values.is_none(), reader.text.line(word), "{} comes twice", quoted(word));
                // X's values are an earlier solution.
                blocks.values = reader.values(blocks.indices.len(), *letter != b'x')?;
            }
            _ => return Err(unknown()),
        }
    }
    let has_b = parts[1].as_ref().is_none_or(|b| b.values.is_some());
    ensure!(has_b, reader.text.last_line(), "the file ends before the values of B");
    Problem::from_blocks(parts, 1, tolerance)
}

impl<'a> Dump<'a> {
    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.iter().take_while(|&&byte| belongs(byte)).count());
        taken
    }

    fn word(&mut self) -> Option<&'a [u8]> {
        self.take_while(separates);
        while self.rest.first()? == &b'!' {
            self.take_while(|byte| byte != b'\n');
            self.take_while(separates);
        }
        Some(self.take_while(|byte| !separates(byte) && byte != b'!'))
    }

    fn needed(&mut self, what: &str) -> Result<&'a [u8]> {
        self.word().ok_or_else(|| fault(self.text.last_line(), format!("the file ends within {what}")))
    }

    fn whole(&mut self, what: &str) -> Result<usize> {
        self.text.whole(self.needed(what)?)
    }

    fn indices(&mut self, what: &str) -> Result<Vec<usize>> {
        memory::try_collect((0..self.whole(what)?).map(|_| self.whole(what)), PURPOSE)
    }

    /// A complex number and how often it repeats, as in `3*(0.,0.)`.
    fn repeated(&mut self) -> Result<(usize, [f64; 2])> {
        let (mut word, mut repeats) = (self.needed("the values")?, 1);
        if let Some(star) = word.iter().position(|&byte| byte == b'*') {
            repeats = self.text.whole(&word[..star])?;
            word = if star + 1 < word.len() { &word[star + 1..] } else { self.needed("the values")? };
        }
        Ok((repeats, [self.text.real(word)?, self.text.real(self.needed("the values")?)?]))
    }

    /// The extents and the column-major blocks. Of a fourth extent, the first slice is the matrix.
    fn values(&mut self, blocks: usize, wanted: bool) -> Result<Option<BlockValues>> {
        self.take_while(|byte| byte == b')');
        let extents = self.take_while(|byte| byte != b'\n' && byte != b'!');
        let (text, line) = (self.text, self.text.line(extents));
        let (rows, columns, count, slices) =
            match words(extents).map(|word| text.whole(word)).collect::<Result<Vec<_>>>()?[..] {
                [rows, columns, count] => (rows, columns, count, 1),
                [rows, columns, count, slices @ 1..=usize::MAX] => (rows, columns, count, slices),
                _ => return Err(fault(line, "a shape must have three or four extents")),
            };
        ensure!(
            count == blocks,
            line,
            "the shape has {count} blocks, but {blocks} column indices came before"
        );
        let area = block_area((rows, columns), Some(line))?;
        let (mut kept, mut left) =
            (if wanted { area * count } else { 0 }, (area * count).saturating_mul(slices));
        let mut numbers = memory::reserved(2 * kept, PURPOSE)?;
        let mut block = memory::reserved(2 * area.min(kept), PURPOSE)?;
        while left > 0 {
            let (repeats, value) = self.repeated()?;
            ensure!(
                repeats <= left,
                text.line(self.rest),
                "the repeat count {repeats} runs past the shape of line {line}"
            );
            for _ in 0..repeats.min(kept) {
                block.extend(value);
                if block.len() == 2 * area {
                    append_transposed(&mut numbers, &block, rows, 2);
                    block.clear();
                }
            }
            (kept, left) = (kept.saturating_sub(repeats), left - repeats);
        }
        Ok(wanted.then_some(BlockValues { shape: (rows, columns), scalar: double(true), numbers }))
    }
}
