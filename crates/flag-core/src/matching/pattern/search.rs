//! Runs a program by backtracking.
//!
//! A search that takes long starts to remember which choices it has been at, and where in the text.
//! It never makes one twice, so its time is linear in the text. That is unsound within look-around
//! and with back-references, which have a limit on their work instead.

use smallvec::{SmallVec, smallvec};

use super::program::{Op, Program};
use super::set::{UnitSet, canonical};
use crate::limits::PATTERN_STEPS;

/// A step is this many instructions, or units of the text.
const WORK_LIMIT: usize = 20 * PATTERN_STEPS;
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
    /// Two bits for each choice and position; empty until the search has taken long.
    visited: Vec<u64>,
    work: usize,
    /// The work at which to start remembering, or to give up.
    limit: usize,
}

/// The limit on work was reached.
struct Exhausted;

impl Program {
    pub(super) fn is_match(&self, text: &str) -> bool {
        if text.is_ascii() {
            return self.search(text.as_bytes());
        }
        self.search(&text.encode_utf16().collect::<SmallVec<[u16; 256]>>())
    }

    fn search<U: Copy + Into<u16>>(&self, text: &[U]) -> bool {
        let (stack, registers) = (SmallVec::new(), smallvec![UNSET; self.registers]);
        let limit = 4096 + 16 * text.len();
        let mut search =
            Search { program: self, text, stack, registers, visited: Vec::new(), work: 0, limit };
        let last = if self.ops.first() == Some(&Op::Start) { 0 } else { text.len() };
        for start in 0..=last {
            if let Some(&Op::Unit(unit)) = self.ops.first()
                && search.unit::<false>(start) != Some(unit)
            {
                continue;
            }
            match search.run::<false>(0, start, true) {
                Ok(false) => {}
                ended => return ended.is_ok(),
            }
        }
        false
    }
}

fn step<const BACK: bool>(at: usize, distance: usize) -> usize {
    if BACK { at - distance } else { at + distance }
}

