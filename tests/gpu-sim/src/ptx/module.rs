//! The top level of a PTX module: its version, target, variables and functions.

use super::decode::{self, Symbol};
use super::tokens::{Cursor, Variable, tokenise};
use super::{Kernel, Space};
use crate::error::{Code, Error, Result, violation};
use std::collections::HashMap;

pub struct Module {
    pub kernels: Vec<Kernel>,
    pub target: u32,
    pub constants: Vec<u8>,
    pub globals: Vec<u8>,
}

#[derive(Default)]
pub struct Function<'a> {
    pub name: &'a str,
    pub is_kernel: bool,
    pub results: Vec<Variable<'a>>,
    pub parameters: Vec<Variable<'a>>,
    pub max_block: Option<[u32; 3]>,
    pub required_block: Option<[u32; 3]>,
    pub body: Cursor<'a>,
}

/// What the body of a function can refer to.
#[derive(Default)]
pub struct Declarations<'a> {
    pub target: u32,
    pub functions: Vec<Function<'a>>,
    pub symbols: HashMap<&'a str, Symbol>,
    pub shared: Vec<Variable<'a>>,
}

impl Module {
    /// Decodes every kernel for a device of capability `sm`, with `.global` variables from `globals_address` on.
    pub fn parse(source: &str, newest_version: usize, sm: u32, globals_address: u64) -> Result<Self> {
        let tokens = tokenise(source);
        let mut cursor = Cursor(&tokens);
        // A damaged file, as from a cache, is no defect of the program.
        let count = |brace| tokens.iter().filter(|token| token.text == brace).count();
        let complete = count("{") == count("}")
            && tokens.last().is_some_and(|token| matches!(token.text, "}" | ";" | "64"));
        let (version, target) =
            header(&mut cursor).filter(|_| complete).ok_or(Error::Refused(Code::InvalidPtx))?;
        if version > newest_version {
            return Err(Error::Refused(Code::UnsupportedPtxVersion));
        }
        if target > sm {
            return Err(Error::Refused(Code::InvalidPtx));
        }
        let mut module = Self { kernels: vec![], target, constants: vec![], globals: vec![] };
        let mut declared = Declarations { target, ..Default::default() };
        while let Some(token) = cursor.0.first() {
            module
                .declare(&mut cursor, &mut declared, globals_address)
                .map_err(|error| error.at(format!("PTX line {}", token.line)))?;
        }
        for function in declared.functions.iter().filter(|function| function.is_kernel) {
            module.kernels.push(decode::kernel(&declared, function)?);
        }
        Ok(module)
    }

    fn declare<'a>(
        &mut self,
        cursor: &mut Cursor<'a>,
        declared: &mut Declarations<'a>,
        globals_address: u64,
    ) -> Result {
        match cursor.next() {
            ".visible" | ".extern" | ".weak" | ".common" | ";" => {}
            ".address_size" => cursor.expect("64")?,
            ".section" => {
                cursor.next();
                cursor.expect("{")?;
                cursor.braced()?;
            }
            ".shared" => declared.shared.push(cursor.variable()?),
            word @ (".const" | ".global") => {
                let (space, image, base) = match word {
                    ".const" => (Space::Const, &mut self.constants, 0),
                    _ => (Space::Global, &mut self.globals, globals_address),
                };
                let variable = cursor.variable()?;
                let start = image.len().next_multiple_of(variable.align);
                image.resize(start, 0);
                image.extend(variable.initial);
                image.resize(start + variable.bytes, 0);
                declared.symbols.insert(variable.name, Symbol::Variable(space, base + start as u64));
            }
            word @ (".entry" | ".func") => declared.functions.extend(function(cursor, word == ".entry")?),
            word => return Err(violation!(InvalidPtx, "unknown directive `{word}`")),
        }
        Ok(())
    }
}

/// The version times ten, and the target.
fn header(cursor: &mut Cursor) -> Option<(usize, u32)> {
    cursor.expect(".version").ok()?;
    let version = cursor.next().replace('.', "").parse().ok()?;
    cursor.expect(".target").ok()?;
    Some((version, cursor.next().strip_prefix("sm_")?.trim_end_matches('a').parse().ok()?))
}

/// A definition, or `None` for a prototype.
fn function<'a>(cursor: &mut Cursor<'a>, is_kernel: bool) -> Result<Option<Function<'a>>> {
    let parameters = |cursor: &mut Cursor<'a>| match cursor.eat("(") {
        true => cursor.list(")", |cursor| cursor.expect(".param").and_then(|()| cursor.variable())),
        false => Ok(vec![]),
    };
    let results = parameters(cursor)?;
    let mut function = Function {
        is_kernel,
        results,
        name: cursor.next(),
        parameters: parameters(cursor)?,
        ..Default::default()
    };
    loop {
        match cursor.next() {
            ";" => return Ok(None),
            "{" => return Ok(Some(Function { body: cursor.braced()?, ..function })),
            ".maxntid" => function.max_block = Some(extents(cursor)?),
            ".reqntid" => function.required_block = Some(extents(cursor)?),
            ".minnctapersm" | ".maxnreg" => _ = cursor.number()?,
            ".noreturn" => {}
            word => return Err(violation!(InvalidPtx, "unknown directive `{word}`")),
        }
    }
}

fn extents(cursor: &mut Cursor) -> Result<[u32; 3]> {
    let mut extents = [cursor.number()? as u32, 1, 1];
    for extent in &mut extents[1..] {
        if cursor.eat(",") {
            *extent = cursor.number()? as u32;
        }
    }
    Ok(extents)
}
