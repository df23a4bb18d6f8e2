//! Streams, events and synchronisation.

use super::{Driver, FIRST_CONTEXT, Out, api, lookup};
use crate::counters::Count;
use crate::error::{Code, Error, Result, require};
use crate::ordering::{Clock, Operation};
use std::time::Instant;

/// The keys of the legacy and the per-thread default stream of device 0; other devices follow.
const LEGACY: usize = 0x200;
const PER_THREAD: usize = 0x300;
const STREAM_NON_BLOCKING: u32 = 1;
const EVENT_DISABLE_TIMING: u32 = 2;

pub struct Stream {
    pub device: usize,
    /// Whether it takes turns with the legacy default stream.
    blocking: bool,
    /// A destroyed stream stays until the host has waited for its device, as its work goes on.
    destroyed: bool,
    clock: Clock,
}

pub struct Event {
    pub device: usize,
    timed: bool,
    clock: Clock,
    recorded: Option<Instant>,
}

impl Driver {
    /// The key of the stream that a handle means on this thread.
    pub(super) fn stream(&mut self, handle: usize) -> Result<usize> {
        if handle > 2 {
            require!(
                self.streams.get(&handle).is_some_and(|stream| !stream.destroyed),
                InvalidHandle,
                "{handle:#x} is no live stream"
            );
            return Ok(handle);
        }
        let device = self.current()?;
        let key = device + if handle == 2 { PER_THREAD } else { LEGACY };
        self.streams.entry(key).or_insert(Stream {
            device,
            blocking: true,
            destroyed: false,
            clock: Clock::default(),
        });
        Ok(key)
    }

    /// Everything that the next operation of a stream comes after.
    fn stream_clock(&mut self, key: usize) -> &mut Clock {
        let Stream { device, blocking, .. } = self.streams[&key];
        let legacy = LEGACY + device;
        let mut implied = Clock::default();
        for (&other_key, other) in &self.streams {
            if blocking && other.blocking && other.device == device && (key == legacy || other_key == legacy)
            {
                implied.join(&other.clock);
            }
        }
        let clock = &mut self.streams.get_mut(&key).expect("indexed above").clock;
        clock.join(&implied);
        clock
    }

    pub(super) fn enqueue(&mut self, handle: usize, name: &str) -> Result<(Operation, Clock)> {
        let key = self.stream(handle)?;
        let clock = self.stream_clock(key);
        Ok((clock.advance(key, name), clock.clone()))
    }

    pub(super) fn host_waits(&mut self, clock: &Clock) {
        self.memory.complete(clock);
        self.count(Count::HostSynchronisations, 1);
    }

    /// Completes all work of a device.
    pub(super) fn drain(&mut self, device: usize) {
        for stream in self.streams.values().filter(|stream| stream.device == device) {
            self.memory.complete(&stream.clock);
        }
        self.streams.retain(|_, stream| stream.device != device || !stream.destroyed);
    }

    fn create_stream(&mut self, flags: u32) -> Result<usize> {
        let (device, handle) = (self.current()?, self.new_handle());
        self.count(Count::Streams, 1);
        self.streams.insert(
            handle,
            Stream {
                device,
                blocking: flags & STREAM_NON_BLOCKING == 0,
                destroyed: false,
                clock: Clock::default(),
            },
        );
        Ok(handle)
    }
}

api! {
    fn cuCtxSynchronize(driver) {
        driver.drain(driver.current()?);
        driver.count(Count::HostSynchronisations, 1)
    }

    fn cuStreamCreate(driver, stream: Out<usize>, flags: u32) { stream.put(driver.create_stream(flags)?)? }

    fn cuStreamCreateWithPriority(driver, stream: Out<usize>, flags: u32, _priority: i32) { stream.put(driver.create_stream(flags)?)? }

    fn cuStreamDestroy_v2(driver, stream: usize) {
        driver.stream(stream)?;
        lookup(&mut driver.streams, stream, "stream")?.destroyed = true
    }

    fn cuStreamGetCtx(driver, stream: usize, context: Out<usize>) {
        let key = driver.stream(stream)?;
        context.put(FIRST_CONTEXT + driver.streams[&key].device)?
    }

    fn cuStreamIsCapturing(driver, stream: usize, status: Out<u32>) {
        driver.stream(stream)?;
        status.put(0)?
    }

    fn cuStreamSynchronize | cuStreamQuery(driver, stream: usize) {
        driver.current()?;
        let key = driver.stream(stream)?;
        let clock = driver.stream_clock(key).clone();
        driver.host_waits(&clock)
    }

    fn cuStreamWaitEvent(driver, stream: usize, event: usize, _flags: u32) {
        let (key, clock) = (driver.stream(stream)?, lookup(&mut driver.events, event, "event")?.clock.clone());
        driver.stream_clock(key).join(&clock)
    }

    fn cuEventCreate(driver, event: Out<usize>, flags: u32) {
        let (device, handle) = (driver.current()?, driver.new_handle());
        driver.events.insert(handle, Event { device, timed: flags & EVENT_DISABLE_TIMING == 0, clock: Clock::default(), recorded: None });
        event.put(handle)?
    }

    fn cuEventDestroy_v2(driver, event: usize) {
        lookup(&mut driver.events, event, "event")?;
        driver.events.remove(&event)
    }

    fn cuEventRecord(driver, event: usize, stream: usize) {
        driver.current()?;
        let key = driver.stream(stream)?;
        let clock = driver.stream_clock(key).clone();
        let event = lookup(&mut driver.events, event, "event")?;
        require!(event.device == driver.streams[&key].device, InvalidHandle, "the event and the stream belong to different contexts");
        (event.clock, event.recorded) = (clock, Some(Instant::now()))
    }

    fn cuEventSynchronize | cuEventQuery(driver, event: usize) {
        driver.current()?;
        let clock = lookup(&mut driver.events, event, "event")?.clock.clone();
        driver.host_waits(&clock)
    }

    // The time that the simulation took, which says nothing about a GPU.
    fn cuEventElapsedTime | cuEventElapsedTime_v2(driver, milliseconds: Out<f32>, start: usize, end: usize) {
        let mut time = |handle| {
            let event = lookup(&mut driver.events, handle, "event")?;
            event.recorded.filter(|_| event.timed).ok_or(Error::Refused(Code::InvalidHandle))
        };
        let (start, end) = (time(start)?, time(end)?);
        milliseconds.put(((end - start).as_secs_f32() - (start - end).as_secs_f32()) * 1e3)?
    }
}
