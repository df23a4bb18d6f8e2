//! Instructions that compute one value a lane, each as a loop that the compiler vectorises.

use super::{Alu, Reg, Row};
use crate::counters::Count;
use half::f16;

trait Value {
    fn from_row(bits: u64) -> Self;
    fn into_row(self) -> u64;
}

macro_rules! values {
    ($($kind:ty: $from:expr, $into:expr;)*) => {$(
        impl Value for $kind {
            #[inline(always)]
            fn from_row(bits: u64) -> Self { $from(bits) }
            #[inline(always)]
            fn into_row(self) -> u64 { $into(self) }
        }
    )*};
    ($($kind:ty),*) => { values! { $($kind: |bits| bits as $kind, |value| value as u64;)* } };
}

values!(u8, i8, u16, i16, u32, i32, u64, i64);
values! {
    bool: |bits| bits & 1 == 1, u64::from;
    f16: |bits| f16::from_bits(bits as u16), |value: f16| u64::from(value.to_bits());
    f32: |bits| f32::from_bits(bits as u32), |value: f32| u64::from(value.to_bits());
    f64: f64::from_bits, f64::to_bits;
}

/// Lifts an expression to a whole warp; gives the function and its number of operands.
macro_rules! lanes {
    ($($name:ident: $kind:ty),* => $value:expr) => {{
        fn run(rows: &[Row], regs: &[Reg]) -> Row {
            let &[_, $($name),*] = regs else { unreachable!("the decoder counts operands") };
            $(let $name = &rows[$name as usize];)*
            let mut result = [0; 32];
            for (lane, slot) in result.iter_mut().enumerate() {
                $(let $name = <$kind>::from_row($name[lane]);)*
                *slot = Value::into_row($value);
            }
            result
        }
        (run as Alu, [$(stringify!($name)),*].len())
    }};
}

macro_rules! integer {
    ($name:expr, $int:ty, $wide:ty, $wide_result:ty) => {{
        type T = $int;
        match $name {
            "add" => lanes!(a: T, b: T => a.wrapping_add(b)),
            "sub" => lanes!(a: T, b: T => a.wrapping_sub(b)),
            "mul.lo" => lanes!(a: T, b: T => a.wrapping_mul(b)),
            "mad.lo" => lanes!(a: T, b: T, c: T => a.wrapping_mul(b).wrapping_add(c)),
            "mul.hi" => lanes!(a: T, b: T => ((a as $wide * b as $wide) >> T::BITS) as T),
            "mul.wide" if T::BITS < 64 => lanes!(a: T, b: T => (a as $wide * b as $wide) as $wide_result),
            "mad.wide" if T::BITS < 64 => lanes!(a: T, b: T, c: $wide_result => c.wrapping_add((a as $wide * b as $wide) as $wide_result)),
            // Division by zero gives an unspecified value, and no fault.
            "div" => lanes!(a: T, b: T => if b == 0 { !0 } else { a.wrapping_div(b) }),
            "rem" => lanes!(a: T, b: T => if b == 0 { !0 } else { a.wrapping_rem(b) }),
            "min" => lanes!(a: T, b: T => a.min(b)),
            "max" => lanes!(a: T, b: T => a.max(b)),
            "neg" => lanes!(a: T => a.wrapping_neg()),
            "abs" => lanes!(a: T => a.max(a.wrapping_neg())),
            "shl" => lanes!(a: T, by: u32 => a.unbounded_shl(by)),
            "shr" => lanes!(a: T, by: u32 => a.unbounded_shr(by)),
            "setp.eq" => lanes!(a: T, b: T => a == b),
            "setp.ne" => lanes!(a: T, b: T => a != b),
            "setp.lt" | "setp.lo" => lanes!(a: T, b: T => a < b),
            "setp.le" | "setp.ls" => lanes!(a: T, b: T => a <= b),
            "setp.gt" | "setp.hi" => lanes!(a: T, b: T => a > b),
            "setp.ge" | "setp.hs" => lanes!(a: T, b: T => a >= b),
            "popc" => lanes!(a: T => a.count_ones()),
            "clz" => lanes!(a: T => a.leading_zeros()),
            "brev" => lanes!(a: T => a.reverse_bits()),
            "bfind" if T::MIN == 0 => lanes!(a: T => (T::BITS - 1).wrapping_sub(a.leading_zeros())),
            "bfind.shiftamt" if T::MIN == 0 => lanes!(a: T => if a == 0 { !0 } else { a.leading_zeros() }),
            "bfe" => lanes!(a: T, start: u8, len: u8 => {
                let above = T::BITS.saturating_sub(len.into());
                a.unbounded_shr(start.into()).unbounded_shl(above).unbounded_shr(above)
            }),
            _ => return None,
        }
    }};
}

