//! A program, and the automaton that runs it faster where there is room for one.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::automaton::Automaton;
use super::program::Program;
use crate::limits::COMPILED_PATTERN_BYTES;
use crate::matching::truth::Truth;

/// A program of up to this many instructions gets its automaton when it is first used, since most
/// of a document's patterns never are. A longer one gets it at load.
const SHORT_PROGRAM: usize = 256;
/// The work that building an automaton may take at first use, which is well under a millisecond,
/// and at load. A unit of work is also at most four bytes of memory.
const WORK_AT_FIRST_USE: usize = 12_000;
const WORK_AT_LOAD: usize = 1_000_000;

/// The bytes that a document's automata may still take, whenever they are built.
#[derive(Clone, Debug)]
pub(crate) struct TableRoom(Arc<AtomicUsize>);

impl TableRoom {
    pub(crate) fn new(bytes: usize) -> Self {
        Self(Arc::new(AtomicUsize::new(bytes)))
    }

    fn take(&self, bytes: usize) -> bool {
        let less = |left: usize| left.checked_sub(bytes);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less).is_ok()
    }
}

#[derive(Debug)]
pub(crate) struct Engine {
    program: Program,
    table: OnceLock<Table>,
    room: TableRoom,
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "most are kept, and a box would slow each search")]
enum Table {
    Kept(Automaton),
    /// The program has one, but it did not fit in memory.
    Dropped,
    Impossible,
}

impl Engine {
    pub(super) fn new(program: Program, room: TableRoom) -> Self {
        Self { program, table: OnceLock::new(), room }
    }

    /// The work that building the automaton may take. It depends on the program alone.
    fn allowance(&self) -> usize {
        let length = self.program.ops.len();
        if length <= SHORT_PROGRAM {
            WORK_AT_FIRST_USE.min(1024 + 256 * length)
        } else if self.program.is_anchored() {
            // A long list that is anchored is one walk down a tree already.
            0
        } else {
            WORK_AT_LOAD.min(256 * length)
        }
    }

    /// The memory that it takes without its automaton.
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.program.heap_bytes()
    }

    pub(super) fn most_table_bytes(&self) -> usize {
        4 * self.allowance()
    }

    /// Builds a long program's automaton now, if `work_left` covers that.
    pub(super) fn prepare(&self, work_left: &mut usize) {
        if self.program.ops.len() > SHORT_PROGRAM && self.allowance() <= *work_left {
            *work_left -= self.allowance();
            self.table();
        }
    }

    #[inline]
    fn table(&self) -> &Table {
        self.table.get_or_init(|| {
            let Some(automaton) = Automaton::new(&self.program, self.allowance()) else {
                return Table::Impossible;
            };
            let bytes = automaton.heap_bytes();
            if self.bytes() + bytes <= COMPILED_PATTERN_BYTES && self.room.take(bytes) {
                Table::Kept(automaton)
            } else {
                Table::Dropped
            }
        })
    }

    #[inline(never)]
    pub(super) fn test(&self, text: &str) -> Truth {
        if let Table::Kept(automaton) = self.table()
            && let Some(found) = automaton.is_match(text)
        {
            return found.into();
        }
        self.search(text)
    }

    #[inline(never)]
    fn search(&self, text: &str) -> Truth {
        let truth = self.program.search(text);
        if truth != Truth::Unknown || !matches!(self.table(), Table::Dropped) {
            return truth;
        }
        // Other patterns decide whether there is room to keep an automaton, so that must not decide
        // an answer. Building one takes far less work than the search that has just given up.
        let automaton = Automaton::new(&self.program, self.allowance());
        automaton.and_then(|it| it.is_match(text)).map_or(Truth::Unknown, Truth::from)
    }
}
