//! Counts what is dropped, and warns of each kind once.

use std::sync::atomic::{AtomicU64, Ordering};

use flag_repo::Dropped;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Lost {
    Exposures,
    Usage,
    Assignments,
    Events,
}

#[derive(Clone, Copy)]
pub(crate) enum Cause {
    Full,
    Refused,
    Closed,
}

#[derive(Default)]
pub(crate) struct Losses([[AtomicU64; 3]; 4]);

impl Losses {
    pub(crate) fn count(&self, lost: Lost, cause: Cause) {
        if self.0[lost as usize][cause as usize].fetch_add(1, Ordering::Relaxed) == 0 {
            let what =
                ["exposures", "usage events", "sticky assignments", "logged events"][lost as usize];
            let why = ["the queue is full", "the receiver refuses them", "the client has ended"];
            let warn = || {
                tracing::warn!("dropping {what}: {}; the status counts them", why[cause as usize]);
            };
            // A full queue is met by a read. A client can end as its thread does, with no hub left.
            if let Cause::Full = cause { crate::log_while_reading(warn) } else { warn() }
        }
    }

    pub(crate) fn read(&self) -> Dropped {
        let mut all = Dropped::default();
        let kinds = [&mut all.exposures, &mut all.usage, &mut all.assignments, &mut all.events];
        for (it, counts) in kinds.into_iter().zip(&self.0) {
            [it.full, it.refused, it.closed] = counts.each_ref().map(|n| n.load(Ordering::Relaxed));
        }
        all
    }
}
