//! Wannier90's `seedname_hr.dat`: a line of comment, the number of orbitals, the number of lattice vectors, the
//! degeneracy of each, and then for one vector after the other a line `R1 R2 R3 m n Re Im` for each pair of orbitals.

use std::collections::HashSet;
use std::path::Path;

use super::source::Input;
use super::text::{Text, quoted, words};
use super::{ensure, name_file};
use crate::green::TightBinding;
use crate::{Complex64, Result, memory};

const PURPOSE: &str = "the hoppings";
/// The bytes of the shortest line of hoppings.
const SHORTEST: usize = 13;

/// Reads the hoppings, each divided by the degeneracy of its lattice vector.
pub fn read_wannier90(path: &Path) -> Result<TightBinding> {
    let read = || parse(Text(&Input::open(path)?.into_bytes()?));
    read().map_err(|error| name_file(error, path))
}

fn parse(text: Text) -> Result<TightBinding> {
    ensure!(!text.0.trim_ascii().is_empty(), None, "the file is empty");
    let mut lines = text.0.split(|&byte| byte == b'\n').skip(1).filter(|line| words(line).next().is_some());
    let mut next = |wanted: &dyn Fn() -> String| {
        lines
            .next()
            .ok_or_else(|| super::fault(text.last_line(), format!("the file ends before {}", wanted())))
    };
    let mut count = |what: &str| {
        let line = next(&|| format!("the number of {what}"))?;
        let number =
            only::<1>(line).and_then(|[word]| super::text::whole(word).ok()).filter(|&number| number > 0);
        number.ok_or_else(|| {
            let found = quoted(line.trim_ascii());
            text.fault(line, format!("{found} is not the number of {what}, which a _hr.dat file has here, after one line of comment"))
        })
    };
    let (n, vectors) = (count("orbitals")?, count("lattice vectors")?);
    let mut degeneracies = Vec::new();
    while degeneracies.len() < vectors {
        let line = next(&|| format!("all {vectors} degeneracies are given"))?;
        for word in words(line) {
            let degeneracy =
                text.whole(word).ok().filter(|&degeneracy| degeneracy > 0 && degeneracies.len() < vectors);
            let reason = || match degeneracies.len() {
                found if found == vectors => {
                    format!("there are more degeneracies than the {vectors} lattice vectors")
                }
                found => {
                    format!("{} is no degeneracy, but only {found} of {vectors} came before it", quoted(word))
                }
            };
            let degeneracy = degeneracy.ok_or_else(|| text.fault(word, reason()))?;
            memory::push(&mut degeneracies, degeneracy as f64, PURPOSE)?;
        }
    }

    let (size, total) = (n.saturating_mul(n), n.saturating_mul(n).saturating_mul(vectors));
    ensure!(
        size <= text.0.len() / SHORTEST,
        text.last_line(),
        "the file ends before the hoppings of {n} orbitals"
    );
    let mut model =
        TightBinding { orbitals: n, cells: memory::reserved(vectors, PURPOSE)?, hoppings: Vec::new() };
    let _claim = memory::claim(64 * vectors, PURPOSE)?;
    let (mut known, mut is_given) = (HashSet::new(), memory::zeroed::<bool>(size, PURPOSE)?);
    for (vector, degeneracy) in degeneracies.iter().enumerate() {
        memory::extend(&mut model.hoppings, std::iter::repeat_n(Complex64::ZERO, size), PURPOSE)?;
        is_given.fill(false);
        for entry in 0..size {
            let line = next(&|| format!("hopping {} of {total}", vector * size + entry + 1))?;
            let (cell, [row, column], value) = hopping(text, line, n)?;
            if entry == 0 {
                ensure!(
                    known.insert(cell),
                    text.line(line),
                    "the lattice vector {cell:?} comes a second time"
                );
                model.cells.push(cell);
            }
            let own = model.cells[vector];
            ensure!(
                cell == own,
                text.line(line),
                "the lattice vector changes to {cell:?} after {entry} of the {size} hoppings of {own:?}"
            );
            let is_repeated = std::mem::replace(&mut is_given[row * n + column], true);
            ensure!(
                !is_repeated,
                text.line(line),
                "the hopping between orbitals {} and {} of {cell:?} comes a second time",
                row + 1,
                column + 1
            );
            model.hoppings[vector * size + row * n + column] = value / degeneracy;
        }
    }
    match lines.next() {
        Some(line) => Err(text.fault(line, format!("the file goes on after its {total} hoppings"))),
        None => Ok(model),
    }
}

fn only<const COUNT: usize>(line: &[u8]) -> Option<[&[u8]; COUNT]> {
    let mut words = words(line);
    let found = std::array::from_fn(|_| words.next().unwrap_or_default());
    (words.next().is_none() && !found.contains(&&[][..])).then_some(found)
}

/// The lattice vector, the two orbitals counted from 0, and the value.
fn hopping(text: Text, line: &[u8], n: usize) -> Result<([i64; 3], [usize; 2], Complex64)> {
    let Some([r1, r2, r3, row, column, re, im]) = only(line) else {
        let reason = format!(
            "a hopping is the 7 numbers R1 R2 R3 m n Re Im, but this line has {}",
            words(line).count()
        );
        return Err(text.fault(line, reason));
    };
    let component = |word: &[u8]| {
        let value = text.real(word)?;
        ensure!(
            value.fract() == 0.0 && value.abs() < 1e9,
            text.line(word),
            "{} is no component of a lattice vector",
            quoted(word)
        );
        Ok(value as i64)
    };
    let orbital = |word: &[u8]| {
        let number = text.whole(word)?;
        ensure!((1..=n).contains(&number), text.line(word), "orbital {number} is out of the range 1 to {n}");
        Ok(number - 1)
    };
    let value = Complex64::new(text.real(re)?, text.real(im)?);
    ensure!(value.is_finite(), text.line(line), "the hopping is not finite");
    Ok(([component(r1)?, component(r2)?, component(r3)?], [orbital(row)?, orbital(column)?], value))
}
