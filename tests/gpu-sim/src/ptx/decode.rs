//! The body of a kernel: scopes, labels, operands and calls, which are inlined.

use super::module::{Declarations, Function};
use super::tokens::{Cursor, Variable};
use super::{Instruction, Kernel, Op, Reg, SPECIAL_REGISTERS, Space, flow};
use crate::error::{Result, require, violation};
use crate::settings::{DEFAULT_SHARED_BYTES, MAX_PARAMETER_BYTES};
use std::collections::{BTreeMap, HashMap};

/// One row of banks, so that a gap moves no variable to another bank or alignment.
const SHARED_GAP: usize = 128;

#[derive(Clone, Copy)]
pub enum Symbol {
    Register(Reg),
    Variable(Space, u64),
    Label(usize),
}

pub enum Operand {
    /// A value, a `{vector}` or a `pair|of` results.
    Registers(Vec<Reg>),
    /// With the space of the variable, if one is named.
    Address(Reg, i64, Option<Space>),
    Label(usize),
}

pub struct Decoder<'a> {
    pub declared: &'a Declarations<'a>,
    kernel: Kernel,
    scopes: Vec<HashMap<String, Symbol>>,
    shared: HashMap<&'a str, Symbol>,
    constants: BTreeMap<u64, Reg>,
    pub predicates: Vec<Reg>,
    /// The instruction at each label.
    labels: Vec<usize>,
    /// Where `ret` leads in each function being inlined.
    pub returns: Vec<usize>,
    guard: Option<(Reg, bool)>,
    line: u32,
}

pub fn kernel<'a>(declared: &'a Declarations<'a>, function: &Function<'a>) -> Result<Kernel> {
    let decode = |dynamic_shared_start| {
        let kernel = Kernel {
            name: function.name.into(),
            registers: SPECIAL_REGISTERS.len(),
            dynamic_shared_start,
            max_threads: function.max_block.map(|block| block.iter().product()),
            required_block: function.required_block,
            ..Default::default()
        };
        let specials = (0..).zip(SPECIAL_REGISTERS).map(|(reg, name)| (name.into(), Symbol::Register(reg)));
        let (shared, constants, predicates, labels, returns) = Default::default();
        let mut decoder = Decoder {
            declared,
            kernel,
            scopes: vec![specials.collect()],
            shared,
            constants,
            predicates,
            labels,
            returns,
            guard: None,
            line: 0,
        };
        decoder
            .entry(function)
            .map_err(|error| error.at(format!("kernel {}, PTX line {}", function.name, decoder.line)))?;
        Ok(decoder.kernel)
    };
    // Dynamic shared memory follows the static variables, which only decoding reveals.
    let mut kernel = decode(0)?;
    if let Some(last) = kernel.shared.last() {
        let align = declared
            .shared
            .iter()
            .filter(|variable| variable.bytes == 0)
            .map(|variable| variable.align)
            .max();
        kernel = decode((last.end + SHARED_GAP).next_multiple_of(align.unwrap_or(1)))?;
    }
    flow::rank(&mut kernel.code);
    flow::reuse_registers(&mut kernel);
    Ok(kernel)
}

impl<'a> Decoder<'a> {
    fn entry(&mut self, function: &Function<'a>) -> Result {
        let mut end = 0usize;
        for parameter in &function.parameters {
            let start = end.next_multiple_of(parameter.align);
            end = start + parameter.bytes;
            self.kernel.parameters.push(start..end);
            self.define(parameter.name, Symbol::Variable(Space::Param, start as u64));
        }
        require!(
            end <= MAX_PARAMETER_BYTES,
            InvalidPtx,
            "{end} bytes of parameters exceed {MAX_PARAMETER_BYTES}"
        );
        self.block(function.body)?;
        self.emit(Op::Exit, &[], &[]);
        let shared = self.kernel.static_shared_bytes();
        require!(
            shared <= DEFAULT_SHARED_BYTES,
            InvalidPtx,
            "{shared} bytes of static shared memory exceed {DEFAULT_SHARED_BYTES}"
        );
        for instruction in &mut self.kernel.code {
            if let Op::Branch(label) = &mut instruction.op {
                *label = self.labels[*label];
            }
        }
        self.kernel.constants = self.constants.iter().map(|(&value, &reg)| (reg, value)).collect();
        Ok(())
    }

