//! Turns PTX text into instructions that are quick to execute.

mod alu;
mod decode;
mod flow;
mod instructions;
mod module;
mod tokens;

use crate::counters::Count;
pub use module::Module;

/// One register in all lanes of a warp. A value is extended to 64 bits by its type when written,
/// and cut to the instruction's type when read. Predicates are 0 or 1.
pub type Row = [u64; 32];
/// The index of a `Row`. Constants have rows too, so every operand is a register.
pub type Reg = u32;
pub type Alu = fn(&[Row], &[Reg]) -> Row;

/// The first rows of a warp; `_` takes discarded results.
pub const SPECIAL_REGISTERS: [&str; 17] = [
    "_",
    "%tid.x",
    "%tid.y",
    "%tid.z",
    "%laneid",
    "%lanemask_lt",
    "%warpid",
    "%ntid.x",
    "%ntid.y",
    "%ntid.z",
    "%nctaid.x",
    "%nctaid.y",
    "%nctaid.z",
    "%dynamic_smem_size",
    "%ctaid.x",
    "%ctaid.y",
    "%ctaid.z",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    Global,
    Shared,
    Local,
    Const,
    Param,
    Generic,
}

impl Space {
    /// Where the space appears among generic addresses; it is 2^32 bytes long.
    pub fn window(self) -> u64 {
        match self {
            Self::Global | Self::Generic => 0,
            _ => (0x1000 + self as u64) << 32,
        }
    }
}

/// The last register of the instruction holds the address, to which `offset` is added.
#[derive(Clone, Copy)]
pub struct Access {
    pub space: Space,
    pub element_bytes: u8,
    pub elements: u8,
    pub signed: bool,
    pub offset: i64,
}

impl Access {
    pub fn bytes(self) -> usize {
        usize::from(self.element_bytes * self.elements)
    }
}

/// Instructions that wait for the lanes named by their last register.
#[derive(Clone, Copy, PartialEq)]
pub enum Collective {
    Barrier,
    ShuffleUp,
    ShuffleDown,
    ShuffleButterfly,
    ShuffleIndex,
    All,
    Any,
    Ballot,
    Mma { m: u8, k: u8 },
}

#[derive(Clone, Copy)]
pub enum Op {
    Alu(Alu, Option<Count>),
    Load(Access),
    Store(Access),
    /// With the new value as a function of the old one and two operands.
    Atomic(Access, fn(u64, u64, u64) -> u64),
    /// Reads the shared address, the number of bytes to take and the global address.
    CopyAsync(Access),
    CommitCopies,
    /// Waits for all but so many of the latest groups.
    AwaitCopies(u32),
    Collective(Collective),
    ActiveMask,
    /// With a result, if any, as a function of the threads that vote true and of all threads.
    Barrier(Option<fn(u64, u64) -> u64>),
    Branch(usize),
    Exit,
    Trap,
}

pub struct Instruction {
    pub op: Op,
    /// A predicate, and the value with which a lane executes.
    pub guard: Option<(Reg, bool)>,
    /// The results, then the operands.
    pub regs: Box<[Reg]>,
    pub results: u8,
    pub line: u32,
    /// Whether a branch leads here.
    pub is_target: bool,
    /// How many instructions lie on every path from here to the exit.
    pub depth: u32,
}

#[derive(Default)]
pub struct Kernel {
    pub name: String,
    pub code: Vec<Instruction>,
    pub registers: usize,
    pub constants: Vec<(Reg, u64)>,
    pub parameters: Vec<std::ops::Range<usize>>,
    /// Static shared variables, with gaps between them that catch overruns.
    pub shared: Vec<std::ops::Range<usize>>,
    pub dynamic_shared_start: usize,
    pub local_bytes: usize,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
}

impl Kernel {
    pub fn static_shared_bytes(&self) -> usize {
        self.shared.iter().map(|variable| variable.len()).sum()
    }
}
