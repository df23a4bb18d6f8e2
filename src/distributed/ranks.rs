//! The processes that share a problem, and how they come to one view of an error.
//!
//! The first message of every collective call is an *agreement*: an all-reduce of fixed size. A rank that
//! cannot even begin the call takes part in that alone, and the others learn of its error there.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::awareness;
use super::communicator::{Communicator, Place, Reduce};
use crate::error::require;
use crate::{Error, Result};

/// The numbers that an agreement can compare between ranks.
const FACTS: usize = 6;
/// MPI counts in 32 bits.
const LONGEST_MESSAGE: usize = 1 << 30;

/// The processes that share a problem. Clones share one communicator.
#[derive(Clone)]
pub struct Ranks(Arc<Shared>);

struct Shared {
    link: Box<dyn Communicator>,
    place: Place,
    agreements: AtomicUsize,
    is_cuda_aware: OnceLock<bool>,
}

/// The least and the most that a number is on any rank.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub least: f64,
    pub most: f64,
}

impl Span {
    /// The value, unless the ranks differ in this property of `argument`.
    pub fn common(self, argument: &str, what: &str) -> Result<usize> {
        let Self { least, most } = self;
        let reason = || format!("its {what} is {least} on one rank and {most} on another");
        if least == most { Ok(most as usize) } else { Err(Error::invalid(argument, reason())) }
    }

    pub fn require_same(self, argument: &str, what: &str) -> Result<()> {
        require!(self.least == self.most, argument, "the ranks differ in {what}");
        Ok(())
    }
}

/// A number by which ranks can tell whether they hold the same value.
pub(crate) fn fingerprint(value: impl Hash) -> f64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    (hasher.finish() >> 12) as f64
}

impl Ranks {
    #[doc(hidden)]
    pub fn new(link: Box<dyn Communicator>) -> Self {
        let (agreements, is_cuda_aware) = Default::default();
        Self(Arc::new(Shared { place: link.place(), link, agreements, is_cuda_aware }))
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.place.rank
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.0.place.size
    }

    pub(super) fn place(&self) -> Place {
        self.0.place
    }

    /// Whether messages may lie in GPU memory. The ranks need not agree on that.
    pub(super) fn is_cuda_aware(&self) -> bool {
        *self.0.is_cuda_aware.get_or_init(|| {
            let setting = awareness::setting().unwrap_or(Some(false));
            let is_aware =
                self.0.link.mpi_file().is_some_and(|file| setting.unwrap_or_else(|| awareness::ask(&file)));
            log::info!("halos go {}", if is_aware { "straight from GPU memory" } else { "through the host" });
            is_aware
        })
    }