    fn block(&mut self, mut cursor: Cursor<'a>) -> Result {
        self.scopes.push(HashMap::new());
        let mut ahead = cursor;
        while !ahead.0.is_empty() {
            let word = ahead.next();
            if word == "{" {
                ahead.braced()?;
            } else if ahead.eat(":") {
                let label = self.new_label();
                self.define(word, Symbol::Label(label));
            }
        }
        while let Some(token) = cursor.0.first() {
            self.line = token.line;
            self.statement(&mut cursor)?;
            self.guard = None;
        }
        self.scopes.pop();
        Ok(())
    }

    fn statement(&mut self, cursor: &mut Cursor<'a>) -> Result {
        if cursor.eat("@") {
            let wanted = !cursor.eat("!");
            self.guard = Some((self.value(cursor)?, wanted));
        }
        match cursor.next() {
            ";" => {}
            "{" => self.block(cursor.braced()?)?,
            ".pragma" => while !matches!(cursor.next(), ";" | "") {},
            word if word.starts_with(".reg") => {
                let kind = if word == ".reg" { cursor.next() } else { word };
                let first = self.kernel.registers as Reg;
                cursor.list(";", |cursor| self.declare_registers(cursor))?;
                if kind.ends_with(".pred") {
                    self.predicates.extend(first..self.kernel.registers as Reg);
                }
            }
            ".shared" => {
                let variable = cursor.variable()?;
                let symbol = self.place_shared(&variable);
                self.define(variable.name, symbol);
            }
            // The arguments of a call live in local memory.
            ".local" | ".param" => {
                let variable = cursor.variable()?;
                let start = self.kernel.local_bytes.next_multiple_of(variable.align);
                self.kernel.local_bytes = start + variable.bytes;
                self.define(variable.name, Symbol::Variable(Space::Local, start as u64));
            }
            "call" | "call.uni" => self.branch_around(|decoder| decoder.call(cursor))?,
            word if cursor.eat(":") => {
                if let Symbol::Label(label) = self.lookup(word)? {
                    self.labels[label] = self.kernel.code.len();
                }
            }
            opcode => {
                let operands = cursor.list(";", |cursor| self.operand(cursor))?;
                let known = self.instruction(opcode, &operands);
                require!(
                    known.is_some(),
                    InvalidPtx,
                    "unknown instruction `{opcode}` for sm_{}",
                    self.declared.target
                );
            }
        }
        Ok(())
    }

    fn declare_registers(&mut self, cursor: &mut Cursor) -> Result {
        let stem = cursor.next();
        let mut names = vec![stem.to_string()];
        if cursor.eat("<") {
            names = (0..cursor.number()?).map(|index| format!("{stem}{index}")).collect();
            cursor.expect(">")?;
        }
        for name in names {
            let reg = self.new_register();
            self.define(&name, Symbol::Register(reg));
        }
        Ok(())
    }

    fn place_shared(&mut self, variable: &Variable<'a>) -> Symbol {
        *self.shared.entry(variable.name).or_insert_with(|| {
            let mut start = self.kernel.dynamic_shared_start;
            if variable.bytes > 0 {
                start = self
                    .kernel
                    .shared
                    .last()
                    .map_or(0, |last| last.end + SHARED_GAP)
                    .next_multiple_of(variable.align);
                self.kernel.shared.push(start..start + variable.bytes);
            }
            Symbol::Variable(Space::Shared, start as u64)
        })
    }

    fn call(&mut self, cursor: &mut Cursor<'a>) -> Result {
        let mut arguments = vec![];
        let mut name = "";
        cursor.list(";", |cursor| {
            match cursor.next() {
                "(" => arguments.extend(cursor.list(")", |cursor| self.lookup(cursor.next()))?),
                word => name = word,
            }
            Ok(())
        })?;
        let callee = self.declared.functions.iter().find(|function| function.name == name);
        let callee = callee.ok_or_else(|| violation!(InvalidPtx, "call of unknown function `{name}`"))?;
        require!(self.returns.len() < 16, InvalidPtx, "recursive call of `{name}`");
        let names = callee.results.iter().chain(&callee.parameters).map(|variable| variable.name.into());
        self.scopes.push(names.zip(arguments).collect());
        let end = self.new_label();
        self.returns.push(end);
        self.block(callee.body)?;
        self.labels[end] = self.kernel.code.len();
        self.returns.pop();
        self.scopes.pop();
        Ok(())
    }

