//! Turns a plan into goroutines, threads and handles.

use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{self, Arc, mpsc};
use std::{array, thread};

use greenstack::chan::{Receiver, Sender, bounded};
use greenstack::sync::{Barrier, Condvar, Mutex, WaitGroup};
use greenstack::{JoinHandle, generator, go, select};

use super::plan::{MOST_GOROUTINES, MOST_HELD, MOST_KEYS, Place, Plan, Root, Wait};
use crate::common::LONG;

type Signal = Arc<(Mutex<bool>, Condvar)>;

/// The means to wake one goroutine.
enum Key {
    Sender(Sender<()>),
    Receiver(Receiver<()>),
    Member(WaitGroup),
    Signal(Signal),
}

impl Key {
    /// Fails harmlessly if another key has been used already.
    fn press(&self) {
        match self {
            Self::Sender(tx) => _ = tx.try_send(()),
            Self::Receiver(rx) => _ = rx.try_recv(),
            Self::Member(_) => {}
            Self::Signal(signal) => {
                *signal.0.lock().unwrap() = true;
                signal.1.notify_one();
            }
        }
    }

    fn turn(self) {
        self.press();
        if let Self::Member(member) = self {
            drop(member);
        }
    }
}

/// The keys that one goroutine uses when it wakes.
struct Held {
    on_stack: Slots<Key>,
    in_generators: Slots<Key>,
    boxed: Slots<Box<Key>>,
    in_vec: Vec<Key>,
    in_messages: Slots<Receiver<Key>>,
    shared: Slots<Arc<sync::Mutex<Option<Key>>>>,
}

type Slots<T> = [Option<T>; MOST_HELD];

impl Held {
    const NOTHING: Self = Self {
        on_stack: [const { None }; MOST_HELD],
        in_generators: [const { None }; MOST_HELD],
        boxed: [const { None }; MOST_HELD],
        in_vec: Vec::new(),
        in_messages: [const { None }; MOST_HELD],
        shared: [const { None }; MOST_HELD],
    };
}

fn put<T>(slots: &mut [Option<T>], value: T) {
    *slots.iter_mut().find(|slot| slot.is_none()).unwrap() = Some(value);
}

enum Blocker {
    Receive(Receiver<()>),
    Send(Sender<()>),
    Select(Receiver<()>, Receiver<()>),
    ReceiveInGenerator(Receiver<()>),
    WaitGroup(WaitGroup),
    Condvar(Signal),
    Lock,
    Join(Option<JoinHandle<()>>),
}

impl Blocker {
    fn new(wait: Wait, keys: usize) -> (Self, [Option<Key>; MOST_KEYS]) {
        let each = |key: &dyn Fn() -> Key| array::from_fn(|index| (index < keys).then(key));
        let (tx, rx) = bounded(usize::from(wait != Wait::Send));
        match wait {
            Wait::Receive => (Self::Receive(rx), each(&|| Key::Sender(tx.clone()))),
            Wait::ReceiveInGenerator => {
                (Self::ReceiveInGenerator(rx), [Some(Key::Sender(tx)), None])
            }
            Wait::Send => (Self::Send(tx), each(&|| Key::Receiver(rx.clone()))),
            Wait::Select => {
                let (other_tx, other_rx) = bounded(1);
                (
                    Self::Select(rx, other_rx),
                    [tx, other_tx].map(|tx| Some(Key::Sender(tx))),
                )
            }
            Wait::Group => {
                let group = WaitGroup::new();
                let keys = each(&|| Key::Member(group.clone()));
                (Self::WaitGroup(group), keys)
            }
            Wait::Condvar => {
                let signal = Signal::default();
                (
                    Self::Condvar(signal.clone()),
                    each(&|| Key::Signal(signal.clone())),
                )
            }
            Wait::Lock(_) => (Self::Lock, [None, None]),
            Wait::Join(_) => (Self::Join(None), [None, None]),
        }
    }