macro_rules! float {
    ($name:expr, $float:ty) => {{
        type T = $float;
        match $name {
            "add" | "add.rn" => lanes!(a: T, b: T => a + b),
            "sub" | "sub.rn" => lanes!(a: T, b: T => a - b),
            "mul" | "mul.rn" => lanes!(a: T, b: T => a * b),
            "fma.rn" | "mad.rn" => lanes!(a: T, b: T, c: T => a.mul_add(b, c)),
            "div.rn" | "div.full" | "div.approx" => lanes!(a: T, b: T => a / b),
            "rcp.rn" | "rcp.approx" => lanes!(a: T => a.recip()),
            "sqrt.rn" | "sqrt.approx" => lanes!(a: T => a.sqrt()),
            "rsqrt.approx" => lanes!(a: T => a.sqrt().recip()),
            "neg" => lanes!(a: T => -a),
            "abs" => lanes!(a: T => a.abs()),
            "min" => lanes!(a: T, b: T => a.min(b)),
            "max" => lanes!(a: T, b: T => a.max(b)),
            "copysign" => lanes!(sign: T, size: T => size.copysign(sign)),
            "rni" => lanes!(a: T => a.round_ties_even()),
            "rzi" => lanes!(a: T => a.trunc()),
            "rmi" => lanes!(a: T => a.floor()),
            "rpi" => lanes!(a: T => a.ceil()),
            "testp.finite" => lanes!(a: T => a.is_finite()),
            "testp.infinite" => lanes!(a: T => a.is_infinite()),
            "testp.notanumber" => lanes!(a: T => a.is_nan()),
            "setp.eq" => lanes!(a: T, b: T => a == b),
            "setp.ne" => lanes!(a: T, b: T => a != b && !unordered(a, b)),
            "setp.lt" => lanes!(a: T, b: T => a < b),
            "setp.le" => lanes!(a: T, b: T => a <= b),
            "setp.gt" => lanes!(a: T, b: T => a > b),
            "setp.ge" => lanes!(a: T, b: T => a >= b),
            "setp.equ" => lanes!(a: T, b: T => a == b || unordered(a, b)),
            "setp.neu" => lanes!(a: T, b: T => a != b),
            "setp.ltu" => lanes!(a: T, b: T => a < b || unordered(a, b)),
            "setp.leu" => lanes!(a: T, b: T => a <= b || unordered(a, b)),
            "setp.gtu" => lanes!(a: T, b: T => a > b || unordered(a, b)),
            "setp.geu" => lanes!(a: T, b: T => a >= b || unordered(a, b)),
            "setp.num" => lanes!(a: T, b: T => !unordered(a, b)),
            "setp.nan" => lanes!(a: T, b: T => unordered(a, b)),
            _ => return None,
        }
    }};
}

fn unordered<T: PartialOrd>(a: T, b: T) -> bool {
    a.partial_cmp(&b).is_none()
}

fn flush(value: f32) -> f32 {
    if value.is_subnormal() { 0f32.copysign(value) } else { value }
}

