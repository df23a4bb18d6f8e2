//! The simulator's own functions, for tests.

use super::{Out, Text, api, enter};
use crate::counters::{Count, Counters};
use crate::error::{Code, Error, violation};
use crate::estimate;
use crate::settings::Estimates;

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

pub fn report_at_exit() {
    extern "C" fn write() {
        let (path, prints) =
            (std::env::var("GPU_SIM_COUNTERS"), std::env::var_os("GPU_SIM_ESTIMATE").is_some());
        if path.is_err() && !prints {
            return;
        }
        enter("at exit", &mut |driver| {
            let total = &driver.counters.total;
            if driver.settings.estimates != Estimates::None {
                let full = 100 * total[Count::FlopsInFullLaunches] / total[Count::Flops].max(1);
                eprintln!(
                    "gpu-sim: {} launches, {full}% of the flops in those that fill the card; {}",
                    total[Count::Launches],
                    estimate::describe(total)
                );
            }
            let Ok(path) = &path else { return Ok(()) };
            let path = path.replace("%p", &std::process::id().to_string());
            std::fs::write(&path, driver.counters.json())
                .map_err(|error| violation!(InvalidValue, "cannot write {path}: {error}"))
        });
    }
    // SAFETY: the C library runs the handler before it unloads this library.
    unsafe { libc::atexit(write) };
}
