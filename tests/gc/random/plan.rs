//! A random program as plain data, and its known answer.

use fastrand::Rng;

pub const MOST_GOROUTINES: usize = 8;
/// The most keys that one goroutine waits for, and the most that one holds.
pub const MOST_KEYS: usize = 2;
pub const MOST_HELD: usize = 6;

/// What a goroutine blocks in. Using any one of its keys wakes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Receive,
    Send,
    Select,
    ReceiveInGenerator,
    Group,
    Condvar,
    /// For a lock that this goroutine holds.
    Lock(usize),
    Join(usize),
}

/// Where a key is. The numbers are the goroutines that use it once they wake.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Stack(usize),
    Generator(usize),
    Boxed(usize),
    Vec(usize),
    Message(usize),
    Shared(usize, usize),
    Root(Root),
}

#[derive(Clone, Copy, Debug)]
pub enum Root {
    Static,
    Heap,
    Sleeper,
    Thread,
    ThreadLocal,
    BorrowedByThread,
    BetweenThreads,
}

#[derive(Debug)]
pub struct Goroutine {
    pub wait: Wait,
    pub keys: Vec<Place>,
}

#[derive(Debug)]
pub struct Plan(pub Vec<Goroutine>);

impl Place {
    fn holders(self) -> Vec<usize> {
        match self {
            Self::Stack(a)
            | Self::Generator(a)
            | Self::Boxed(a)
            | Self::Vec(a)
            | Self::Message(a) => vec![a],
            Self::Shared(a, b) => vec![a, b],
            Self::Root(_) => vec![],
        }
    }

    fn random(rng: &mut Rng, count: usize) -> Self {
        use Root::*;
        let (a, b) = (rng.usize(..count), rng.usize(..count));
        match rng.u8(..20) {
            0..11 => Self::Stack(a),
            11 => Self::Generator(a),
            12 => Self::Boxed(a),
            13 => Self::Vec(a),
            14 => Self::Message(a),
            15 => Self::Shared(a, b),
            _ => Self::Root(
                rng.choice([
                    Static,
                    Heap,
                    Sleeper,
                    Thread,
                    ThreadLocal,
                    BorrowedByThread,
                    BetweenThreads,
                ])
                .unwrap(),
            ),
        }
    }
}

impl Plan {
    pub fn new(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let count = rng.usize(1..=MOST_GOROUTINES);
        let mut held = vec![0; count];
        let goroutine = |index: usize| {
            let (wait, keys) = match rng.u8(..12) {
                0 => (Wait::Lock(rng.usize(..count)), 0),
                1 if index > 0 => (Wait::Join(index - 1), 0),
                2 => (Wait::Group, 1),
                3 => (Wait::Condvar, 1),
                4 | 5 => (Wait::Select, 2),
                6 | 7 => (Wait::Send, rng.usize(1..=MOST_KEYS)),
                8 => (Wait::ReceiveInGenerator, 1),
                _ => (Wait::Receive, rng.usize(1..=MOST_KEYS)),
            };
            let place = |_| {
                let place = Place::random(rng, count);
                place.holders().iter().for_each(|&holder| held[holder] += 1);
                let fits = place
                    .holders()
                    .iter()
                    .all(|&holder| held[holder] <= MOST_HELD);
                if fits {
                    place
                } else {
                    Place::Root(Root::Static)
                }
            };
            Goroutine {
                wait,
                keys: (0..keys).map(place).collect(),
            }
        };
        Self((0..count).map(goroutine).collect())
    }

    /// Which goroutines can wake.
    pub fn live(&self) -> Vec<bool> {
        self.solve(false)
    }

    /// Which goroutines could wake if anyone could use the keys that are on the heap.
    pub fn live_through_the_heap(&self) -> Vec<bool> {
        self.solve(true)
    }

    fn solve(&self, heap_is_root: bool) -> Vec<bool> {
        let mut live = vec![false; self.0.len()];
        for _ in 0..self.0.len() {
            for (index, goroutine) in self.0.iter().enumerate() {
                let usable = |place: &Place| match *place {
                    Place::Root(_) => true,
                    Place::Stack(holder) | Place::Generator(holder) => live[holder],
                    _ => heap_is_root || place.holders().iter().any(|&holder| live[holder]),
                };
                live[index] = match goroutine.wait {
                    Wait::Lock(other) | Wait::Join(other) => live[other],
                    Wait::Condvar if heap_is_root => true,
                    _ => goroutine.keys.iter().any(usable),
                };
            }
        }
        live
    }
}
