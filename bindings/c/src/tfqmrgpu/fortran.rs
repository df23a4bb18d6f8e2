//! The external subroutines: every argument by reference, the status last, indices from 1.
//!
//! Fortran appends the length of each character argument, which the C calling convention lets us ignore.

use std::ffi::{c_char, c_void};

use super::handles::*;
use super::plan::*;
use super::status::{Result, guard, tfqmrgpuPrintError};
use crate::handle::Handle;
use crate::pointer::{In, Out};

/// Each call may use `?` on its arguments, and gives the status of a C function.
macro_rules! subroutines {
    ($($name:ident($($argument:ident: $type:ty),*) $call:block)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($($argument: $type,)* status: Out<i32>) {
            let call = || -> Result<i32> { Ok($call) };
            let code = call().unwrap_or_else(|fault| guard(|| Err(fault)));
            // Without a place for the status there is nobody to tell.
            let _ = status.write("status", code);
        }
    )*};
}

type H = In<Handle<Library>>;
type P = In<Handle<Plan>>;
type Int = In<i32>;
type Char = In<c_char>;

fn get<T: Copy>(argument: In<T>) -> Result<T> {
    Ok(argument.read("an argument")?)
}

subroutines! {
    tfqmrgpuprinterror_(code: Int) { tfqmrgpuPrintError(get(code)?) }
    tfqmrgpucreatehandle_(h: Out<Handle<Library>>) {
        h.write("handle", Handle::NULL)?;
        tfqmrgpuCreateHandle(h)
    }
    tfqmrgpudestroyhandle_(h: Out<Handle<Library>>) { tfqmrgpuDestroyHandle(h.replace("handle", Handle::NULL)?) }
    tfqmrgpusetstream_(h: H, stream: In<Stream>) { tfqmrgpuSetStream(get(h)?, get(stream)?) }
    tfqmrgpugetstream_(h: H, stream: Out<Stream>) { tfqmrgpuGetStream(get(h)?, stream) }
    tfqmrgpucreateworkspace_(buffer: Out<*mut c_void>, bytes: In<usize>) {
        tfqmrgpuCreateWorkspace(buffer, get(bytes)?, b'd' as c_char)
    }
    tfqmrgpudestroyworkspace_(buffer: In<*mut c_void>) { tfqmrgpuDestroyWorkspace(get(buffer)?) }
    tfqmrgpu_bsrsv_createplan_(
        h: H, p: Out<Handle<Plan>>, rows: Int, a_starts: Int, a_blocks: Int, a_indices: Int,
        x_starts: Int, x_blocks: Int, x_indices: Int, b_starts: Int, b_blocks: Int, b_indices: Int, verbosity: Int
    ) {
        p.write("plan", Handle::NULL)?;
        tfqmrgpu_bsrsv_createPlan(
            get(h)?, p, get(rows)?, a_starts, get(a_blocks)?, a_indices,
            x_starts, get(x_blocks)?, x_indices, b_starts, get(b_blocks)?, b_indices, 1, get(verbosity)?,
        )
    }
    tfqmrgpu_bsrsv_destroyplan_(h: H, p: Out<Handle<Plan>>) {
        tfqmrgpu_bsrsv_destroyPlan(get(h)?, p.replace("plan", Handle::NULL)?)
    }
    tfqmrgpu_bsrsv_buffersize_(h: H, p: P, lda: Int, n: Int, ldb: Int, m: Int, precision: Char, bytes: Out<usize>) {
        tfqmrgpu_bsrsv_bufferSize(get(h)?, get(p)?, get(lda)?, get(n)?, get(ldb)?, get(m)?, get(precision)?, bytes)
    }
    tfqmrgpu_bsrsv_setbuffer_(h: H, p: P, buffer: In<*mut c_void>) {
        tfqmrgpu_bsrsv_setBuffer(get(h)?, get(p)?, get(buffer)?)
    }
    tfqmrgpu_bsrsv_getbuffer_(h: H, p: P, buffer: Out<*mut c_void>) {
        tfqmrgpu_bsrsv_getBuffer(get(h)?, get(p)?, buffer)
    }
    tfqmrgpu_bsrsv_setmatrix_c_(
        h: H, p: P, name: Char, values: In<c_void>, _ld: Int, _d2: Int, trans: Char, layout: Int
    ) {
        tfqmrgpu_bsrsv_setMatrix(get(h)?, get(p)?, get(name)?, values, b'c' as c_char, 0, 0, get(trans)?, get(layout)?)
    }
    tfqmrgpu_bsrsv_setmatrix_z_(
        h: H, p: P, name: Char, values: In<c_void>, _ld: Int, _d2: Int, trans: Char, layout: Int
    ) {
        tfqmrgpu_bsrsv_setMatrix(get(h)?, get(p)?, get(name)?, values, b'z' as c_char, 0, 0, get(trans)?, get(layout)?)
    }
    tfqmrgpu_bsrsv_getmatrix_c_(
        h: H, p: P, name: Char, values: Out<c_void>, _ld: Int, _d2: Int, trans: Char, layout: Int
    ) {
        tfqmrgpu_bsrsv_getMatrix(get(h)?, get(p)?, get(name)?, values, b'c' as c_char, 0, 0, get(trans)?, get(layout)?)
    }
    tfqmrgpu_bsrsv_getmatrix_z_(
        h: H, p: P, name: Char, values: Out<c_void>, _ld: Int, _d2: Int, trans: Char, layout: Int
    ) {
        tfqmrgpu_bsrsv_getMatrix(get(h)?, get(p)?, get(name)?, values, b'z' as c_char, 0, 0, get(trans)?, get(layout)?)
    }
    tfqmrgpu_bsrsv_solve_(h: H, p: P, threshold: In<f64>, iterations: Int) {
        tfqmrgpu_bsrsv_solve(get(h)?, get(p)?, get(threshold)?, get(iterations)?)
    }
    tfqmrgpu_bsrsv_getinfo_(
        h: H, p: P, residual: Out<f64>, iterations: Out<i32>, flops: Out<f64>, all_flops: Out<f64>
    ) {
        tfqmrgpu_bsrsv_getInfo(get(h)?, get(p)?, residual, iterations, flops, all_flops)
    }
}
