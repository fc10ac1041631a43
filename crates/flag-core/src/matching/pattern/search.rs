//! Runs a program by backtracking.
//!
//! A search that takes long starts again, and then remembers which choices it has been at and
//! where in the text. It never makes one twice, and it settles each look-around for all positions
//! in one pass, so its time is linear in the text. That is unsound with back-references, which
//! have only a limit on their work.

use smallvec::{SmallVec, smallvec};

use super::program::{Op, Program, Run};
use super::set::{UnitSet, canonical, is_word, lower};
use super::syntax::LINE_END;
use super::tree::Assertion;
use crate::limits::PATTERN_STEPS;
use crate::matching::truth::Truth;

/// A step is this many instructions, or units of the text.
const WORK_LIMIT: usize = 20 * PATTERN_STEPS;
const LINEAR_WORK_LIMIT: usize = 25 * WORK_LIMIT;
/// In bits.
const MOST_REMEMBERED: usize = 1 << 29;
const UNSET: usize = usize::MAX;

#[derive(Clone, Copy)]
enum Frame {
    /// Go on at an instruction, from each position from the first to the second in turn.
    Retry(usize, usize, usize),
    /// Put a register back.
    Restore(usize, usize),
}

struct Search<'a, U> {
    program: &'a Program,
    text: &'a [U],
    stack: SmallVec<[Frame; 24]>,
    registers: SmallVec<[usize; 12]>,
    /// A row of one bit for each position: two for each choice, and then one for each look-around.
    /// It is empty in a search that does not remember.
    memory: &'a mut [u64],
    /// The row in which to note each position that a match ends at, in place of stopping there.
    collecting: Option<usize>,
    work: usize,
    limit: usize,
}

/// The limit on work was reached.
pub(super) struct Exhausted;

impl Program {
    pub(super) fn search(&self, text: &str) -> Truth {
        let found = if text.is_ascii() {
            self.search_units(text.as_bytes())
        } else {
            self.search_units(&text.encode_utf16().collect::<SmallVec<[u16; 1024]>>())
        };
        found.map_or(Truth::Unknown, Truth::from)
    }

    fn search_units<U: Copy + Into<u16>>(&self, text: &[U]) -> Result<bool, Exhausted> {
        if self.has_references {
            return self.search_directly(text, WORK_LIMIT + 16 * text.len());
        }
        self.search_directly(text, 4096 + 16 * text.len()).or_else(|_| self.search_linearly(text))
    }

    pub(super) fn search_directly<U: Copy + Into<u16>>(
        &self,
        text: &[U],
        limit: usize,
    ) -> Result<bool, Exhausted> {
        Search::new(self, text, &mut [], limit).anywhere()
    }

    #[cold]
    pub(super) fn search_linearly<U: Copy + Into<u16>>(
        &self,
        text: &[U],
    ) -> Result<bool, Exhausted> {
        let (choice_rows, limit) = (2 * self.rows as usize, LINEAR_WORK_LIMIT + 16 * text.len());
        let bits = (choice_rows + self.looks.len()).saturating_mul(text.len() + 1);
        if bits > MOST_REMEMBERED {
            return self.search_directly(text, limit);
        }
        let mut memory: SmallVec<[u64; 2048]> = smallvec![0; bits.div_ceil(64)];
        let mut search = Search::new(self, text, &mut memory, limit);
        for (index, look) in self.looks.iter().enumerate() {
            search.collecting = Some(choice_rows + index);
            for far_end in 0..=text.len() {
                if look.behind {
                    search.run::<false>(look.inward, far_end)?;
                } else {
                    search.run::<true>(look.inward, far_end)?;
                }
            }
        }
        search.collecting = None;
        search.anywhere()
    }
}

fn step<const BACK: bool>(at: usize, distance: usize) -> usize {
    if BACK { at - distance } else { at + distance }
}

impl<'a, U: Copy + Into<u16>> Search<'a, U> {
    #[inline]
    fn new(program: &'a Program, text: &'a [U], memory: &'a mut [u64], limit: usize) -> Self {
        let (stack, registers) = (SmallVec::new(), smallvec![UNSET; program.registers as usize]);
        Self { program, text, stack, registers, memory, collecting: None, work: 0, limit }
    }

