//! The workers on a capture file, which go through it in rounds.
//!
//! Results are collected round by round and worker by worker, a fixed number of rounds late. So
//! nothing that follows from them depends on which thread was faster.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::anyhow;
use crossbeam::channel::{Receiver, Sender, unbounded};

use crate::daemon::threads;
use crate::daemon::worker::{Post, Worker};
use crate::filter::{Ending, Matchers, Sample};
use crate::net::{self, Batch, Frame, Link, Timestamp};

/// How far the threads may lag behind the reader. A long burst between two hosts keeps one worker
/// busy, and the others need work from beyond it.
const ROUNDS_IN_FLIGHT: usize = 32;
/// The share of a file's inputs that the learner sees.
const LEARN_RATE: f64 = 1.0 / 256.0;

/// What each worker does after the frames of a round.
#[derive(Clone)]
pub struct Orders {
    pub now: Timestamp,
    pub matchers: Arc<Matchers>,
    /// Give up holding the frames below this number.
    pub release_before: u64,
    pub ending: Option<Ending>,
}

/// One worker's results of a round.
pub struct Share {
    /// Sorted by number.
    pub forwarded: Batch,
    pub samples: Vec<Sample>,
    pub oldest_held: Option<u64>,
}

pub struct Round {
    pub shares: Vec<Share>,
    /// No frame below this number will be forwarded in a later round.
    pub settled_before: u64,
    /// The number after that of the round's last frame.
    pub end: u64,
}

pub struct Crew {
    hands: Hands,
    /// The end of each round that has not been collected.
    in_flight: VecDeque<u64>,
    next_number: u64,
}

enum Hands {
    /// A single worker runs on the reader's thread, on frames that are not copied.
    Inline(Box<Worker<Batch>>, Option<Share>),
    Threads(Vec<Lane>, Link),
}

impl Crew {
    pub fn new(post: Post) -> anyhow::Result<Self> {
        let matchers = post.shared.matchers.load_full();
        let hands = match post.shared.config.load().workers() {
            1 => Hands::Inline(Box::new(hire(post.clone(), matchers)), None),
            count => {
                let lanes = (0..count)
                    .map(|index| Lane::spawn(Post { index, ..post.clone() }, matchers.clone()));
                Hands::Threads(lanes.collect::<anyhow::Result<_>>()?, post.link)
            }
        };
        Ok(Self { hands, in_flight: VecDeque::new(), next_number: 0 })
    }

    pub fn push(&mut self, frame: &Frame) {
        self.next_number = frame.number + 1;
        match &mut self.hands {
            Hands::Inline(worker, _) => worker.process(frame),
            Hands::Threads(lanes, link) => {
                let lane = net::shard(*link, frame.bytes) % lanes.len() as u64;
                lanes[lane as usize].filling.push(frame);
            }
        }
    }

    /// Collect what is due after each call.
    pub fn end_round(&mut self, orders: &Orders) {
        self.in_flight.push_back(self.next_number);
        match &mut self.hands {
            Hands::Inline(worker, share) => *share = Some(obey(worker, orders)),
            Hands::Threads(lanes, _) => {
                lanes.iter_mut().for_each(|lane| lane.dispatch(orders.clone()))
            }
        }
    }

    /// The oldest round, if it is due or if `all` are wanted.
    pub fn collect(&mut self, all: bool) -> anyhow::Result<Option<Round>> {
        let may_lag = !all && matches!(self.hands, Hands::Threads(..));
        if may_lag && self.in_flight.len() <= ROUNDS_IN_FLIGHT {
            return Ok(None);
        }
        let Some(end) = self.in_flight.pop_front() else { return Ok(None) };
        let shares: Vec<Share> = match &mut self.hands {
            Hands::Inline(_, share) => share.take().into_iter().collect(),
            Hands::Threads(lanes, _) => {
                lanes.iter_mut().map(Lane::collect).collect::<anyhow::Result<_>>()?
            }
        };
        let settled_before =
            shares.iter().filter_map(|share| share.oldest_held).fold(end, u64::min);
        Ok(Some(Round { shares, settled_before, end }))
    }
}

fn hire(post: Post, matchers: Arc<Matchers>) -> Worker<Batch> {
    let mut worker = Worker::new(post, matchers, Batch::default());
    worker.set_learn_rate(LEARN_RATE);
    worker
}

fn obey(worker: &mut Worker<Batch>, orders: &Orders) -> Share {
    worker.tick(orders.now);
    worker.adopt(&orders.matchers);
    worker.release_before(orders.release_before);
    worker.set_learn_rate(LEARN_RATE);
    let samples = worker.hand_over();
    if let Some(ending) = orders.ending {
        worker.finish(ending);
    }
    Share { forwarded: worker.outlet().take_sorted(), samples, oldest_held: worker.oldest_held() }
}

/// The way to one worker's thread and back. Batches come back empty, to be filled again.
struct Lane {
    filling: Batch,
    spare: Vec<Batch>,
    work: Sender<(Batch, Orders)>,
    results: Receiver<(Batch, Share)>,
    thread: Option<JoinHandle<anyhow::Result<()>>>,
}

impl Lane {
    fn spawn(post: Post, matchers: Arc<Matchers>) -> anyhow::Result<Self> {
        let (work, inbox) = unbounded::<(Batch, Orders)>();
        let (outbox, results) = unbounded();
        let serve = move || {
            let mut worker = hire(post, matchers);
            for (mut batch, orders) in inbox {
                batch.frames().for_each(|frame| worker.process(&frame));
                batch.clear();
                if outbox.send((batch, obey(&mut worker, &orders))).is_err() {
                    break;
                }
            }
        };
        let thread = threads::spawn("worker", || threads::contain("a worker", serve))?;
        Ok(Self {
            filling: Batch::default(),
            spare: Vec::new(),
            work,
            results,
            thread: Some(thread),
        })
    }

    fn dispatch(&mut self, orders: Orders) {
        let batch = std::mem::replace(&mut self.filling, self.spare.pop().unwrap_or_default());
        // If the thread has died, collecting says why.
        let _ = self.work.send((batch, orders));
    }

    fn collect(&mut self) -> anyhow::Result<Share> {
        let Ok((batch, share)) = self.results.recv() else {
            let failure = self.thread.take().and_then(|thread| thread.join().ok()?.err());
            return Err(failure.unwrap_or_else(|| anyhow!("a worker has ended early")));
        };
        self.spare.push(batch);
        Ok(share)
    }
}
