//! The workers on a capture file, which go through it in rounds.
//!
//! Results are collected round by round and worker by worker, a fixed number of rounds late. So
//! nothing that follows from them depends on which thread was faster.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::anyhow;
use crossbeam::channel::{Receiver, Sender, unbounded};

use super::dealer::Dealer;
use crate::cache;
use crate::daemon::threads;
use crate::daemon::worker::{Worker, WorkerContext};
use crate::filter::{Ending, Matchers, Sample};
use crate::net::{Batch, Frame, Timestamp};

/// How far the threads may lag behind the reader. A long burst between two hosts keeps one worker
/// busy, and the others need work from beyond it.
const ROUNDS_IN_FLIGHT: usize = 32;
/// The share of a file's inputs that the learner sees.
const LEARN_RATE: f64 = 1.0 / 256.0;

/// What each worker does after the frames of a round.
pub struct Orders {
    pub now: Timestamp,
    pub matchers: Arc<Matchers>,
    /// Give up holding the frames below this number.
    pub release_before: u64,
    pub ending: Option<Ending>,
    /// The full rounds before this one. A stream's pauses split one into several.
    pub full_rounds: u64,
}

/// One worker's results of a round.
pub struct Share {
    /// Sorted by number.
    pub forwarded: Batch,
    pub samples: Vec<Sample>,
    pub oldest_held: Option<u64>,
}

pub struct Results {
    pub shares: Vec<Share>,
    /// No frame below this number will be forwarded in a later round.
    pub settled_before: u64,
    /// The number after that of the round's last frame.
    pub end: u64,
    pub full_rounds: u64,
}

/// All workers look at the same frames, so that none is copied.
struct Round {
    frames: Batch,
    /// Which thread takes each frame.
    takers: Vec<u8>,
    orders: Orders,
    end: u64,
}

pub struct Crew {
    hands: Hands,
    in_flight: VecDeque<Arc<Round>>,
    end: u64,
    spare: Vec<Batch>,
}

enum Hands {
    /// A single worker runs on the reader's thread.
    Inline(Box<Worker<Batch>>),
    Threads(Vec<WorkerThread>, Dealer),
}

impl Crew {
    pub fn new(context: WorkerContext) -> anyhow::Result<Self> {
        let matchers = context.shared.matchers.load_full();
        let hands = match context.shared.config.load().workers() {
            1 => Hands::Inline(Box::new(Worker::new(context, matchers, Batch::default()))),
            count => {
                let threads = (0..count).map(|index| {
                    WorkerThread::spawn(
                        WorkerContext { index, ..context.clone() },
                        matchers.clone(),
                    )
                });
                Hands::Threads(
                    threads.collect::<anyhow::Result<_>>()?,
                    Dealer::new(context.link, count),
                )
            }
        };
        Ok(Self { hands, in_flight: VecDeque::new(), end: 0, spare: Vec::new() })
    }

    /// A batch to fill again. It still has the frames of an earlier round.
    pub fn spare_batch(&mut self) -> Batch {
        self.spare.pop().unwrap_or_default()
    }

    /// Collect what is due after each call.
    pub fn start_round(&mut self, frames: Batch, orders: Orders) {
        self.end = frames.last().map_or(self.end, |frame| frame.number + 1);
        let (threads, takers) = match &mut self.hands {
            Hands::Inline(_) => (&[][..], Vec::new()),
            Hands::Threads(threads, dealer) => (&threads[..], dealer.deal(&frames)),
        };
        let round = Arc::new(Round { frames, takers, orders, end: self.end });
        // If a thread has died, collecting says why.
        threads.iter().for_each(|thread| drop(thread.rounds.send(round.clone())));
        self.in_flight.push_back(round);
    }

    /// The most rounds that are still uncollected once those that are due have been.
    pub fn lag(&self) -> u64 {
        if matches!(self.hands, Hands::Threads(..)) { ROUNDS_IN_FLIGHT as u64 } else { 0 }
    }

    /// The oldest round's results, if they are due or if `all` are wanted.
    pub fn collect(&mut self, all: bool) -> anyhow::Result<Option<Results>> {
        if !all && self.in_flight.len() as u64 <= self.lag() {
            return Ok(None);
        }
        let Some(round) = self.in_flight.pop_front() else { return Ok(None) };
        let shares = match &mut self.hands {
            Hands::Inline(worker) => vec![work(worker, round.frames.frames(), &round.orders)],
            Hands::Threads(threads, _) => {
                threads.iter_mut().map(WorkerThread::collect).collect::<anyhow::Result<_>>()?
            }
        };
        let (end, full_rounds) = (round.end, round.orders.full_rounds);
        self.spare.extend(Arc::into_inner(round).map(|round| round.frames));
        let settled_before =
            shares.iter().filter_map(|share| share.oldest_held).fold(end, u64::min);
        Ok(Some(Results { shares, settled_before, end, full_rounds }))
    }
}

fn work<'a>(
    worker: &mut Worker<Batch>,
    frames: impl Iterator<Item = Frame<'a>>,
    orders: &Orders,
) -> Share {
    worker.set_learn_rate(LEARN_RATE);
    let mut frames = frames.peekable();
    while let Some(frame) = frames.next() {
        // Another core has read it, or this one a round ago.
        frames.peek().into_iter().for_each(|next| cache::fetch_start(next.bytes));
        worker.process(&frame);
    }
    worker.tick(orders.now);
    worker.adopt(&orders.matchers);
    worker.release_before(orders.release_before);
    let samples = worker.hand_over();
    if let Some(ending) = orders.ending {
        worker.finish(ending);
    }
    Share { forwarded: worker.outlet().take_sorted(), samples, oldest_held: worker.oldest_held() }
}

/// The way to one worker's thread and back.
struct WorkerThread {
    rounds: Sender<Arc<Round>>,
    shares: Receiver<Share>,
    thread: Option<JoinHandle<anyhow::Result<()>>>,
}

impl WorkerThread {
    fn spawn(context: WorkerContext, matchers: Arc<Matchers>) -> anyhow::Result<Self> {
        let (rounds, inbox) = unbounded::<Arc<Round>>();
        let (outbox, shares) = unbounded();
        let serve = move || {
            let index = context.index;
            let mut worker = Worker::new(context, matchers, Batch::default());
            let take_part = |round: Arc<Round>| {
                let own =
                    (0..).zip(&round.takers).filter(|&(_, &taker)| usize::from(taker) == index);
                work(
                    &mut worker,
                    own.filter_map(|(place, _)| round.frames.get(place)),
                    &round.orders,
                )
            };
            let _ = inbox.iter().map(take_part).try_for_each(|share| outbox.send(share));
        };
        let thread = threads::spawn("worker", || threads::contain("a worker", serve))?;
        Ok(Self { rounds, shares, thread: Some(thread) })
    }

    fn collect(&mut self) -> anyhow::Result<Share> {
        self.shares.recv().map_err(|_| {
            let failure = self.thread.take().and_then(|thread| thread.join().ok()?.err());
            failure.unwrap_or_else(|| anyhow!("a worker has ended early"))
        })
    }
}
