//! Translates the steps of a pass into instructions for `fused.cu`.

use std::cmp::Reverse;

use crate::Complex64;
use crate::backend::{Fused, Step, Term};

/// As many as fit the 4 KiB of a kernel's parameters.
pub(super) const INSTRUCTIONS: usize = 112;
/// Vectors that a warp can keep in shared memory.
pub(super) const SLOTS: usize = 4;
/// A combination is not cut before this many terms, since they may read its target.
const LEADING_TERMS: usize = 4;

const FRESH: u8 = 1;
const VARYING: u8 = 2;
const WRITES: u8 = 4;
const NO_SLOT: u8 = 255;

#[repr(u8)]
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Load,
    Term,
    Dot,
    Bilinear,
    Store,
    Norm,
    Shadow,
}

/// The twin of `Instruction` in `fused.cu`.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Instruction {
    vector: usize,
    coefficient: [f64; 2],
    number: u32,
    kind: Kind,
    flags: u8,
    from: u8,
    keep: u8,
}

impl Instruction {
    pub const UNUSED: Self = Self::new(Kind::Norm, 0);

    const fn new(kind: Kind, vector: usize) -> Self {
        Self { vector, coefficient: [1.0, 0.0], number: 0, kind, flags: 0, from: NO_SLOT, keep: NO_SLOT }
    }

    fn reads(&self) -> bool {
        matches!(self.kind, Kind::Load | Kind::Term | Kind::Dot | Kind::Bilinear)
    }
}

/// What one launch does. A long pass takes several.
#[derive(Default)]
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// Rows of coefficients that differ from column to column.
    pub coefficients: Vec<f64>,
    /// Which of the pass's inner products it computes, in order.
    pub sums: Vec<usize>,
    pub slots: usize,
    /// The vector that is in registers after the last instruction.
    held: Option<usize>,
}

/// Cuts the pass into programs of at most `most_sums` inner products.
pub(super) fn translate(pass: &Fused, most_sums: usize) -> Vec<Program> {
    let mut translator = Translator { pass, most_sums, finished: Vec::new(), open: Program::default() };
    let mut sums = 0..;
    for steps in pass.steps.chunk_by(|a, b| a.reduces() && b.reduces()) {
        if let [Step::Combine { target, terms }] = steps {
            translator.combine(target.address(), terms);
            continue;
        }
        // Inner products that follow each other commute. Those of one left vector go together, to load it once.
        let mut reductions: Vec<_> = steps.iter().filter_map(reduction).zip(&mut sums).collect();
        let held = translator.open.held;
        reductions.sort_by_key(|&((left, _), _)| (Some(left) != held, left));
        reductions
            .into_iter()
            .for_each(|((left, instruction), sum)| translator.reduce(left, instruction, sum));
    }
    translator.cut();
    translator.finished
}

/// The vector that an inner product needs in registers, and the instruction that then computes it.
fn reduction(step: &Step) -> Option<(usize, Instruction)> {
    match *step {
        Step::Combine { .. } => None,
        Step::Dot { left, right, conjugate } => {
            let kind = match conjugate {
                true if left.address() == right.address() => Kind::Norm,
                true => Kind::Dot,
                false => Kind::Bilinear,
            };
            Some((left.address(), Instruction::new(kind, right.address())))
        }
        Step::Shadow { vector, seed } => {
            Some((vector.address(), Instruction { number: seed, ..Instruction::new(Kind::Shadow, 0) }))
        }
    }
}

struct Translator<'a> {
    pass: &'a Fused<'a>,
    most_sums: usize,
    finished: Vec<Program>,
    open: Program,
}

impl Translator<'_> {
    fn room(&self) -> usize {
        INSTRUCTIONS - self.open.instructions.len()
    }

    fn cut(&mut self) {
        let mut program = std::mem::take(&mut self.open);
        if !program.instructions.is_empty() {
            program.assign_slots();
            self.finished.push(program);
        }
    }

    fn reduce(&mut self, left: usize, instruction: Instruction, sum: usize) {
        if self.room() < 2 || self.open.sums.len() == self.most_sums {
            self.cut();
        }
        if self.open.held.replace(left) != Some(left) {
            self.open.instructions.push(Instruction::new(Kind::Load, left));
        }
        self.open.instructions.push(instruction);
        self.open.sums.push(sum);
    }

    fn combine(&mut self, target: usize, terms: &[Term]) {
        if self.room() <= terms.len().min(LEADING_TERMS) {
            self.cut();
        }
        let mut flags = FRESH;
        for term in
            terms.iter().filter(|term| term.coefficients.iter().any(|&value| value != Complex64::ZERO))
        {
            if self.room() == 1 {
                self.store(target, 0);
                self.cut();
                self.open.instructions.push(Instruction::new(Kind::Load, target));
            }
            self.term(term, std::mem::take(&mut flags));
        }
        self.store(target, flags);
    }

    fn term(&mut self, term: &Term, flags: u8) {
        let (first, parts, table) =
            (term.coefficients[0], self.pass.scalar.parts(), &mut self.open.coefficients);
        let plain = Instruction::new(Kind::Term, term.source.address());
        self.open.instructions.push(if term.coefficients.iter().all(|&value| value == first) {
            Instruction { coefficient: [first.re, first.im], flags, ..plain }
        } else {
            let number = (table.len() / (self.pass.columns * parts)) as u32;
            table.extend(
                term.coefficients.iter().flat_map(|value| [value.re, value.im].into_iter().take(parts)),
            );
            Instruction { coefficient: [0.0; 2], number, flags: flags | VARYING, ..plain }
        });
    }

    fn store(&mut self, target: usize, flags: u8) {
        self.open
            .instructions
            .push(Instruction { flags: flags | WRITES, ..Instruction::new(Kind::Store, target) });
        self.open.held = Some(target);
    }
}

/// One value of a vector, from the instruction that first reads or writes it.
struct Life {
    vector: usize,
    birth: usize,
    /// The later instructions that read it.
    readers: Vec<usize>,
    overwritten: bool,
}

impl Program {
    fn lives(&self) -> Vec<Life> {
        let mut lives: Vec<Life> = Vec::new();
        let uses = self.instructions.iter().enumerate();
        for (place, instruction) in
            uses.filter(|(_, instruction)| instruction.reads() || instruction.kind == Kind::Store)
        {
            match lives.iter_mut().rfind(|life| life.vector == instruction.vector) {
                Some(life) if instruction.reads() => life.readers.push(place),
                earlier => {
                    earlier.into_iter().for_each(|life| life.overwritten = true);
                    lives.push(Life {
                        vector: instruction.vector,
                        birth: place,
                        readers: Vec::new(),
                        overwritten: false,
                    });
                }
            }
        }
        lives
    }

    /// Keeps the values that are read most often in slots, and drops the writes that later ones replace.
    fn assign_slots(&mut self) {
        let mut lives = self.lives();
        lives.sort_by_key(|life| Reverse(life.readers.len()));
        // A bit for each instruction after which the slot is taken.
        let mut taken = [0u128; SLOTS];
        for life in lives {
            if let Some(&last) = life.readers.last() {
                let span = (1 << last) - (1 << life.birth);
                let Some(slot) = taken.iter().position(|&taken| taken & span == 0) else { continue };
                taken[slot] |= span;
                self.slots = self.slots.max(slot + 1);
                self.instructions[life.birth].keep = slot as u8;
                life.readers.iter().for_each(|&reader| self.instructions[reader].from = slot as u8);
            }
            if life.overwritten {
                self.instructions[life.birth].flags &= !WRITES;
            }
        }
    }
}
