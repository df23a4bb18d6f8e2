//! DLPack capsules of CUDA memory, laid out as in `dlpack.h`.

use std::ffi::{CStr, c_void};

use pyo3::exceptions::{PyBufferError, PyTypeError};
use pyo3::ffi;
use pyo3::prelude::*;

const PLAIN: &CStr = c"dltensor";
const VERSIONED: &CStr = c"dltensor_versioned";
const CUDA: i32 = 2;
/// DLPack's type codes, with NumPy's kinds.
const KINDS: [(u8, char); 5] = [(0, 'i'), (1, 'u'), (2, 'f'), (5, 'c'), (6, 'b')];

#[repr(C)]
struct Tensor {
    data: *mut c_void,
    device_type: i32,
    device_id: i32,
    ndim: i32,
    code: u8,
    bits: u8,
    lanes: u16,
    shape: *const i64,
    strides: *const i64,
    byte_offset: u64,
}

#[repr(C)]
struct Managed {
    tensor: Tensor,
    context: *mut c_void,
    deleter: unsafe extern "C" fn(*mut Managed),
}

#[repr(C)]
struct Versioned {
    major: u32,
    minor: u32,
    context: *mut c_void,
    deleter: *const c_void,
    flags: u64,
    tensor: Tensor,
}

/// The address, the GPU, NumPy's kind and item size, the shape, and the strides in items.
type Description = (usize, i32, (char, u8), Vec<i64>, Option<Vec<i64>>);

/// The pointer in a capsule of this name.
fn content<T>(capsule: *mut ffi::PyObject, name: &CStr) -> Option<*mut T> {
    // SAFETY: callers pass a live object and are attached to the interpreter; any object may be asked.
    unsafe {
        let valid = ffi::PyCapsule_IsValid(capsule, name.as_ptr()) != 0;
        valid.then(|| ffi::PyCapsule_GetPointer(capsule, name.as_ptr()).cast())
    }
}

/// Leaves the capsule unconsumed, so the memory lives as long as the capsule does.
#[pyfunction]
pub fn import_dlpack(capsule: &Bound<'_, PyAny>) -> PyResult<Description> {
    // SAFETY: a capsule's name promises its content, and every version starts with its number.
    let tensor = unsafe {
        match (content::<Tensor>(capsule.as_ptr(), PLAIN), content::<Versioned>(capsule.as_ptr(), VERSIONED))
        {
            (Some(tensor), _) => &*tensor,
            (_, Some(versioned)) if (*versioned).major == 1 => &(*versioned).tensor,
            _ => return Err(PyBufferError::new_err("__dlpack__ returned no capsule of DLPack 0 or 1")),
        }
    };
    let kind =
        KINDS.iter().find(|&&(code, _)| code == tensor.code && tensor.lanes == 1 && tensor.bits % 8 == 0);
    let unknown = || format!("cannot take DLPack type {} of {} bits", tensor.code, tensor.bits);
    let &(_, kind) = kind.ok_or_else(|| PyTypeError::new_err(unknown()))?;
    // SAFETY: shape, and strides unless null, hold `ndim` numbers.
    let read =
        |list: *const i64| (0..tensor.ndim as isize).map(|axis| unsafe { *list.offset(axis) }).collect();
    let strides = (!tensor.strides.is_null()).then(|| read(tensor.strides));
    let address = tensor.data as usize + tensor.byte_offset as usize;
    Ok((address, tensor.device_id, (kind, tensor.bits / 8), read(tensor.shape), strides))
}

/// What an exported tensor points to.
struct Context {
    _owner: Py<PyAny>,
    shape: Vec<i64>,
    strides: Option<Vec<i64>>,
}

/// A capsule that keeps `owner` alive until its consumer is done.
#[pyfunction]
pub fn export_dlpack<'py>(owner: Bound<'py, PyAny>, tensor: Description) -> PyResult<Bound<'py, PyAny>> {
    let (py, (address, gpu, (kind, bytes), shape, strides)) = (owner.py(), tensor);
    let code = KINDS.iter().find(|&&(_, known)| known == kind);
    let &(code, _) = code.ok_or_else(|| PyBufferError::new_err("DLPack has no such type"))?;
    let context = Box::new(Context { _owner: owner.unbind(), shape, strides });
    let tensor = Tensor {
        data: address as *mut c_void,
        device_type: CUDA,
        device_id: gpu,
        ndim: context.shape.len() as i32,
        code,
        bits: bytes.saturating_mul(8),
        lanes: 1,
        shape: context.shape.as_ptr(),
        strides: context.strides.as_ref().map_or(std::ptr::null(), Vec::as_ptr),
        byte_offset: 0,
    };
    let managed = Box::new(Managed { tensor, context: Box::into_raw(context).cast(), deleter: delete });
    // SAFETY: the name is static, and either the consumer or the destructor frees the tensor.
    unsafe {
        let capsule = ffi::PyCapsule_New(Box::into_raw(managed).cast(), PLAIN.as_ptr(), Some(destroy));
        Bound::from_owned_ptr_or_err(py, capsule)
    }
}

/// A consumer may call this on any thread, even after the interpreter has ended.
unsafe extern "C" fn delete(managed: *mut Managed) {
    // SAFETY: both boxes come from `export_dlpack`, and a deleter is called once.
    let context = unsafe { Box::from_raw(Box::from_raw(managed).context.cast::<Context>()) };
    Python::try_attach(|_| drop(context));
}

/// A consumer renames the capsule, and so takes over the duty to delete.
unsafe extern "C" fn destroy(capsule: *mut ffi::PyObject) {
    if let Some(managed) = content(capsule, PLAIN) {
        // SAFETY: nobody has consumed it.
        unsafe { delete(managed) }
    }
}