    fn anywhere(&mut self) -> Result<bool, Exhausted> {
        let last = if self.program.is_anchored() { 0 } else { self.text.len() };
        for start in 0..=last {
            let can_start = self.program.first_units.is_none_or(|units| {
                self.unit::<false>(start).is_some_and(|unit| unit > 127 || units >> unit & 1 == 1)
            });
            if can_start && self.run::<false>(0, start)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    fn unit<const BACK: bool>(&self, at: usize) -> Option<u16> {
        self.text.get(at.wrapping_sub(BACK.into())).map(|unit| (*unit).into())
    }

    /// Moves past the next unit if it passes `test`.
    #[inline]
    fn take<const BACK: bool>(&self, at: &mut usize, test: impl FnOnce(u16) -> bool) -> bool {
        let passes = self.unit::<BACK>(*at).is_some_and(test);
        if passes {
            *at = step::<BACK>(*at, 1);
        }
        passes
    }

    /// Whether the program matches from `pc` on. If not, the stack and registers are as they were.
    fn run<const BACK: bool>(&mut self, mut pc: usize, mut at: usize) -> Result<bool, Exhausted> {
        let (program, base) = (self.program, self.stack.len());
        loop {
            self.work += 1;
            let (here, op) = (pc, program.ops.get(pc).ok_or(Exhausted)?);
            let after = |distance: i32| here.wrapping_add_signed(distance as isize);
            pc += 1;
            let holds = match *op {
                Op::Unit(wanted) => self.take::<BACK>(&mut at, |unit| unit == wanted),
                Op::Letter(wanted) => self.take::<BACK>(&mut at, |unit| lower(unit) == wanted),
                Op::Set(set) => {
                    self.take::<BACK>(&mut at, |unit| program.sets[set as usize].contains(unit))
                }
                Op::Branch(branch) => self.take::<BACK>(&mut at, |unit| {
                    let branch = &program.branches[branch as usize];
                    let unit = if branch.ignore_case { lower(unit) } else { unit };
                    let arm = branch.arms.binary_search_by_key(&unit, |arm| arm.0);
                    arm.map(|arm| pc = after(branch.arms[arm].1)).is_ok()
                }),
                Op::Run { run, row, is_final } => {
                    let Run { set, min, max } = program.runs[run as usize];
                    let (min, max) = (min as usize, max as usize);
                    let count =
                        self.count::<BACK>(&program.sets[set as usize], at, (min, max), row);
                    if let Some(count) = count {
                        if count > min && !is_final {
                            let (first, last) =
                                (step::<BACK>(at, count - 1), step::<BACK>(at, min));
                            self.stack.push(Frame::Retry(pc, first, last));
                        }
                        at = step::<BACK>(at, count);
                    }
                    self.check_work()?;
                    count.is_some()
                }
                Op::Assert(assertion) => self.asserts(assertion, at),
                Op::Split { row, .. } if !self.visit(2 * row as usize, at) => false,
                Op::Split { first, second, .. } => {
                    self.stack.push(Frame::Retry(after(second), at, at));
                    pc = after(first);
                    self.check_work()?;
                    true
                }
                Op::Jump(distance) => {
                    pc = after(distance);
                    true
                }
                Op::Look(index) => self.look(index as usize, at)?,
                Op::Mark(register) => self.set(register as usize, at),
                Op::Moved(register) => self.registers[register as usize] != at,
                Op::Capture(group) => {
                    let (group, mark) = (group as usize, self.registers[group as usize]);
                    self.set(group + 1, mark.min(at)) && self.set(group + 2, mark.max(at))
                }
                Op::Clear(from, to) => {
                    self.work += (to - from) as usize / 3;
                    self.check_work()?;
                    (from as usize..to as usize).step_by(3).all(|it| self.set(it + 1, UNSET))
                }
                Op::BackReference { group, ignore_case } => {
                    self.check_work()?;
                    self.again::<BACK>(group as usize, ignore_case, at)
                        .map(|end| at = end)
                        .is_some()
                }
                Op::Match => {
                    let Some(row) = self.collecting else { return Ok(true) };
                    self.visit(row, at);
                    false
                }
            };
            if !holds {
                self.check_work()?;
                let Some(retry) = self.backtrack::<BACK>(base) else { return Ok(false) };
                (pc, at) = retry;
            }
        }
    }

    fn asserts(&self, assertion: Assertion, at: usize) -> bool {
        let (before, after) = (self.unit::<true>(at), self.unit::<false>(at));
        let ends_line =
            |unit: u16| LINE_END.iter().any(|range| (range.0..=range.1).contains(&unit));
        match assertion {
            Assertion::Start => before.is_none(),
            Assertion::End => after.is_none(),
            Assertion::LineStart => before.is_none_or(ends_line),
            Assertion::LineEnd => after.is_none_or(ends_line),
            Assertion::Boundary => before.is_some_and(is_word) != after.is_some_and(is_word),
            Assertion::NoBoundary => before.is_some_and(is_word) == after.is_some_and(is_word),
        }
    }

    #[inline]
    fn backtrack<const BACK: bool>(&mut self, base: usize) -> Option<(usize, usize)> {
        while self.stack.len() > base {
            match self.stack.pop()? {
                Frame::Restore(register, old) => self.registers[register] = old,
                Frame::Retry(pc, mut at, last) => {
                    let back = |at: usize| if BACK { at + 1 } else { at - 1 };
                    // After `.*`, most positions fail on the very next unit.
                    if let Some(&Op::Unit(wanted)) = self.program.ops.get(pc) {
                        while at != last && self.unit::<BACK>(at) != Some(wanted) {
                            at = back(at);
                        }
                    }
                    if at != last {
                        self.stack.push(Frame::Retry(pc, back(at), last));
                    }
                    return Some((pc, at));
                }
            }
        }
        None
    }

    /// How many members of `set` to take, if there are enough and that has not been tried.
    #[inline]
    fn count<const BACK: bool>(
        &mut self,
        set: &UnitSet,
        at: usize,
        (min, max): (usize, usize),
        row: u32,
    ) -> Option<usize> {
        let is_member = |it: &Self, n| {
            it.unit::<BACK>(step::<BACK>(at, n)).is_some_and(|unit| set.contains(unit))
        };
        let row = 2 * row as usize;
        if !self.visit(row, at) {
            return None;
        }
        // Past its minimum, a run with no end in sight does what any other did from that position.
        let room = if BACK { at } else { self.text.len() - at };
        let is_open_ended = !self.memory.is_empty() && max > min && max >= room;
        let (mut count, most) = (0, if is_open_ended { min } else { max });
        while count < most && is_member(self, count) {
            count += 1;
        }
        self.work += count;
        if is_open_ended && count == min {
            self.visit(row + 1, step::<BACK>(at, count)).then_some(())?;
            while is_member(self, count) && self.visit(row + 1, step::<BACK>(at, count + 1)) {
                count += 1;
            }
        }
        (count >= min).then_some(count)
    }

    /// Look-around keeps what it captured, but is never gone back into.
    fn look(&mut self, index: usize, at: usize) -> Result<bool, Exhausted> {
        let look = &self.program.looks[index];
        if !self.memory.is_empty() {
            let (word, bit) = self.cell(2 * self.program.rows as usize + index, at);
            return Ok((self.memory[word] & bit != 0) != look.negated);
        }
        let base = self.stack.len();
        let found = if look.behind {
            self.run::<true>(look.outward, at)?
        } else {
            self.run::<false>(look.outward, at)?
        };
        let kept = self.stack.drain(base..).filter(|frame| matches!(frame, Frame::Restore(..)));
        let kept: SmallVec<[Frame; 8]> = kept.collect();
        self.work += kept.len();
        self.stack.extend(kept);
        self.check_work()?;
        Ok(found != look.negated)
    }

    /// The position after a group's text again. A group that took no part is empty.
    fn again<const BACK: bool>(
        &mut self,
        group: usize,
        ignore_case: bool,
        at: usize,
    ) -> Option<usize> {
        let Some(held) = self.text.get(self.registers[group + 1]..self.registers[group + 2]) else {
            return Some(at);
        };
        let start = if BACK { at.checked_sub(held.len())? } else { at };
        let found = self.text.get(start..start + held.len())?;
        let fold = |unit: &U| if ignore_case { canonical((*unit).into()) } else { (*unit).into() };
        let alike = found.iter().zip(held).take_while(|(a, b)| fold(a) == fold(b)).count();
        self.work += alike;
        (alike == held.len()).then(|| step::<BACK>(at, alike))
    }

    fn set(&mut self, register: usize, value: usize) -> bool {
        let old = std::mem::replace(&mut self.registers[register], value);
        self.stack.push(Frame::Restore(register, old));
        true
    }

    /// The word of the memory that a position's bit is in, and that bit.
    #[inline]
    fn cell(&self, row: usize, at: usize) -> (usize, u64) {
        let index = row.wrapping_mul(self.text.len() + 1).wrapping_add(at);
        (index / 64, 1 << (index % 64))
    }

    /// Returns whether this is the first visit, as far as the search remembers.
    #[inline]
    fn visit(&mut self, row: usize, at: usize) -> bool {
        let (word, bit) = self.cell(row, at);
        let Some(word) = self.memory.get_mut(word) else { return true };
        let is_first = *word & bit == 0;
        *word |= bit;
        is_first
    }

    #[inline]
    fn check_work(&self) -> Result<(), Exhausted> {
        // The stack's bound keeps a search within about 50 MB.
        if self.work <= self.limit && self.stack.len() <= WORK_LIMIT {
            Ok(())
        } else {
            Err(Exhausted)
        }
    }
}
