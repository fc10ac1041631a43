//! From a pattern's tokens to instructions. Jumps are relative, so code can be copied.

use super::set::UnitSet;
use super::syntax::Token;
use crate::limits::{COMPILED_PATTERN_BYTES, NESTING};

const MOST_OPS: usize = COMPILED_PATTERN_BYTES / size_of::<Op>();

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Unit(u16),
    /// As many members of a set as there are, within the counts. A `final` run gives none back.
    Run {
        set: u16,
        min: u32,
        max: u32,
        row: u16,
        is_final: bool,
    },
    Start,
    End,
    Boundary {
        negated: bool,
    },
    /// Goes on at `first`, and at `second` if that fails.
    Split {
        first: i32,
        second: i32,
        row: u16,
    },
    Jump(i32),
    /// The next `length` instructions look around.
    Look {
        length: u32,
        behind: bool,
        negated: bool,
    },
    /// Notes the position in a register.
    Mark(u16),
    /// Fails if the position is still that of the register, as after an empty repetition.
    Moved(u16),
    /// Ends a group. Its three registers are its mark, its start and its end.
    Capture(u16),
    /// Unsets the groups in this range of registers.
    Clear(u16, u16),
    BackReference(u16),
    Match,
}

#[derive(Debug)]
pub(crate) struct Program {
    pub(super) ops: Box<[Op]>,
    pub(super) sets: Box<[UnitSet]>,
    pub(super) registers: usize,
    /// The choices, each of which has a row in a search's memory.
    pub(super) rows: usize,
    pub(super) ignore_case: bool,
    pub(super) has_references: bool,
    pub(super) looks_around: bool,
}

struct Builder<'a> {
    tokens: &'a [Token],
    ops: Vec<Op>,
    sets: Vec<UnitSet>,
    /// The first register of the next group, and of the next repetition.
    group: u16,
    registers: u16,
    ignore_case: bool,
    /// Without these, neither what groups capture nor greed bears on whether there is a match.
    has_references: bool,
}

fn too_large() -> String {
    format!("compiled, it is past the limit of {COMPILED_PATTERN_BYTES} bytes or nests too deep")
}

impl Program {
    pub(super) fn new(tokens: &[Token], ignore_case: bool) -> Result<Self, String> {
        let has_references = tokens.iter().any(|token| matches!(token, Token::BackReference(_)));
        let groups = tokens.iter().filter(|token| has_references && **token == Token::Open("("));
        let (ops, registers) = (Vec::with_capacity(tokens.len() + 1), 3 * groups.count() as u16);
        let mut it = Builder {
            tokens,
            ops,
            sets: Vec::new(),
            group: 0,
            registers,
            ignore_case,
            has_references,
        };
        it.alternatives(false, 0)?;
        it.ops.push(Op::Match);

        let Builder { mut ops, sets, registers, .. } = it;
        let mut rows = 0..MOST_OPS;
        for index in 1..ops.len() {
            let next = ops[index];
            if let Op::Run { set, min, max, is_final, .. } = &mut ops[index - 1] {
                // Giving back cannot help where what follows is no member.
                *is_final = min == max
                    || matches!(next, Op::Unit(unit) if !sets[usize::from(*set)].contains(unit));
            }
            if let Op::Split { row, .. } | Op::Run { row, .. } = &mut ops[index - 1] {
                *row = rows.next().ok_or_else(too_large)? as u16;
            }
        }
        let looks_around = ops.iter().any(|op| matches!(op, Op::Look { .. }));
        let (ops, sets, registers, rows) = (ops.into(), sets.into(), registers.into(), rows.start);
        Ok(Self { ops, sets, registers, rows, ignore_case, has_references, looks_around })
    }

    pub(super) fn weight(&self) -> usize {
        size_of_val(&*self.ops) + size_of_val(&*self.sets)
    }
}

