//! The instruction set. `None` means that an opcode, a modifier or a form of operands is unknown.

use super::decode::{Decoder, Operand};
use super::tokens::type_bytes;
use super::{Access, Collective, Op, Reg, Space, alu};
use Operand::{Address, Label, Registers};

const DISCARD: Reg = 0;

/// Modifiers that change nothing where threads run one after another and there is no cache.
const HINTS: &[&str] = &[
    "nc",
    "ca",
    "cg",
    "cs",
    "lu",
    "cv",
    "wb",
    "wt",
    "volatile",
    "weak",
    "relaxed",
    "acquire",
    "release",
    "acq_rel",
    "sc",
    "cta",
    "gl",
    "gpu",
    "sys",
    "L1::evict_first",
    "L1::evict_last",
    "L1::no_allocate",
    "L2::64B",
    "L2::128B",
    "L2::256B",
];

fn space(name: &str) -> Option<Space> {
    Some(match name {
        "global" => Space::Global,
        "shared" | "shared::cta" => Space::Shared,
        "local" => Space::Local,
        "const" => Space::Const,
        "param" => Space::Param,
        _ => return None,
    })
}

/// All registers of operands that are no addresses or labels.
fn flatten(operands: &[Operand]) -> Option<Vec<Reg>> {
    let lists =
        operands.iter().map(|operand| if let Registers(regs) = operand { Some(&regs[..]) } else { None });
    Some(lists.collect::<Option<Vec<_>>>()?.concat())
}

