//! The simulator's own functions, for tests.

use super::{Out, Text, api, enter};
use crate::counters::Counters;
use crate::error::{Code, Error, violation};

api! {
    fn gpu_sim_counters(driver, buffer: Out<u8>, capacity: usize) {
        let json = driver.counters.json() + "\0";
        if json.len() > capacity {
            return Err(Error::Refused(Code::InvalidValue));
        }
        buffer.put_all(json.as_bytes())?
    }

    fn gpu_sim_reset_counters(driver) {
        driver.counters = Counters::default()
    }

    fn gpu_sim_set(driver, name: Text, value: Text) {
        driver.settings.set(&name.get()?, &value.get()?)?;
        if name.get()? == "GPU_SIM_FAIL_LAUNCH" {
            driver.sticky = None;
        }
    }
}

pub fn write_counters_at_exit() {
    extern "C" fn write() {
        let Ok(path) = std::env::var("GPU_SIM_COUNTERS") else { return };
        let path = path.replace("%p", &std::process::id().to_string());
        enter("at exit", &mut |driver| {
            std::fs::write(&path, driver.counters.json())
                .map_err(|error| violation!(InvalidValue, "cannot write {path}: {error}"))
        });
    }
    // SAFETY: the C library runs the handler before it unloads this library.
    unsafe { libc::atexit(write) };
}