fn concatenate(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn permute(bytes: u64, selectors: u32) -> u32 {
    u32::from_le_bytes([0, 4, 8, 12].map(|shift| {
        let byte = bytes.to_le_bytes()[(selectors >> shift & 7) as usize];
        if selectors >> shift & 8 == 0 { byte } else { (byte as i8 >> 7) as u8 }
    }))
}

fn truth_table(a: u32, b: u32, c: u32, table: u8) -> u32 {
    let pick = |value: u32, set: u8| if set == 0 { !value } else { value };
    (0..8)
        .filter(|row| table >> row & 1 == 1)
        .fold(0, |sum, row| sum | pick(a, row & 4) & pick(b, row & 2) & pick(c, row & 1))
}

/// The function and the number of operands of, for example, `mul.hi` on `u32`.
pub fn lookup(name: &str, kind: &str) -> Option<(Alu, usize)> {
    const UPPER_WORD: u64 = !0 << 32;
    Some(match (name, kind) {
        ("mov", _) => lanes!(a: u64 => a),
        ("selp", _) => lanes!(a: u64, b: u64, first: bool => if first { a } else { b }),
        ("and", _) => lanes!(a: u64, b: u64 => a & b),
        ("or", _) => lanes!(a: u64, b: u64 => a | b),
        ("xor", _) => lanes!(a: u64, b: u64 => a ^ b),
        ("not", "pred") => lanes!(a: bool => !a),
        ("not", _) => lanes!(a: u64 => !a),
        ("bfi", "b32" | "b64") => lanes!(field: u64, base: u64, start: u8, len: u8 => {
            let mask = (!u64::MAX.unbounded_shl(len.into())).unbounded_shl(start.into());
            base & !mask | field.unbounded_shl(start.into()) & mask
        }),
        ("shf.l.wrap", "b32") => lanes!(a: u32, b: u32, by: u32 => concatenate(a, b) << (by & 31) >> 32),
        ("shf.l.clamp", "b32") => lanes!(a: u32, b: u32, by: u32 => concatenate(a, b) << by.min(32) >> 32),
        ("shf.r.wrap", "b32") => lanes!(a: u32, b: u32, by: u32 => concatenate(a, b) >> (by & 31)),
        ("shf.r.clamp", "b32") => lanes!(a: u32, b: u32, by: u32 => concatenate(a, b) >> by.min(32)),
        ("prmt", "b32") => lanes!(a: u32, b: u32, selectors: u32 => permute(concatenate(a, b), selectors)),
        ("lop3", "b32") => lanes!(a: u32, b: u32, c: u32, table: u8 => truth_table(a, b, c, table)),
        // These two see and give only the upper word of a double.
        ("rcp.approx.ftz", "f64") => {
            lanes!(a: u64 => f64::from_bits(a & UPPER_WORD).recip().to_bits() & UPPER_WORD)
        }
        ("rsqrt.approx.ftz", "f64") => {
            lanes!(a: u64 => f64::from_bits(a & UPPER_WORD).sqrt().recip().to_bits() & UPPER_WORD)
        }
        ("rcp.approx.ftz", "f32") => lanes!(a: f32 => flush(flush(a).recip())),
        ("rsqrt.approx.ftz", "f32") => lanes!(a: f32 => flush(a).sqrt().recip()),
        ("ex2.approx.ftz", "f32") => lanes!(a: f32 => flush(a.exp2())),
        ("lg2.approx.ftz", "f32") => lanes!(a: f32 => flush(a).log2()),
        ("ex2.approx", "f32") => lanes!(a: f32 => a.exp2()),
        ("lg2.approx", "f32") => lanes!(a: f32 => a.log2()),
        (_, "u16" | "b16") => integer!(name, u16, u32, u32),
        (_, "s16") => integer!(name, i16, i32, i32),
        (_, "u32" | "b32") => integer!(name, u32, u64, u64),
        (_, "s32") => integer!(name, i32, i64, i64),
        (_, "u64" | "b64") => integer!(name, u64, u128, u64),
        (_, "s64") => integer!(name, i64, i128, i64),
        (_, "f32") => float!(name, f32),
        (_, "f64") => float!(name, f64),
        _ => return None,
    })
}

/// Rust's casts round to nearest and saturate as those of PTX do.
pub fn conversion(to: &str, from: &str) -> Option<Alu> {
    macro_rules! cast {
        ($from:ty) => { cast!($from: "u8" u8, "s8" i8, "u16" u16, "s16" i16, "u32" u32, "s32" i32, "u64" u64, "s64" i64, "f32" f32, "f64" f64) };
        ($from:ty: $($name:literal $to:ty),*) => {
            match to {
                $($name => lanes!(a: $from => a as $to),)*
                _ => return None,
            }
        };
    }
    let (function, _) = match (to, from) {
        ("f16", "f32") => lanes!(a: f32 => f16::from_f32(a)),
        ("f32", "f16") => lanes!(a: f16 => a.to_f32()),
        ("f64", "f16") => lanes!(a: f16 => a.to_f64()),
        ("f16", "f64") => lanes!(a: f64 => f16::from_f32(round_to_odd(a))),
        (_, "u8") => cast!(u8),
        (_, "s8") => cast!(i8),
        (_, "u16") => cast!(u16),
        (_, "s16") => cast!(i16),
        (_, "u32") => cast!(u32),
        (_, "s32") => cast!(i32),
        (_, "u64") => cast!(u64),
        (_, "s64") => cast!(i64),
        (_, "f32") => cast!(f32),
        (_, "f64") => cast!(f64),
        _ => return None,
    };
    Some(function)
}

/// Narrows so that rounding once more gives what rounding directly would.
fn round_to_odd(value: f64) -> f32 {
    const DROPPED: u64 = (1 << 29) - 1;
    let bits = value.to_bits();
    f64::from_bits(bits & !DROPPED | u64::from(bits & DROPPED != 0) << 29) as f32
}

pub fn atomic(name: &str, kind: &str) -> Option<fn(u64, u64, u64) -> u64> {
    Some(match (name, kind) {
        ("add", "f32") => |old, b, _| (f32::from_row(old) + f32::from_row(b)).into_row(),
        ("add", "f64") => |old, b, _| (f64::from_row(old) + f64::from_row(b)).into_row(),
        ("add", "u32" | "s32" | "u64") => |old, b, _| old.wrapping_add(b),
        ("inc", "u32") => |old, b, _| if old as u32 >= b as u32 { 0 } else { old + 1 },
        ("dec", "u32") => |old, b, _| if old == 0 || old as u32 > b as u32 { b } else { old - 1 },
        ("min", "u32") => |old, b, _| (old as u32).min(b as u32).into_row(),
        ("max", "u32") => |old, b, _| (old as u32).max(b as u32).into_row(),
        ("min", "s32") => |old, b, _| (old as i32).min(b as i32).into_row(),
        ("max", "s32") => |old, b, _| (old as i32).max(b as i32).into_row(),
        ("min", "u64") => |old, b, _| old.min(b),
        ("max", "u64") => |old, b, _| old.max(b),
        ("min", "s64") => |old, b, _| (old as i64).min(b as i64).into_row(),
        ("max", "s64") => |old, b, _| (old as i64).max(b as i64).into_row(),
        ("and", "b32" | "b64") => |old, b, _| old & b,
        ("or", "b32" | "b64") => |old, b, _| old | b,
        ("xor", "b32" | "b64") => |old, b, _| old ^ b,
        ("exch", "b32" | "b64") => |_, b, _| b,
        ("cas", "b32") => |old, b, c| if old as u32 == b as u32 { c } else { old },
        ("cas", "b64") => |old, b, c| if old == b { c } else { old },
        _ => return None,
    })
}

/// `neg` and `abs` count for nothing: the GPU applies them to an operand for free.
pub fn count(name: &str, kind: &str) -> Option<Count> {
    let [single, double] = match name.split('.').next()? {
        "fma" | "mad" => [Count::F32Fma, Count::F64Fma],
        "mul" => [Count::F32Mul, Count::F64Mul],
        "add" | "sub" => [Count::F32Add, Count::F64Add],
        "div" | "rcp" | "sqrt" | "rsqrt" | "ex2" | "lg2" => [Count::F32Special, Count::F64Special],
        _ => return None,
    };
    match kind {
        "f32" => Some(single),
        "f64" => Some(double),
        _ => None,
    }
}