/// The methods return whether what they compiled can match the empty text.
impl Builder<'_> {
    fn alternatives(&mut self, backward: bool, depth: usize) -> Result<bool, String> {
        let (mut jumps, mut can_be_empty) = (Vec::new(), false);
        loop {
            let (start, mut all_empty) = (self.ops.len(), true);
            while !matches!(self.tokens.first(), None | Some(Token::Or | Token::Close)) {
                let before = self.ops.len();
                all_empty &= self.term(backward, depth)?;
                if backward {
                    self.ops[start..].rotate_left(before - start);
                }
            }
            can_be_empty |= all_empty;
            if self.tokens.split_off_first() != Some(&Token::Or) {
                break;
            }
            self.ops.insert(start, split(self.ops.len() - start + 2, false));
            jumps.push(self.ops.len());
            self.ops.push(Op::Match);
        }
        for at in jumps {
            self.ops[at] = Op::Jump((self.ops.len() - at) as i32);
        }
        Ok(can_be_empty)
    }

    fn term(&mut self, backward: bool, depth: usize) -> Result<bool, String> {
        let (start, first_group) = (self.ops.len(), self.group);
        let Some(token) = self.tokens.split_off_first() else { return Ok(true) };
        let repeat = |tokens: &[Token]| match tokens.first() {
            Some(&Token::Repeat { min, max, lazy }) => Some((min, max, lazy)),
            _ => None,
        };
        let has_case = |unit: u16| {
            self.ignore_case
                && u8::try_from(unit).map_or(true, |it| it > 127 || it.is_ascii_alphabetic())
        };
        let op = match token {
            &Token::Unit(unit) if has_case(unit) || repeat(self.tokens).is_some() => {
                Some(self.one_of(&[(unit, unit)], false))
            }
            &Token::Unit(unit) => Some(Op::Unit(unit)),
            Token::Class { ranges, negated } => Some(self.one_of(ranges, *negated)),
            Token::Start => Some(Op::Start),
            Token::End => Some(Op::End),
            &Token::Boundary { negated } => Some(Op::Boundary { negated }),
            &Token::BackReference(group) => Some(Op::BackReference(3 * (group as u16 - 1))),
            _ => None,
        };
        self.ops.extend(op);
        let can_be_empty = match token {
            Token::Open(opening) => self.group(opening, backward, depth)?,
            _ => !matches!(token, Token::Unit(_) | Token::Class { .. }),
        };
        let Some((min, max, lazy)) = repeat(self.tokens) else { return Ok(can_be_empty) };
        self.tokens.split_off_first();
        let lazy = lazy && self.has_references;
        match &mut self.ops[start..] {
            _ if matches!(token, Token::Open("(?<=" | "(?<!")) => {
                return Err("a look-behind cannot be repeated".into());
            }
            [Op::Run { min: least @ 1, max: most @ 1, .. }] if !lazy => {
                (*least, *most) = (min, max.unwrap_or(u32::MAX))
            }
            [] => {}
            _ => {
                let mut body = self.ops.split_off(start);
                if self.group > first_group {
                    body.insert(0, Op::Clear(first_group, self.group));
                }
                self.repeat(body, (min as usize, max), lazy, can_be_empty)?;
            }
        }
        Ok(can_be_empty || min == 0)
    }

    fn one_of(&mut self, ranges: &[(u16, u16)], negated: bool) -> Op {
        self.sets.push(UnitSet::new(ranges, negated, self.ignore_case));
        Op::Run { set: self.sets.len() as u16 - 1, min: 1, max: 1, row: 0, is_final: false }
    }

    fn group(&mut self, opening: &str, backward: bool, depth: usize) -> Result<bool, String> {
        if depth >= NESTING {
            return Err(too_large());
        }
        let (start, group) = (self.ops.len(), self.group);
        match opening {
            "(" if self.has_references => {
                self.group += 3;
                self.ops.push(Op::Mark(group));
                self.alternatives(backward, depth + 1)
                    .inspect(|_| self.ops.push(Op::Capture(group)))
            }
            "(" | "(?:" => self.alternatives(backward, depth + 1),
            _ => {
                let (behind, negated) = (opening.contains('<'), opening.ends_with('!'));
                self.alternatives(behind, depth + 1)?;
                self.ops.push(Op::Match);
                let length = (self.ops.len() - start) as u32;
                self.ops.insert(start, Op::Look { length, behind, negated });
                Ok(true)
            }
        }
    }

    fn repeat(
        &mut self,
        mut body: Vec<Op>,
        (min, max): (usize, Option<u32>),
        lazy: bool,
        can_be_empty: bool,
    ) -> Result<(), String> {
        let optional = max.map_or(1, |max| max as usize - min);
        if min
            .saturating_add(optional)
            .saturating_mul(body.len() + 3)
            .saturating_add(self.ops.len())
            > MOST_OPS
        {
            return Err(too_large());
        }
        (0..min).for_each(|_| self.ops.extend(&body));
        if can_be_empty {
            body.insert(0, Op::Mark(self.registers));
            body.push(Op::Moved(self.registers));
            self.registers += 1;
        }
        if max.is_none() {
            body.push(Op::Jump(-1 - body.len() as i32));
        }
        for left in (1..=optional).rev() {
            self.ops.push(split(left * (body.len() + 1), lazy));
            self.ops.extend(&body);
        }
        Ok(())
    }
}

/// A choice between the next instruction and the one `distance` on.
fn split(distance: usize, far_first: bool) -> Op {
    let (first, second) = if far_first { (distance as i32, 1) } else { (1, distance as i32) };
    Op::Split { first, second, row: 0 }
}