    fn block(self, own_lock: &Mutex<()>) {
        match self {
            Self::Receive(rx) => _ = rx.recv(),
            Self::Send(tx) => _ = tx.send(()),
            Self::Select(a, b) => select! { recv(a) -> _ => {} recv(b) -> _ => {} },
            Self::ReceiveInGenerator(rx) => _ = generator(move |y| y.yield_(rx.recv())).next(),
            Self::WaitGroup(group) => group.wait(),
            Self::Condvar(signal) => {
                drop(signal.1.wait_while(signal.0.lock().unwrap(), |set| !*set))
            }
            Self::Lock => drop(own_lock.lock()),
            Self::Join(other) => drop(other.map(JoinHandle::join)),
        }
    }
}

/// What all goroutines of a program share.
pub struct Stage {
    locks: [Mutex<()>; MOST_GOROUTINES],
    all_hold_their_locks: Barrier,
    /// How many are about to block, and which have woken, one bit each.
    pub arrived: AtomicUsize,
    pub woken: AtomicUsize,
}

/// The keys that the program can use by itself.
pub struct Roots {
    open: Sender<()>,
    gate: Receiver<()>,
    heap: Vec<Key>,
    threads: Vec<thread::JoinHandle<()>>,
    pub sleepers: usize,
}

static STATIC: sync::Mutex<[Option<Key>; MOST_GOROUTINES * MOST_KEYS]> =
    sync::Mutex::new([const { None }; MOST_GOROUTINES * MOST_KEYS]);

impl Roots {
    fn keep(&mut self, key: Key, root: Root) {
        thread_local!(static LOCAL: RefCell<Option<Key>> = const { RefCell::new(None) });
        let gate = self.gate.clone();
        let wait = move || _ = gate.recv_timeout(LONG);
        match root {
            Root::Static => put(&mut *STATIC.lock().unwrap(), key),
            Root::Heap => self.heap.push(key),
            Root::Sleeper => {
                self.sleepers += 1;
                go(move || (wait(), key.turn()));
            }
            Root::Thread => self.threads.push(thread::spawn(move || {
                wait();
                key.turn();
            })),
            Root::ThreadLocal => self.threads.push(thread::spawn(move || {
                LOCAL.set(Some(key));
                wait();
                LOCAL.take().unwrap().turn();
            })),
            // The owner is blocked, and only the pointer of a scoped thread leads to its stack.
            Root::BorrowedByThread => {
                self.sleepers += 1;
                go(move || {
                    let (done, finished) = bounded::<()>(0);
                    thread::scope(|s| {
                        s.spawn(|| {
                            wait();
                            key.press();
                            drop(done);
                        });
                        finished.recv().unwrap_err();
                    });
                });
            }
            Root::BetweenThreads => {
                let gate = self.gate.clone();
                let ((there, arriving), (back, returning)) =
                    (mpsc::channel::<Key>(), mpsc::channel());
                self.threads.push(thread::spawn(move || {
                    arriving.iter().for_each(|key| back.send(key).unwrap())
                }));
                self.threads.push(thread::spawn(move || {
                    let mut key = key;
                    while gate.try_recv().is_err_and(|error| error.is_empty()) {
                        there.send(key).unwrap();
                        key = returning.recv().unwrap();
                    }
                    key.turn();
                }));
            }
        }
    }

    /// Uses every key, and returns the threads that do some of that.
    pub fn turn_all(self) -> Vec<thread::JoinHandle<()>> {
        drop(self.open);
        let statics: Vec<_> = STATIC
            .lock()
            .unwrap()
            .iter_mut()
            .filter_map(Option::take)
            .collect();
        statics.into_iter().chain(self.heap).for_each(Key::turn);
        self.threads
    }
}

pub struct Program {
    pub ids: Vec<u64>,
    pub stage: Arc<Stage>,
    pub roots: Roots,
}