impl Decoder<'_> {
    pub fn instruction(&mut self, opcode: &str, operands: &[Operand]) -> Option<()> {
        let (types, words): (Vec<_>, Vec<_>) = opcode.split('.').partition(|word| type_bytes(word).is_some());
        match (&words[..], &types[..], operands) {
            (["bra"] | ["bra", "uni"], [], [Label(label)]) => self.emit(Op::Branch(*label), &[], &[]),
            (["ret"], [], []) if !self.returns.is_empty() => {
                self.emit(Op::Branch(*self.returns.last()?), &[], &[])
            }
            (["ret" | "exit"], [], []) => self.branch_around(|decoder| decoder.emit(Op::Exit, &[], &[])),
            (["trap"], [], []) => self.emit(Op::Trap, &[], &[]),
            (["membar" | "fence", scope @ ..], [], []) if scope.iter().all(|word| HINTS.contains(word)) => {}
            (["activemask"], ["b32"], [Registers(result)]) => self.emit(Op::ActiveMask, result, &[]),
            (["ld" | "ldu" | "st" | "atom" | "red", ..], [kind], _) => self.access(&words, kind, operands)?,
            (["cp", "async", rest @ ..], [], _) if self.declared.target >= 80 => {
                self.copy_async(rest, operands)?
            }
            (["bar" | "barrier" | "shfl" | "vote" | "mma", ..], _, _) => {
                self.branch_around(|decoder| decoder.synchronising(&words, &types, &flatten(operands)?))?;
            }
            (_, _, [Registers(results), rest @ ..]) => {
                self.arithmetic(&words, &types, results, &flatten(rest)?)?
            }
            _ => return None,
        }
        Some(())
    }

    pub fn compute(&mut self, name: &str, kind: &str, result: Reg, operands: &[Reg]) -> Option<()> {
        let (function, _) = alu::lookup(name, kind).filter(|found| found.1 == operands.len())?;
        self.emit(Op::Alu(function, alu::count(name, kind)), &[result], operands);
        Some(())
    }

    fn arithmetic(
        &mut self,
        words: &[&str],
        types: &[&str],
        results: &[Reg],
        operands: &[Reg],
    ) -> Option<()> {
        match (words, types, results, operands) {
            (["mov"], [kind], [result], [_, _] | [_, _, _, _]) => {
                let bits = (type_bytes(kind)? * 8 / operands.len()) as u64;
                let mut packed = operands[0];
                for (index, &part) in (1..).zip(&operands[1..]) {
                    let next = if index + 1 == operands.len() as u64 { *result } else { self.new_register() };
                    let field = [part, packed, self.constant(index * bits), self.constant(bits)];
                    self.compute("bfi", "b64", next, &field)?;
                    packed = next;
                }
            }
            (["mov"], [kind], [_, _] | [_, _, _, _], [packed]) => {
                let bits = (type_bytes(kind)? * 8 / results.len()) as u64;
                for (index, &part) in (0..).zip(results) {
                    let shift = self.constant(index * bits);
                    self.compute("shr", "u64", part, &[*packed, shift])?;
                }
            }
            (["cvta", name] | ["cvta", "to", name], ["u64"], [result], [address]) => {
                let window = self.constant(space(name)?.window());
                self.compute(
                    if words.len() == 2 { "add" } else { "sub" },
                    "u64",
                    *result,
                    &[*address, window],
                )?;
            }
            (["cvt", rounding @ ("rni" | "rzi" | "rmi" | "rpi")], [to, from], [result], [_]) => {
                let whole = self.new_register();
                self.compute(rounding, from, whole, operands)?;
                (to == from || !to.starts_with('f')).then_some(())?;
                self.emit(Op::Alu(alu::conversion(to, from)?, None), &[*result], &[whole]);
            }
            (["cvt"] | ["cvt", "rn"], [to, from], [_], [_])
                if to.starts_with('f') || !from.starts_with('f') =>
            {
                self.emit(Op::Alu(alu::conversion(to, from)?, None), results, operands);
            }
            (["setp", comparison, logic @ ("and" | "or" | "xor")], [kind], [result], [a, b, other]) => {
                let outcome = self.new_register();
                self.compute(&format!("setp.{comparison}"), kind, outcome, &[*a, *b])?;
                self.compute(logic, "pred", *result, &[outcome, *other])?;
            }
            (_, [kind], [result], _) => self.compute(&words.join("."), kind, *result, operands)?,
            _ => return None,
        }
        Some(())
    }

    fn access(&mut self, words: &[&str], kind: &str, operands: &[Operand]) -> Option<()> {
        let (before, after) =
            operands.split_at(operands.iter().position(|operand| matches!(operand, Address(..)))?);
        let Address(base, offset, variable_space) = after[0] else { return None };
        let (results, mut values) = (flatten(before)?, flatten(&after[1..])?);
        let mut access = Access {
            space: Space::Generic,
            element_bytes: type_bytes(kind)? as u8,
            elements: 1,
            signed: kind.starts_with('s'),
            offset,
        };
        let mut update = None;
        for &word in words[1..].iter().filter(|word| !HINTS.contains(word)) {
            match (word, space(word)) {
                (_, Some(space)) => access.space = space,
                ("v2", _) => access.elements = 2,
                ("v4", _) => access.elements = 4,
                _ => update = Some(alu::atomic(word, kind)?),
            }
        }
        access.space = variable_space.unwrap_or(access.space);
        let elements = usize::from(access.elements);
        let op = match (words[0], update, results.len(), values.len()) {
            _ if access.bytes() > 16 => return None,
            ("ld" | "ldu", None, count, 0) if count == elements => Op::Load(access),
            ("st", None, 0, count) if count == elements => Op::Store(access),
            ("atom", Some(update), 1, 1 | 2) | ("red", Some(update), 0, 1) if elements == 1 => {
                Op::Atomic(access, update)
            }
            _ => return None,
        };
        values.push(base);
        self.emit(op, if words[0] == "red" { &[DISCARD] } else { &results }, &values);
        Some(())
    }

    fn copy_async(&mut self, words: &[&str], operands: &[Operand]) -> Option<()> {
        match (words, operands) {
            (["commit_group"], []) => self.emit(Op::CommitCopies, &[], &[]),
            (["wait_group"], [Registers(groups)]) => {
                self.emit(Op::AwaitCopies(self.constant_value(*groups.first()?)? as u32), &[], &[])
            }
            (["wait_all"], []) => {
                self.emit(Op::CommitCopies, &[], &[]);
                self.emit(Op::AwaitCopies(0), &[], &[]);
            }
            (
                [cache, "shared" | "shared::cta", "global", hints @ ..],
                [Address(to, to_offset, _), Address(from, offset, _), sizes @ ..],
            ) if hints.iter().all(|word| HINTS.contains(word)) => {
                let sizes = flatten(sizes).filter(|sizes| sizes.len() <= 2)?;
                let bytes = self.constant_value(*sizes.first()?)?;
                // `ignore-src`, a predicate, would be mistaken for a size.
                (matches!((*cache, bytes), ("ca", 4 | 8 | 16) | ("cg", 16))
                    && !self.predicates.contains(sizes.last()?))
                .then_some(())?;
                let (target, to_offset) = (self.new_register(), self.constant(*to_offset as u64));
                self.compute("add", "u32", target, &[*to, to_offset])?;
                let access = Access {
                    space: Space::Global,
                    element_bytes: bytes as u8,
                    elements: 1,
                    signed: false,
                    offset: *offset,
                };
                self.emit(Op::CopyAsync(access), &[], &[target, *sizes.last()?, *from]);
            }
            _ => return None,
        }
        Some(())
    }

    fn synchronising(&mut self, words: &[&str], types: &[&str], regs: &[Reg]) -> Option<()> {
        let words: Vec<_> =
            words.iter().copied().filter(|word| !matches!(*word, "aligned" | "cta")).collect();
        match (&words[..], types, regs) {
            (["bar" | "barrier", "sync"], [], [_]) => self.emit(Op::Barrier(None), &[], &[]),
            (["bar" | "barrier", "red", reduction], [_], &[result, _, vote]) => {
                let reduce: fn(u64, u64) -> u64 = match *reduction {
                    "popc" => |yes, _| yes,
                    "and" => |yes, all| u64::from(yes == all),
                    "or" => |yes, _| u64::from(yes > 0),
                    _ => return None,
                };
                self.emit(Op::Barrier(Some(reduce)), &[result], &[vote]);
            }
            (["bar", "warp", "sync"], [], [_]) => self.emit(Op::Collective(Collective::Barrier), &[], regs),
            (["shfl", "sync", mode], ["b32"], _) if matches!(regs.len(), 5 | 6) => {
                let shuffle = match *mode {
                    "up" => Collective::ShuffleUp,
                    "down" => Collective::ShuffleDown,
                    "bfly" => Collective::ShuffleButterfly,
                    "idx" => Collective::ShuffleIndex,
                    _ => return None,
                };
                let (results, operands) = regs.split_at(regs.len() - 4);
                self.emit(
                    Op::Collective(shuffle),
                    &[results[0], *results.get(1).unwrap_or(&DISCARD)],
                    operands,
                );
            }
            (["vote", "sync", mode], [_], [result, operands @ ..]) if operands.len() == 2 => {
                let vote = match *mode {
                    "all" => Collective::All,
                    "any" => Collective::Any,
                    "ballot" => Collective::Ballot,
                    _ => return None,
                };
                self.emit(Op::Collective(vote), &[*result], operands);
            }
            (
                ["mma", "sync", shape, "row", "col"] | ["mma", "sync", shape, "row", "col", "rn"],
                ["f64", "f64", "f64", "f64"],
                _,
            ) => {
                let (m, k, target) = match *shape {
                    "m8n8k4" => (8, 4, 80),
                    "m16n8k4" => (16, 4, 90),
                    "m16n8k8" => (16, 8, 90),
                    "m16n8k16" => (16, 16, 90),
                    _ => return None,
                };
                (self.declared.target >= target && regs.len() == m / 2 + m * k / 32 + k / 4).then_some(())?;
                let (results, operands) = regs.split_at(m / 4);
                let operands = [operands, &[self.constant(u32::MAX.into())]].concat();
                self.emit(Op::Collective(Collective::Mma { m: m as u8, k: k as u8 }), results, &operands);
            }
            _ => return None,
        }
        Some(())
    }
}
