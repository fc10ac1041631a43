//! A program as a table with one step for each unit of the text.
//!
//! A state of the table stands for all the places that the program could be at. The table is built
//! whole and never changes, so using it takes no lock and allocates nothing.

use std::mem;

use super::program::{Op, Program, Run, ascii_bits};
use super::set::{is_space, is_word};
use super::tree::Assertion;
use crate::matching::{Map, Set};

/// The first rows of the table. In the idle state, no match has begun.
const FAILED: u32 = 0;
const MATCHED: u32 = 1;
const IDLE: u32 = 2;

#[derive(Debug)]
pub(super) struct Automaton {
    /// The column of each byte of an ASCII text. Units that no instruction tells apart share one.
    columns: [u8; 256],
    /// The number of columns. The last two are for foreign units and for the end of the text.
    width: u32,
    /// The next state, as the index at which its row starts.
    table: Box<[u32]>,
    start: u32,
    /// The bytes that leave the idle state, if they are few enough to search for.
    exits: Option<Box<[u8]>>,
    /// Whether the program treats all units alike that are neither ASCII nor spaces.
    reads_foreign: bool,
}

impl Automaton {
    /// There is none for look-around, back-references and line anchors, or past the `allowance`.
    #[cold]
    pub(super) fn new(program: &Program, allowance: usize) -> Option<Self> {
        let is_by_line =
            |op: &Op| matches!(op, Op::Assert(Assertion::LineStart | Assertion::LineEnd));
        if allowance < program.ops.len()
            || program.has_references
            || !program.looks.is_empty()
            || program.ops.iter().any(is_by_line)
        {
            return None;
        }
        Builder::new(program, allowance).build()
    }

    /// The memory that it holds outside itself.
    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.table) + self.exits.as_deref().map_or(0, <[u8]>::len)
    }

    /// `None` if the text has units that the table does not tell apart.
    #[inline]
    pub(super) fn is_match(&self, text: &str) -> Option<bool> {
        let state =
            if text.is_ascii() { self.read_ascii(text.as_bytes()) } else { self.read_units(text)? };
        Some(self.next(state, self.width - 1) == MATCHED * self.width)
    }

    #[inline]
    fn next(&self, state: u32, column: u32) -> u32 {
        self.table[(state + column) as usize]
    }

    #[inline]
    fn read_ascii(&self, mut text: &[u8]) -> u32 {
        let idle = IDLE * self.width;
        let first_ordinary = if self.exits.is_some() { idle + 1 } else { idle };
        let mut state = self.start;
        while let Some(&byte) = text.split_off_first() {
            state = self.next(state, self.columns[usize::from(byte)].into());
            if state >= first_ordinary {
                continue;
            }
            let exit = match self.exits.as_deref().filter(|_| state == idle) {
                Some(&[a]) => memchr::memchr(a, text),
                Some(&[a, b]) => memchr::memchr2(a, b, text),
                Some(&[a, b, c]) => memchr::memchr3(a, b, c, text),
                _ => None,
            };
            let Some(exit) = exit else { break };
            text = &text[exit..];
        }
        state
    }

    fn read_units(&self, text: &str) -> Option<u32> {
        let mut state = self.start;
        for unit in text.encode_utf16() {
            let column = match unit {
                0..128 => self.columns[usize::from(unit)].into(),
                _ if self.reads_foreign && !is_space(unit) => self.width - 2,
                _ => return None,
            };
            state = self.next(state, column);
            if state < IDLE * self.width {
                break;
            }
        }
        Some(state)
    }
}

/// An instruction, and how many units its run has taken.
type Thread = (u32, u32);

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct State {
    threads: Vec<Thread>,
    at_start: bool,
    after_word: bool,
}

/// What comes next in the text.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    Word,
    Other,
    End,
}

struct Builder<'a> {
    program: &'a Program,
    work_left: usize,
    has_boundaries: bool,
    columns: [u8; 256],
    /// One unit of each column but the last.
    examples: Vec<u16>,
    states: Vec<State>,
    rows: Map<State, u32>,
    /// The threads that each column leads to, from the state at hand.
    moves: Vec<Vec<Thread>>,
    seen: Set<Thread>,
}