    fn operand(&mut self, cursor: &mut Cursor) -> Result<Operand> {
        if cursor.eat("{") {
            return Ok(Operand::Registers(cursor.list("}", |cursor| self.value(cursor))?));
        }
        let is_address = cursor.eat("[");
        let symbol = if cursor.at_number() { None } else { self.lookup(cursor.peek()).ok() };
        if let Some(Symbol::Label(label)) = symbol {
            cursor.next();
            return Ok(Operand::Label(label));
        }
        let mut registers = vec![self.value(cursor)?];
        if is_address {
            let offset = if cursor.eat("+") { cursor.number()? as i64 } else { 0 };
            cursor.expect("]")?;
            let space = if let Some(Symbol::Variable(space, _)) = symbol { Some(space) } else { None };
            return Ok(Operand::Address(registers[0], offset, space));
        }
        if cursor.eat("|") {
            registers.push(self.value(cursor)?);
        }
        Ok(Operand::Registers(registers))
    }

    fn value(&mut self, cursor: &mut Cursor) -> Result<Reg> {
        if cursor.at_number() {
            return Ok(self.constant(cursor.number()?));
        }
        if cursor.eat("!") {
            let (predicate, negated) = (self.value(cursor)?, self.new_register());
            self.compute("not", "pred", negated, &[predicate]);
            return Ok(negated);
        }
        match cursor.next() {
            "WARP_SZ" => Ok(self.constant(32)),
            name => match self.lookup(name)? {
                Symbol::Register(reg) => Ok(reg),
                Symbol::Variable(_, address) => Ok(self.constant(address)),
                Symbol::Label(_) => Err(violation!(InvalidPtx, "label `{name}` used as a value")),
            },
        }
    }

    fn lookup(&mut self, name: &str) -> Result<Symbol> {
        let declared = self.declared;
        let known = self
            .scopes
            .iter()
            .rev()
            .find_map(|scope| scope.get(name))
            .or(declared.symbols.get(name))
            .copied();
        let shared = || {
            declared
                .shared
                .iter()
                .find(|variable| variable.name == name)
                .map(|variable| self.place_shared(variable))
        };
        known.or_else(shared).ok_or_else(|| violation!(InvalidPtx, "unknown name `{name}`"))
    }

    fn define(&mut self, name: &str, symbol: Symbol) {
        self.scopes.last_mut().expect("the outermost scope stays").insert(name.into(), symbol);
    }

    fn new_label(&mut self) -> usize {
        self.labels.push(0);
        self.labels.len() - 1
    }

    pub fn new_register(&mut self) -> Reg {
        self.kernel.registers += 1;
        self.kernel.registers as Reg - 1
    }

    pub fn constant(&mut self, value: u64) -> Reg {
        let reg = self.constants.get(&value).copied().unwrap_or_else(|| self.new_register());
        self.constants.insert(value, reg);
        reg
    }

    pub fn constant_value(&self, reg: Reg) -> Option<u64> {
        self.constants.iter().find(|constant| *constant.1 == reg).map(|constant| *constant.0)
    }

    pub fn emit(&mut self, op: Op, results: &[Reg], operands: &[Reg]) {
        let (regs, results) = ([results, operands].concat().into(), results.len() as u8);
        self.kernel.code.push(Instruction {
            op,
            guard: self.guard,
            regs,
            results,
            line: self.line,
            is_target: false,
            depth: 0,
        });
    }

    /// Turns the guard into a branch, for code at which lanes may have to wait.
    pub fn branch_around<T>(&mut self, code: impl FnOnce(&mut Self) -> T) -> T {
        let Some((predicate, wanted)) = self.guard else { return code(self) };
        let end = self.new_label();
        self.guard = Some((predicate, !wanted));
        self.emit(Op::Branch(end), &[], &[]);
        self.guard = None;
        let result = code(self);
        self.labels[end] = self.kernel.code.len();
        result
    }
}
