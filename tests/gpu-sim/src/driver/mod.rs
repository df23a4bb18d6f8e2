//! The exported functions, and the state behind them. One lock serialises all calls.

mod control;
mod copy;
mod device;
mod entry_points;
mod host_faults;
mod memory;
mod module;
mod stream;

use crate::counters::{Count, Counters};
use crate::error::{Code, Error, Result, require, violation};
use crate::estimate;
use crate::memory::Memory;
use crate::settings::{MAX_DEVICES, Model, Settings};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io::Write;
use std::mem::ManuallyDrop;
use std::sync::{Mutex, PoisonError};

/// The handle of the primary context of device 0; those of the others follow.
const FIRST_CONTEXT: usize = 0x100;

struct Driver {
    settings: Settings,
    initialised: bool,
    /// What every call that does work returns after a violation or an injected failure.
    sticky: Option<Code>,
    retained: [usize; MAX_DEVICES],
    memory: Memory,
    streams: BTreeMap<usize, stream::Stream>,
    events: BTreeMap<usize, stream::Event>,
    modules: BTreeMap<usize, module::Loaded>,
    functions: BTreeMap<usize, module::Function>,
    last_handle: usize,
    counters: Counters,
}

static DRIVER: Mutex<Option<Driver>> = Mutex::new(None);

thread_local! {
    // Never dropped, since a program may call the driver from a handler that runs at exit.
    static CONTEXTS: RefCell<ManuallyDrop<Vec<usize>>> = const { RefCell::new(ManuallyDrop::new(vec![])) };
    static INSIDE_DRIVER: Cell<bool> = const { Cell::new(false) };
}

/// Runs one call under the lock and gives its `CUresult`.
fn enter(name: &str, call: &mut dyn FnMut(&mut Driver) -> Result) -> u32 {
    let mut guard = DRIVER.lock().unwrap_or_else(PoisonError::into_inner);
    INSIDE_DRIVER.set(true);
    let is_first = guard.is_none();
    let driver = guard.get_or_insert_with(Driver::new);
    let started = if is_first { driver.start() } else { Ok(()) };
    let code = match started.and_then(|()| call(driver)) {
        Ok(()) => Code::Success,
        Err(Error::Refused(code)) => code,
        Err(Error::Violation(code, message)) => {
            report(&format!("gpu-sim: {name}: {message}\n"));
            driver.counters.total[Count::Violations] += 1;
            *driver.sticky.insert(code)
        }
    };
    INSIDE_DRIVER.set(false);
    code as u32
}

fn report(line: &str) {
    let _ = std::io::stderr().write_all(line.as_bytes());
    if let Some(path) = std::env::var_os("GPU_SIM_VIOLATIONS") {
        let log = std::fs::OpenOptions::new().create(true).append(true).open(path);
        // A violation must not pass unnoticed.
        log.and_then(|mut log| log.write_all(line.as_bytes())).unwrap_or_else(|_| std::process::abort());
    }
}

/// Defines exported functions that return a `CUresult`, each under one or more names.
macro_rules! api {
    ($(fn $($name:ident)|+ ($driver:pat_param $(, $argument:ident: $kind:ty)*) $body:block)*) => {
        $($crate::driver::api!(@names [$($name)+] ($driver $(, $argument: $kind)*) $body);)*
    };
    (@names [$($name:ident)+] $signature:tt $body:block) => { $($crate::driver::api!(@one $name $signature $body);)+ };
    (@one $name:ident ($driver:pat_param $(, $argument:ident: $kind:ty)*) $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $kind),*) -> u32 {
            $crate::driver::enter(stringify!($name), &mut |$driver| {
                $body;
                Ok(())
            })
        }
    };
}
use api;

/// Where a C caller wants a result.
#[repr(transparent)]
struct Out<T>(*mut T);

impl<T: Copy> Out<T> {
    fn put(&self, value: T) -> Result {
        self.put_all(&[value])
    }

    fn put_all(&self, values: &[T]) -> Result {
        require!(!self.0.is_null(), InvalidValue, "null pointer for a result");
        // SAFETY: an `Out` comes only from a C caller, who provides room for the result.
        unsafe { self.0.copy_from(values.as_ptr(), values.len()) };
        Ok(())
    }
}

/// A string from a C caller.
#[repr(transparent)]
struct Text(*const std::ffi::c_char);

impl Text {
    fn get(&self) -> Result<std::borrow::Cow<'_, str>> {
        require!(!self.0.is_null(), InvalidValue, "null pointer for a string");
        // SAFETY: a `Text` comes only from a C caller, who ends it with a NUL.
        Ok(unsafe { std::ffi::CStr::from_ptr(self.0) }.to_string_lossy())
    }
}

fn lookup<'a, T>(objects: &'a mut BTreeMap<usize, T>, handle: usize, kind: &str) -> Result<&'a mut T> {
    objects.get_mut(&handle).ok_or_else(|| violation!(InvalidHandle, "{handle:#x} is no live {kind}"))
}

impl Driver {
    fn new() -> Self {
        let (retained, memory, streams, events, modules, functions, counters) = Default::default();
        Self {
            settings: Settings::new(),
            initialised: false,
            sticky: None,
            retained,
            memory,
            streams,
            events,
            modules,
            functions,
            last_handle: 0x1000,
            counters,
        }
    }

    fn start(&mut self) -> Result {
        control::report_at_exit();
        self.settings.read_environment()
    }

    fn new_handle(&mut self) -> usize {
        self.last_handle += 16;
        self.last_handle
    }

    fn count(&mut self, count: Count, amount: usize) {
        self.counters.total[count] += amount as u64;
        let device = current_context().map_or(0, |context| context.wrapping_sub(FIRST_CONTEXT));
        if let Some(model) = self.settings.model(device) {
            self.counters.total[Count::EstimatedNanoseconds] +=
                estimate::nanoseconds(count, amount as u64, &model);
        }
    }

    fn require_initialised(&self) -> Result {
        if self.initialised { Ok(()) } else { Err(Error::Refused(Code::NotInitialized)) }
    }

    fn model(&self, device: usize) -> Result<Model> {
        self.require_initialised()?;
        self.settings.model(device).ok_or(Error::Refused(Code::InvalidDevice))
    }

    fn context_device(&self, context: usize) -> Result<usize> {
        let device = context.wrapping_sub(FIRST_CONTEXT);
        require!(
            self.retained.get(device).is_some_and(|&count| count > 0),
            InvalidContext,
            "{context:#x} is no live context"
        );
        Ok(device)
    }

    /// The device of the calling thread's context, provided that it can still work.
    fn current(&self) -> Result<usize> {
        if let Some(code) = self.sticky {
            return Err(Error::Refused(code));
        }
        self.context_device(
            current_context()
                .ok_or_else(|| violation!(InvalidContext, "no current context on this thread"))?,
        )
    }
}

fn current_context() -> Option<usize> {
    CONTEXTS.with_borrow(|stack| stack.last().copied())
}
