//! Records what happens to every message of a round.

use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

const SENT: u8 = 1;
const RECEIVED: u8 = 2;
const DROPPED: u8 = 4;
const REFUSED: u8 = 8;

// Relaxed, so that the accounting adds no ordering that could hide a race.
static FATES: [AtomicU8; 1 << 17] = [const { AtomicU8::new(0) }; 1 << 17];
static ISSUED: AtomicUsize = AtomicUsize::new(0);

/// A value that must be dropped exactly once by the end of its round.
#[derive(Debug)]
pub struct Message {
    id: usize,
    /// The id again, to catch a torn or stale copy.
    check: Box<usize>,
}

/// Lets a sender record the outcome after the message has left.
#[derive(Clone, Copy)]
pub struct Receipt(usize);

fn record(id: usize, event: u8, name: &str) {
    let before = FATES[id].fetch_or(event, Relaxed);
    assert_eq!(before & event, 0, "message {id} was {name} twice");
}

impl Message {
    pub fn new() -> Self {
        let id = ISSUED.fetch_add(1, Relaxed);
        let check = Box::new(id);
        Self { id, check }
    }

    pub fn receipt(&self) -> Receipt {
        Receipt(self.id)
    }

    pub fn received(self) {
        record(self.id, RECEIVED, "received");
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        record(self.id, DROPPED, "dropped");
        assert_eq!(*self.check, self.id, "a message was corrupted");
    }
}

impl Receipt {
    pub fn settle(self, sent: bool) {
        record(self.0, if sent { SENT } else { REFUSED }, "sent");
    }
}

/// Checks and clears the ledger, once nothing else runs. Returns the number of messages.
pub fn audit(interrupted: bool) -> usize {
    let issued = ISSUED.swap(0, Relaxed);
    for (id, fate) in FATES[..issued].iter().enumerate() {
        let fate = fate.swap(0, Relaxed);
        let was = |event| fate & event != 0;
        assert!(was(DROPPED), "message {id} was never dropped");
        assert!(
            !(was(REFUSED) && was(RECEIVED)),
            "message {id} arrived, but its send failed"
        );
        // Shutdown can come between a transfer and either end's record of it.
        if !interrupted {
            assert!(was(RECEIVED) || !was(SENT), "message {id} was lost");
            assert!(was(SENT) || !was(RECEIVED), "message {id} arrived unsent");
        }
    }
    issued
}
