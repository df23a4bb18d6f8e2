//! Queues outlive their solvers, so that the next solver finds a stream, scratch and memory waiting.

use std::sync::{Arc, Mutex};

use super::gpu::Gpu;
use super::queue::Queue;
use crate::Result;
use crate::sync::lock;

/// On each GPU.
const MOST_IDLE_QUEUES: usize = 2;

static IDLE: Mutex<Vec<Queue>> = Mutex::new(Vec::new());

/// A queue, for as long as one back end lives.
pub(super) struct Lease {
    gpu: Arc<Gpu>,
    queue: Mutex<Option<Queue>>,
}

impl Lease {
    /// On the caller's stream, if one is given. The GPU's context must be current.
    pub fn new(gpu: &Arc<Gpu>, stream: Option<usize>) -> Result<Self> {
        stream.map_or(Ok(()), |stream| gpu.context.require_stream(stream))?;
        // A kernel that has failed since the queue was made shows here, while `auto` can still choose.
        let free_bytes = gpu.context.free_bytes()?;
        let mut idle = lock(&IDLE);
        let found =
            idle.iter().rposition(|queue| Arc::ptr_eq(&queue.gpu, gpu)).map(|index| idle.remove(index));
        drop(idle);
        let mut queue = found.map_or_else(|| Queue::new(gpu.clone(), free_bytes), Ok)?;
        queue.work_on(stream)?;
        Ok(Self { gpu: gpu.clone(), queue: Mutex::new(Some(queue)) })
    }

    pub fn with_queue<T>(&self, work: impl FnOnce(&mut Queue) -> Result<T>) -> Result<T> {
        let _entered = self.gpu.context.enter()?;
        let mut queue = lock(&self.queue);
        work(queue.as_mut().expect("only the drop takes the queue"))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (Ok(_entered), Some(mut queue)) = (self.gpu.context.enter(), lock(&self.queue).take()) else {
            return;
        };
        if queue.finish().is_ok() && queue.is_worth_keeping() {
            let mut idle = lock(&IDLE);
            if idle.iter().filter(|idle| Arc::ptr_eq(&idle.gpu, &self.gpu)).count() < MOST_IDLE_QUEUES {
                idle.push(queue);
            }
        }
    }
}
