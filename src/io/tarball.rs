//! Tar archives: those of the SuiteSparse Matrix Collection, and any with a single matrix file.
//!
//! The collection keeps A in `NAME/NAME.mtx` or `NAME/NAME.rb`, B in `NAME/NAME_b.*`, and whatever else in
//! `NAME/NAME_*`. Members are parsed as they pass, in any order, and nothing is unpacked.

use std::io::{self, Read};

use super::source::{Input, read_fault, read_up_to};
use super::{Problem, ensure, fault, listed, within};
use crate::Result;

const BLOCK: u64 = 512;

#[derive(PartialEq)]
enum Role {
    Matrix,
    RightHandSide,
    /// Notes, solutions, coordinates, and what archivers add.
    Aside,
    Unknown,
}

fn role(path: &str) -> Role {
    let mut parts = path.rsplit('/');
    let (file, folder) = (parts.next().unwrap_or_default(), parts.next().filter(|&folder| folder != "."));
    let is_note = ["readme", "licen"].iter().any(|start| file.to_lowercase().starts_with(start));
    match folder.and_then(|folder| file.strip_prefix(folder)) {
        Some(".mtx" | ".rb") => Role::Matrix,
        Some("_b.mtx" | "_b.rb") => Role::RightHandSide,
        _ if is_note || file.starts_with('.') => Role::Aside,
        _ => Role::Unknown,
    }
}

pub(super) fn read(mut archive: Input, parse: &dyn Fn(Input) -> Result<Problem>) -> Result<Problem> {
    let (mut a, mut b, mut only) = (None::<(String, Problem)>, None, None);
    let (mut names, mut unknown) = (Vec::new(), 0usize);
    while let Some((path, length)) = next_header(&mut archive)? {
        let most_bytes = archive.most_bytes.min(length as usize);
        let mut member = (&mut archive).take(length);
        if let Some(path) = path {
            let mut read = || {
                Input::unpacked(Box::new(&mut member), most_bytes)
                    .and_then(parse)
                    .map_err(|error| within(error, &path))
            };
            match role(&path) {
                Role::Matrix => {
                    if let Some((first, _)) = a {
                        return Err(fault(
                            None,
                            format!("the archive holds both {first} and {path}; unpack it"),
                        ));
                    }
                    only = None;
                    a = Some((path.clone(), read()?));
                }
                Role::RightHandSide => b = Some((path.clone(), read()?.a)),
                Role::Unknown if a.is_none() => {
                    // Its faults count only if it turns out to be the one file.
                    only = (unknown == 0).then(read);
                    unknown += 1;
                    names.extend((names.len() < 10).then_some(path));
                }
                _ => {}
            }
        }
        let rest = member.limit().saturating_add(length.wrapping_neg() % BLOCK);
        let skipped = io::copy(&mut (&mut archive).take(rest), &mut io::sink()).map_err(read_fault)?;
        ensure!(skipped == rest, None, "the tar archive is cut short");
    }
    // A decompressor's checksum comes last.
    io::copy(&mut archive, &mut io::sink()).map_err(read_fault)?;
    match (a, b, only) {
        (Some((path, problem)), b, _) => {
            let folder = |path: &str| path.rsplit_once('/').map(|(folder, _)| folder.to_owned());
            let b = b.filter(|(own, _)| folder(own) == folder(&path)).map(|(_, b)| b);
            Ok(Problem { b: b.or(problem.b), ..problem })
        }
        (None, None, Some(only)) => only,
        (None, Some((_, b)), None) if unknown == 0 => Ok(b.into()),
        (None, b, _) => {
            names.extend(b.map(|(path, _)| path));
            ensure!(!names.is_empty(), None, "the tar archive holds no matrix file");
            let names = listed(names.iter().map(String::as_bytes));
            Err(fault(
                None,
                format!("it is unclear which of {names} is the matrix; unpack them with `tar xf`"),
            ))
        }
    }
}

/// The path of the next member if it is a file, and its length.
///
/// The crate's own walk would hold long names and extended headers in memory, whatever their length.
fn next_header(archive: &mut Input) -> Result<Option<(Option<String>, u64)>> {
    let block = read_up_to(archive, BLOCK as usize)?;
    ensure!(block.len() == BLOCK as usize, None, "the tar archive is cut short");
    if block.iter().all(|&byte| byte == 0) {
        return Ok(None);
    }
    let header = tar::Header::from_byte_slice(&block);
    let mut summed = header.clone();
    summed.set_cksum();
    let is_sound = header.cksum().ok() == summed.cksum().ok();
    let length = header.entry_size().ok().filter(|_| is_sound);
    let length = length.ok_or_else(|| fault(None, "a header of the tar archive is damaged"))?;
    let path =
        header.entry_type().is_file().then(|| String::from_utf8_lossy(&header.path_bytes()).into_owned());
    Ok(Some((path, length)))
}