impl<'a> Builder<'a> {
    /// Any unit that is neither ASCII, a space nor a letter with a case.
    const FOREIGN: u16 = 0x2603;

    fn new(program: &'a Program, allowance: usize) -> Self {
        let is_boundary =
            |op: &Op| matches!(op, Op::Assert(Assertion::Boundary | Assertion::NoBoundary));
        let has_boundaries = program.ops.iter().any(is_boundary);
        let (mut columns, mut examples) = ([0; 256], Vec::new());
        for (column, members) in partition(program, has_boundaries).into_iter().enumerate() {
            examples.push(members.trailing_zeros() as u16);
            (0..128)
                .filter(|unit| members >> unit & 1 == 1)
                .for_each(|unit| columns[unit] = column as u8);
        }
        examples.push(Self::FOREIGN);
        Self {
            program,
            work_left: allowance,
            has_boundaries,
            columns,
            moves: vec![Vec::new(); examples.len()],
            examples,
            states: vec![State::default(); IDLE as usize],
            rows: Map::default(),
            seen: Set::default(),
        }
    }

    fn build(mut self) -> Option<Automaton> {
        let width = self.examples.len() + 1;
        let mut table = [vec![FAILED; width], vec![MATCHED; width]].concat();
        self.row_of(&State::default());
        let start = self.row_of(&State { at_start: true, ..State::default() });
        while let Some(state) = self.states.get_mut(table.len() / width).map(mem::take) {
            self.spend(width)?;
            self.write_row(&state, &mut table)?;
        }
        let leaves_idle = |byte: &u8| {
            table[IDLE as usize * width + usize::from(self.columns[usize::from(*byte)])] != IDLE
        };
        let exits: Box<[u8]> = (0..128).filter(leaves_idle).collect();
        let width = width as u32;
        Some(Automaton {
            columns: self.columns,
            width,
            table: table.iter().map(|row| row * width).collect(),
            start: start * width,
            exits: (exits.len() <= 3).then_some(exits),
            reads_foreign: self.treats_foreign_units_alike(),
        })
    }

    fn write_row(&mut self, state: &State, table: &mut Vec<u32>) -> Option<()> {
        let matches_before_other = self.advance(state, Next::Other)?;
        let matches_before_word = if self.has_boundaries {
            self.advance(state, Next::Word)?
        } else {
            matches_before_other
        };
        let mut next = State::default();
        for column in 0..self.examples.len() {
            next.after_word = self.kind_of(column) == Next::Word;
            next.threads.clear();
            next.threads.append(&mut self.moves[column]);
            next.threads.sort_unstable();
            next.threads.dedup();
            let has_matched =
                if next.after_word { matches_before_word } else { matches_before_other };
            table.push(match next.threads.is_empty() {
                _ if has_matched => MATCHED,
                true if self.program.is_anchored() => FAILED,
                true if !next.after_word => IDLE,
                _ => self.row_of(&next),
            });
        }
        table.push(if self.advance(state, Next::End)? { MATCHED } else { FAILED });
        Some(())
    }

    fn row_of(&mut self, state: &State) -> u32 {
        if let Some(row) = self.rows.get(state) {
            return *row;
        }
        let row = self.states.len() as u32;
        self.rows.insert(state.clone(), row);
        self.states.push(state.clone());
        row
    }

    fn kind_of(&self, column: usize) -> Next {
        if self.has_boundaries && is_word(self.examples[column]) { Next::Word } else { Next::Other }
    }