/// Starts the goroutines of `plan`. Handles get to them through arrays on this stack, so that no
/// copy is left on the heap that the plan does not know of.
pub fn start(plan: &Plan) -> Program {
    let (open, gate) = bounded(0);
    let mut roots = Roots {
        open,
        gate,
        heap: vec![],
        threads: vec![],
        sleepers: 0,
    };
    let mut blockers = [const { None }; MOST_GOROUTINES];
    let mut holdings = [Held::NOTHING; MOST_GOROUTINES];
    for (index, goroutine) in plan.0.iter().enumerate() {
        let (blocker, keys) = Blocker::new(goroutine.wait, goroutine.keys.len());
        blockers[index] = Some(blocker);
        for (key, &place) in keys.into_iter().flatten().zip(&goroutine.keys) {
            match place {
                Place::Stack(holder) => put(&mut holdings[holder].on_stack, key),
                Place::Generator(holder) => put(&mut holdings[holder].in_generators, key),
                Place::Boxed(holder) => put(&mut holdings[holder].boxed, Box::new(key)),
                Place::Vec(holder) => holdings[holder].in_vec.push(key),
                Place::Message(holder) => {
                    let (tx, rx) = bounded(1);
                    assert!(tx.send(key).is_ok());
                    put(&mut holdings[holder].in_messages, rx);
                }
                Place::Shared(a, b) => {
                    let shared = Arc::new(sync::Mutex::new(Some(key)));
                    put(&mut holdings[a].shared, shared.clone());
                    put(&mut holdings[b].shared, shared);
                }
                Place::Root(root) => roots.keep(key, root),
            }
        }
    }

    let has_locks = plan
        .0
        .iter()
        .any(|goroutine| matches!(goroutine.wait, Wait::Lock(_)));
    let stage = Arc::new(Stage {
        locks: [const { Mutex::new(()) }; MOST_GOROUTINES],
        all_hold_their_locks: Barrier::new(if has_locks { plan.0.len() } else { 1 }),
        arrived: AtomicUsize::new(0),
        woken: AtomicUsize::new(0),
    });
    let (mut ids, mut previous) = (vec![], None);
    for (index, (blocker, held)) in blockers.into_iter().flatten().zip(holdings).enumerate() {
        let blocker = if let Blocker::Join(_) = blocker {
            Blocker::Join(previous.take())
        } else {
            blocker
        };
        let waits_for_me = |other: &usize| plan.0[*other].wait == Wait::Lock(index);
        let (stage, locks) = (
            stage.clone(),
            (0..plan.0.len()).filter(waits_for_me).collect(),
        );
        let goroutine = go(move || act(&stage, index, locks, blocker, held));
        ids.push(goroutine.goroutine().id());
        previous = Some(goroutine);
    }
    Program { ids, stage, roots }
}

fn act(stage: &Stage, index: usize, locks: Vec<usize>, blocker: Blocker, held: Held) {
    let _guards: Vec<_> = locks.iter().map(|&lock| stage.locks[lock].lock()).collect();
    let generators = held.in_generators.map(|key| {
        let key = key?;
        let mut suspended = generator(move |y| {
            y.yield_(());
            key.turn();
        });
        suspended.next().and(Some(suspended))
    });
    stage.all_hold_their_locks.wait();
    stage.arrived.fetch_add(1, SeqCst);
    blocker.block(&stage.locks[index]);

    stage.woken.fetch_or(1 << index, SeqCst);
    generators.into_iter().flatten().flatten().for_each(drop);
    let boxed = held.boxed.into_iter().flatten().map(|key| *key);
    let messages = held.in_messages.into_iter().flatten().flatten();
    let shared = held
        .shared
        .into_iter()
        .flatten()
        .filter_map(|key| key.lock().unwrap().take());
    let keys = held.on_stack.into_iter().flatten().chain(held.in_vec);
    keys.chain(boxed)
        .chain(messages)
        .chain(shared)
        .for_each(Key::turn);
}
