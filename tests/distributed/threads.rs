//! Ranks made of threads and channels, which count their messages and panic instead of hanging.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::ThreadId;
use std::time::Duration;

use bsrsolve::Result;
use bsrsolve::distributed::Ranks;
use bsrsolve::internal::{Communicator, Place, Reduce};

use crate::allocator::unwatched;

/// The kind of call that sent it, and its content.
type Message = (&'static str, Vec<u8>);

#[derive(Default)]
pub struct Counts {
    pub all_reduces: AtomicUsize,
    /// Calls of any kind.
    pub calls: AtomicUsize,
    pub bytes_received: AtomicUsize,
}

struct Channels {
    rank: usize,
    to: Vec<Sender<Message>>,
    from: Vec<Mutex<Receiver<Message>>>,
    counts: Arc<Counts>,
    caller: ThreadId,
}

impl Channels {
    fn count(&self) {
        assert_eq!(std::thread::current().id(), self.caller, "a message from another thread");
        self.counts.calls.fetch_add(1, Relaxed);
    }

    fn receive(&self, rank: usize, kind: &str, len: usize) -> Vec<u8> {
        let message = self.from[rank].lock().unwrap().recv_timeout(Duration::from_secs(120));
        let (sent_kind, bytes) = message.expect("this rank would hang");
        assert_eq!((sent_kind, bytes.len()), (kind, len), "the ranks are out of step");
        bytes
    }

    fn with_all<T: bytemuck::Pod>(&self, kind: &'static str, own: impl Fn(usize) -> Vec<T>) -> Vec<Vec<T>> {
        self.count();
        for (rank, to) in self.to.iter().enumerate() {
            to.send((kind, bytemuck::cast_slice(&own(rank)).to_vec())).unwrap();
        }
        let len = size_of_val(&own(0)[..]);
        (0..self.to.len()).map(|rank| bytemuck::pod_collect_to_vec(&self.receive(rank, kind, len))).collect()
    }
}

impl Communicator for Channels {
    fn place(&self) -> Place {
        Place { rank: self.rank, size: self.to.len(), node_rank: self.rank, node_size: self.to.len() }
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) -> Result<()> {
        self.counts.all_reduces.fetch_add(1, Relaxed);
        let (kind, combine): (_, fn(f64, f64) -> f64) =
            if how == Reduce::Sum { ("sum", |a, b| a + b) } else { ("max", f64::max) };
        let all = self.with_all(kind, |_| values.to_vec());
        for (place, value) in values.iter_mut().enumerate() {
            *value = all.iter().map(|values| values[place]).reduce(combine).unwrap();
        }
        Ok(())
    }

    fn all_to_all(&self, counts: &[u64]) -> Result<Vec<u64>> {
        Ok(self.with_all("all to all", |rank| vec![counts[rank]]).concat())
    }

    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        self.count();
        for (rank, bytes) in sends {
            unwatched(|| self.to[*rank].send(("exchange", bytes.to_vec())).unwrap());
        }
        meanwhile();
        for (rank, bytes) in receives {
            unwatched(|| bytes.copy_from_slice(&self.receive(*rank, "exchange", bytes.len())));
            self.counts.bytes_received.fetch_add(bytes.len(), Relaxed);
        }
        Ok(())
    }
}

/// Runs `work` on this many ranks, and returns what each has made.
pub fn on_ranks<R: Send>(size: usize, work: impl Fn(&Ranks, &Counts) -> R + Sync) -> Vec<R> {
    let mut ends: Vec<(Vec<_>, Vec<_>)> = (0..size).map(|_| Default::default()).collect();
    for (from, to) in (0..size).flat_map(|from| (0..size).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        ends[from].0.push(sender);
        ends[to].1.push(Mutex::new(receiver));
    }
    std::thread::scope(|scope| {
        let start = |(rank, (to, from))| {
            let work = &work;
            scope.spawn(move || {
                let (counts, caller) = (Arc::<Counts>::default(), std::thread::current().id());
                work(
                    &Ranks::new(Box::new(Channels { rank, to, from, counts: counts.clone(), caller })),
                    &counts,
                )
            })
        };
        let threads: Vec<_> = ends.into_iter().enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