impl<U: Copy + Into<u16>> Search<'_, U> {
    #[inline]
    fn unit<const BACK: bool>(&self, at: usize) -> Option<u16> {
        self.text.get(at.wrapping_sub(BACK.into())).map(|unit| (*unit).into())
    }

    /// Whether the program matches from `pc` on. If not, the stack and registers are as they were.
    fn run<const BACK: bool>(
        &mut self,
        mut pc: usize,
        mut at: usize,
        outermost: bool,
    ) -> Result<bool, Exhausted> {
        let (program, base) = (self.program, self.stack.len());
        loop {
            self.work += 1;
            let remembers = || outermost && !self.visited.is_empty();
            let (here, op) = (pc, program.ops.get(pc).ok_or(Exhausted)?);
            pc += 1;
            let holds = match *op {
                Op::Unit(unit) => {
                    self.unit::<BACK>(at) == Some(unit) && {
                        at = step::<BACK>(at, 1);
                        true
                    }
                }
                Op::Run { set, min, max, row, is_final } => {
                    let (set, row) = (&program.sets[usize::from(set)], remembers().then_some(row));
                    let count = self.count::<BACK>(set, at, (min as usize, max as usize), row);
                    if let Some(count) = count {
                        if count > min as usize && !is_final {
                            self.stack.push(Frame::Retry(
                                pc,
                                step::<BACK>(at, count - 1),
                                step::<BACK>(at, min as usize),
                            ));
                        }
                        at = step::<BACK>(at, count);
                    }
                    count.is_some()
                }
                Op::Start => at == 0,
                Op::End => at == self.text.len(),
                Op::Boundary { negated } => {
                    (is_word(self.unit::<true>(at)) != is_word(self.unit::<false>(at))) != negated
                }
                Op::Split { row, .. } if remembers() && !self.visit(row, 0, at) => false,
                Op::Split { first, second, .. } => {
                    self.stack.push(Frame::Retry(
                        here.wrapping_add_signed(second as isize),
                        at,
                        at,
                    ));
                    pc = here.wrapping_add_signed(first as isize);
                    self.pace()?
                }
                Op::Jump(distance) => {
                    pc = here.wrapping_add_signed(distance as isize);
                    true
                }
                Op::Look { length, behind, negated } => {
                    pc += length as usize;
                    self.look(here + 1, at, behind)? != negated
                }
                Op::Mark(register) => self.set(register.into(), at),
                Op::Moved(register) => self.registers[usize::from(register)] != at,
                Op::Capture(group) => {
                    let (group, mark) = (usize::from(group), self.registers[usize::from(group)]);
                    self.set(group + 1, mark.min(at)) && self.set(group + 2, mark.max(at))
                }
                Op::Clear(from, to) => {
                    (usize::from(from)..to.into()).step_by(3).all(|it| self.set(it + 1, UNSET))
                }
                Op::BackReference(group) => {
                    self.again::<BACK>(group.into(), at).map(|end| at = end).is_some()
                }
                Op::Match => return Ok(true),
            };
            if !holds {
                self.pace()?;
                let Some(retry) = self.backtrack::<BACK>(base) else { return Ok(false) };
                (pc, at) = retry;
            }
        }
    }

    #[inline]
    fn backtrack<const BACK: bool>(&mut self, base: usize) -> Option<(usize, usize)> {
        while self.stack.len() > base {
            match self.stack.pop()? {
                Frame::Restore(register, old) => self.registers[register] = old,
                Frame::Retry(pc, at, last) => {
                    if at != last {
                        self.stack.push(Frame::Retry(pc, if BACK { at + 1 } else { at - 1 }, last));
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
        row: Option<u16>,
    ) -> Option<usize> {
        let is_member = |it: &Self, n| {
            it.unit::<BACK>(step::<BACK>(at, n)).is_some_and(|unit| set.contains(unit))
        };
        if row.is_some_and(|row| !self.visit(row, 0, at)) {
            return None;
        }
        // Past its minimum, a run with no end in sight does what any other did from that position.
        let open_ended = row.filter(|_| max > min && max >= self.text.len() - at);
        let (mut count, most) = (0, if open_ended.is_some() { min } else { max });
        while count < most && is_member(self, count) {
            count += 1;
        }
        self.work += count;
        if let Some(row) = open_ended.filter(|_| count == min) {
            self.visit(row, 1, at + count).then_some(())?;
            while is_member(self, count) && self.visit(row, 1, at + count + 1) {
                count += 1;
            }
        }
        (count >= min).then_some(count)
    }

    /// Look-around keeps what it captured, but is never gone back into.
    fn look(&mut self, pc: usize, at: usize, behind: bool) -> Result<bool, Exhausted> {
        let base = self.stack.len();
        let found = if behind {
            self.run::<true>(pc, at, false)
        } else {
            self.run::<false>(pc, at, false)
        }?;
        let kept = self.stack.drain(base..).filter(|frame| matches!(frame, Frame::Restore(..)));
        let kept: SmallVec<[Frame; 8]> = kept.collect();
        self.work += kept.len();
        self.stack.extend(kept);
        Ok(found)
    }

    /// The position after a group's text again. A group that took no part is empty.
    fn again<const BACK: bool>(&mut self, group: usize, at: usize) -> Option<usize> {
        let Some(held) = self.text.get(self.registers[group + 1]..self.registers[group + 2]) else {
            return Some(at);
        };
        let start = if BACK { at.checked_sub(held.len())? } else { at };
        self.work += held.len();
        let fold = |unit: &U| {
            if self.program.ignore_case { canonical((*unit).into()) } else { (*unit).into() }
        };
        let found = self.text.get(start..start + held.len())?;
        found.iter().map(fold).eq(held.iter().map(fold)).then(|| step::<BACK>(at, held.len()))
    }

    fn set(&mut self, register: usize, value: usize) -> bool {
        self.work += 1;
        self.stack.push(Frame::Restore(
            register,
            std::mem::replace(&mut self.registers[register], value),
        ));
        true
    }

    /// Returns whether this is the first visit.
    fn visit(&mut self, row: u16, part: usize, at: usize) -> bool {
        let bit = (2 * usize::from(row) + part) * (self.text.len() + 1) + at;
        let Some(word) = self.visited.get_mut(bit / 64) else { return true };
        let before = *word;
        *word |= 1 << (bit % 64);
        *word != before
    }

    #[inline]
    fn pace(&mut self) -> Result<bool, Exhausted> {
        if self.work <= self.limit { Ok(true) } else { self.took_long() }
    }

    #[cold]
    fn took_long(&mut self) -> Result<bool, Exhausted> {
        let allowance = WORK_LIMIT + 16 * self.text.len();
        if self.limit >= allowance {
            return Err(Exhausted);
        }
        let Program { rows, has_references, looks_around, .. } = *self.program;
        let bits = (2 * rows).saturating_mul(self.text.len() + 1);
        let remembers = !has_references && bits <= MOST_REMEMBERED;
        self.visited = vec![0; if remembers { bits.div_ceil(64) } else { 0 }];
        self.limit = if remembers && !looks_around { usize::MAX } else { allowance };
        Ok(true)
    }
}

fn is_word(unit: Option<u16>) -> bool {
    unit.and_then(|unit| u8::try_from(unit).ok())
        .is_some_and(|it| it.is_ascii_alphanumeric() || it == b'_')
}