    /// Follows the state's threads up to the units that they take, and adds those that are of the
    /// kind `next` to the moves. Returns whether a thread reaches the match.
    fn advance(&mut self, state: &State, next: Next) -> Option<bool> {
        let program = self.program;
        // A match can begin at any position.
        let mut pending = [&state.threads[..], &[(0, 0)]].concat();
        self.seen.clear();
        while let Some(thread @ (pc, taken)) = pending.pop() {
            self.spend(1)?;
            if !self.seen.insert(thread) {
                continue;
            }
            let after = |distance: i32| (pc.wrapping_add_signed(distance), 0);
            match program.ops[pc as usize] {
                Op::Unit(unit) | Op::Letter(unit) => self.take_unit(
                    unit,
                    next,
                    after(1),
                    matches!(program.ops[pc as usize], Op::Letter(_)),
                )?,
                Op::Set(set) => self.take_member(set, next, after(1))?,
                Op::Branch(branch) => {
                    let branch = &program.branches[branch as usize];
                    for &(unit, distance) in &branch.arms {
                        self.take_unit(unit, next, after(distance), branch.ignore_case)?;
                    }
                }
                Op::Run { run, .. } => {
                    let Run { set, min, max } = program.runs[run as usize];
                    if taken < max {
                        // Past its minimum, a run with no maximum need not count.
                        let taken = if max == u32::MAX { min.min(taken + 1) } else { taken + 1 };
                        self.take_member(set, next, (pc, taken))?;
                    }
                    pending.extend((taken >= min).then(|| after(1)));
                }
                Op::Assert(assertion) => {
                    pending.extend(holds(assertion, state, next).then(|| after(1)))
                }
                Op::Split { first, second, .. } => pending.extend([after(first), after(second)]),
                Op::Jump(distance) => pending.push(after(distance)),
                Op::Match => return Some(true),
                _ => pending.push(after(1)),
            }
        }
        Some(false)
    }

    fn take_unit(&mut self, unit: u16, next: Next, to: Thread, ignore_case: bool) -> Option<()> {
        let mut units = if next == Next::End { 0 } else { ascii_bits(unit, ignore_case) };
        while units != 0 {
            self.spend(1)?;
            let column = usize::from(self.columns[units.trailing_zeros() as usize]);
            if self.kind_of(column) == next {
                self.moves[column].push(to);
            }
            units &= units - 1;
        }
        Some(())
    }

    fn take_member(&mut self, set: u32, next: Next, to: Thread) -> Option<()> {
        if next == Next::End {
            return Some(());
        }
        let set = &self.program.sets[set as usize];
        for column in 0..self.examples.len() {
            if self.kind_of(column) == next && set.contains(self.examples[column]) {
                self.moves[column].push(to);
            }
        }
        self.spend(self.examples.len())
    }

    fn spend(&mut self, work: usize) -> Option<()> {
        self.work_left = self.work_left.checked_sub(work)?;
        Some(())
    }

    fn treats_foreign_units_alike(&self) -> bool {
        let Program { ops, sets, branches, .. } = self.program;
        !ops.iter().any(|op| matches!(op, Op::Unit(128..)))
            && branches.iter().flat_map(|branch| &branch.arms).all(|(unit, _)| *unit < 128)
            && sets.iter().all(|set| set.holds_foreign_units().is_some())
    }
}

fn holds(assertion: Assertion, state: &State, next: Next) -> bool {
    match assertion {
        Assertion::Start => state.at_start,
        Assertion::End => next == Next::End,
        Assertion::Boundary => state.after_word != (next == Next::Word),
        Assertion::NoBoundary => state.after_word == (next == Next::Word),
        Assertion::LineStart | Assertion::LineEnd => false,
    }
}

/// Splits ASCII into groups whose members the program does not tell apart.
fn partition(program: &Program, has_boundaries: bool) -> Vec<u128> {
    let mut tests: Set<u128> = program.sets.iter().map(|set| set.ascii()).collect();
    for op in &program.ops {
        if let Op::Unit(unit) | Op::Letter(unit) = *op {
            tests.insert(ascii_bits(unit, matches!(op, Op::Letter(_))));
        }
    }
    for branch in &program.branches {
        tests.extend(branch.arms.iter().map(|(unit, _)| ascii_bits(*unit, branch.ignore_case)));
    }
    if has_boundaries {
        tests.insert((0..128).filter(|unit| is_word(*unit)).map(|unit| 1 << unit).sum());
    }
    let mut groups = vec![u128::MAX];
    for test in tests {
        for index in 0..groups.len() {
            let (inside, outside) = (groups[index] & test, groups[index] & !test);
            if inside != 0 && outside != 0 {
                groups[index] = inside;
                groups.push(outside);
            }
        }
    }
    groups
}