    /// Returns `outcome` if it is a success on every rank, and otherwise, on every rank, the error of the
    /// lowest one that failed. All ranks call this, as after checking their own input.
    pub fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        self.compare(outcome.map(|value| (value, []))).map(|(value, [])| value)
    }

    /// Takes part in a collective call that this rank cannot begin, which then fails on all.
    pub(super) fn abandon(&self, error: Error) -> Error {
        let Err(shared) = self.agree::<std::convert::Infallible>(Err(error));
        shared
    }

    /// Counts up whenever the ranks have compared their outcomes.
    #[doc(hidden)]
    pub fn agreements(&self) -> usize {
        self.0.agreements.load(Ordering::Relaxed)
    }

    /// As [`Ranks::agree`], and in the same all-reduce finds the span of each of some numbers.
    pub(crate) fn compare<T, const COUNT: usize>(
        &self,
        outcome: Result<(T, [f64; COUNT])>,
    ) -> Result<(T, [Span; COUNT])> {
        const { assert!(COUNT <= FACTS) };
        self.0.agreements.fetch_add(1, Ordering::Relaxed);
        // Here all ranks hear of a bad setting, which they could not where it is used.
        let outcome =
            if self.0.is_cuda_aware.get().is_some() { outcome } else { awareness::setting().and(outcome) };
        let mut values = [0.0; 1 + 2 * FACTS];
        match &outcome {
            Ok((_, facts)) => {
                values[1..][..2 * COUNT].copy_from_slice(facts.map(|fact| [-fact, fact]).as_flattened())
            }
            Err(_) => values[0] = self.claim(true),
        }
        self.all_reduce(&mut values, Reduce::Max)?;
        let Some(failed) = self.claimant(values[0]) else {
            let span = |fact: usize| Span { least: -values[1 + 2 * fact], most: values[2 + 2 * fact] };
            return outcome.map(|(value, _)| (value, std::array::from_fn(span)));
        };
        let own = outcome.err().filter(|_| failed == self.rank());
        let shared = self.broadcast(failed, own.as_ref().map(encode))?;
        // A user's own error comes back unchanged where it arose.
        Err(own.filter(|own| matches!(own, Error::Callback(_))).unwrap_or_else(|| decode(failed, &shared)))
    }

    /// A number whose maximum over the ranks names the lowest of those that claim.
    pub(crate) fn claim(&self, claims: bool) -> f64 {
        if claims { (self.size() - self.rank()) as f64 } else { 0.0 }
    }

    pub(crate) fn claimant(&self, maximum: f64) -> Option<usize> {
        (maximum > 0.0).then(|| self.size() - maximum as usize)
    }

    /// The text that `root` has.
    pub(crate) fn broadcast(&self, root: usize, text: Option<String>) -> Result<String> {
        let own = text.filter(|_| self.rank() == root).unwrap_or_default().into_bytes();
        Ok(String::from_utf8_lossy(&self.all_to_all(&vec![own; self.size()])?[root]).into_owned())
    }

    pub(super) fn all_reduce(&self, values: &mut [f64], how: Reduce) -> Result<()> {
        self.0.link.all_reduce(values, how)
    }

    /// Each rank's `count`.
    pub(super) fn all_gather(&self, count: usize) -> Result<Vec<u64>> {
        self.0.link.all_to_all(&vec![count as u64; self.size()])
    }

    /// Sends `counts[r]` to rank `r`, and returns what each rank has sent to this one.
    pub(super) fn swap_counts(&self, counts: impl Iterator<Item = usize>) -> Result<Vec<u64>> {
        self.0.link.all_to_all(&Vec::from_iter(counts.map(|count| count as u64)))
    }

    /// Sends `lists[r]` to rank `r`, and returns what each rank has sent to this one.
    pub(super) fn all_to_all<T: bytemuck::Pod>(&self, lists: &[Vec<T>]) -> Result<Vec<Vec<T>>> {
        let counts = self.swap_counts(lists.iter().map(Vec::len))?;
        let mut received: Vec<_> = counts.iter().map(|&count| vec![T::zeroed(); count as usize]).collect();
        let sends = lists.iter().map(|list| bytemuck::cast_slice(list)).enumerate();
        let receives = received.iter_mut().map(|list| bytemuck::cast_slice_mut(list)).enumerate();
        self.exchange(sends.collect(), receives.collect(), &mut || ())?;
        Ok(received)
    }

    /// As [`Communicator::exchange`], for at most one message of any length to and from each rank, this
    /// one included.
    pub(super) fn exchange(
        &self,
        mut sends: Vec<(usize, &[u8])>,
        mut receives: Vec<(usize, &mut [u8])>,
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let kept = sends.extract_if(.., |(rank, _)| *rank == self.rank());
        for ((_, from), (_, to)) in kept.zip(receives.extract_if(.., |(rank, _)| *rank == self.rank())) {
            to.copy_from_slice(from);
        }
        let sends: Vec<_> = sends
            .into_iter()
            .flat_map(|(rank, bytes)| bytes.chunks(LONGEST_MESSAGE).map(move |part| (rank, part)))
            .collect();
        let mut receives: Vec<_> = receives
            .into_iter()
            .flat_map(|(rank, bytes)| bytes.chunks_mut(LONGEST_MESSAGE).map(move |part| (rank, part)))
            .collect();
        // So it is for a rank that has no part in a coarse level.
        if sends.is_empty() && receives.is_empty() {
            meanwhile();
            return Ok(());
        }
        self.0.link.exchange(&sends, &mut receives, meanwhile)
    }

    /// The same with other ranks alone, for ranges of addresses.
    ///
    /// # Safety
    /// As for [`Communicator::exchange_at`].
    pub(super) unsafe fn exchange_at(
        &self,
        messages: [Vec<(usize, Range<usize>)>; 2],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let parts = |(rank, Range { start, end }): (usize, Range<usize>)| {
            (start..end).step_by(LONGEST_MESSAGE).map(move |at| (rank, (at, LONGEST_MESSAGE.min(end - at))))
        };
        let [sends, receives] = messages.map(|list| Vec::from_iter(list.into_iter().flat_map(parts)));
        // SAFETY: the caller's promise.
        unsafe { self.0.link.exchange_at(&sends, &receives, meanwhile) }
    }
}

/// A letter for its kind, and its text.
fn encode(error: &Error) -> String {
    match error {
        Error::Invalid { argument, reason, .. } => format!("i{argument}\0{reason}"),
        Error::Format { .. } | Error::Io { .. } => format!("ifile\0{error}"),
        Error::Unsupported(reason) => format!("u{reason}"),
        Error::OutOfMemory(reason) => format!("m{reason}"),
        Error::Device(reason) => format!("d{reason}"),
        Error::Callback(cause) => format!("c{cause}"),
    }
}

fn decode(rank: usize, encoded: &str) -> Error {
    let (kind, text) = encoded.split_at_checked(1).unwrap_or_default();
    let text = format!("rank {rank}: {text}");
    match (kind, text.split_once('\0')) {
        ("i", Some((argument, reason))) => Error::invalid(argument, reason),
        ("u", _) => Error::Unsupported(text),
        ("m", _) => Error::OutOfMemory(text),
        ("c", _) => Error::Callback(text.into()),
        _ => Error::Device(text),
    }
}
