//! From a pattern's tree to instructions. Jumps are relative, so code can be copied.

use super::Refusal;
use super::set::UnitSet;
use super::tree::{Assertion, Node, Repeat, Tree};

/// A program with more instructions than this gives back the room that it did not fill.
const MOST_TO_LEAVE_LOOSE: usize = 64;
/// Fewer alternatives than this are tried in turn.
const FEWEST_TO_BRANCH: usize = 3;
/// How many branches can lie within each other, which bounds the compiler's stack.
const DEEPEST_BRANCH: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Unit(u16),
    /// An ASCII letter in either case, given in lower case.
    Letter(u16),
    /// One member of a set.
    Set(u32),
    /// The [`Run`] with this index.
    Run {
        run: u32,
        row: u32,
        is_final: bool,
    },
    /// The [`Branch`] with this index.
    Branch(u32),
    Assert(Assertion),
    /// Goes on at `first`, and at `second` if that fails.
    Split {
        first: i32,
        second: i32,
        row: u32,
    },
    Jump(i32),
    /// The [`Look`] with this index.
    Look(u32),
    /// Notes the position in a register.
    Mark(u32),
    /// Fails if the position is still that of the register, as after an empty repetition.
    Moved(u32),
    /// Ends a group. Its three registers are its mark, its start and its end.
    Capture(u32),
    /// Unsets the groups in this range of registers.
    Clear(u32, u32),
    BackReference {
        group: u32,
        ignore_case: bool,
    },
    Match,
}

/// As many members of a set as there are, within the counts. A final run gives none back.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub(super) set: u32,
    pub(super) min: u32,
    pub(super) max: u32,
}

/// Takes one unit, and goes on where that unit leads. It makes a tree of a long list.
#[derive(Debug)]
pub(super) struct Branch {
    /// Whether the letters, which are then in lower case, stand for either case.
    pub(super) ignore_case: bool,
    /// Each unit with the distance to its instructions, in the order of the units.
    pub(super) arms: Box<[(u16, i32)]>,
}

#[derive(Debug)]
pub(super) struct Look {
    pub(super) behind: bool,
    pub(super) negated: bool,
    /// Where its instructions start.
    pub(super) outward: usize,
    /// The same for reading towards the position, which finds all positions in one pass.
    pub(super) inward: usize,
}

#[derive(Debug, Default)]
pub(super) struct Program {
    pub(super) ops: Vec<Op>,
    pub(super) sets: Vec<UnitSet>,
    pub(super) runs: Vec<Run>,
    pub(super) branches: Vec<Branch>,
    pub(super) looks: Vec<Look>,
    pub(super) registers: u32,
    /// The choices, each of which has a row in a search's memory.
    pub(super) rows: u32,
    pub(super) has_references: bool,
    /// A bit for each ASCII unit that a match can start with, unless a match can be empty.
    pub(super) first_units: Option<u128>,
    /// The memory that it may take.
    pub(super) most_bytes: usize,
}

/// Where instructions are being written.
#[derive(Clone, Copy)]
struct Place {
    backward: bool,
    /// How many branches it is within.
    branches: usize,
}

type Written = Result<(), Refusal>;

impl Program {
    pub(super) fn new(tree: Tree, most_bytes: usize) -> Result<Self, Refusal> {
        let Tree { root, sets, looks, groups, has_references } = tree;
        let mut program = Self {
            ops: Vec::with_capacity(root.iter().map(Vec::len).sum::<usize>() + 16),
            sets: sets.all,
            has_references,
            registers: 3 * groups,
            most_bytes,
            ..Self::default()
        };
        program.whole(&root, false)?;
        for look in &looks {
            let outward = program.whole(&look.alternatives, look.behind)?;
            let inward = if has_references {
                outward
            } else {
                program.whole(&look.alternatives, !look.behind)?
            };
            program.looks.push(Look {
                behind: look.behind,
                negated: look.negated,
                outward,
                inward,
            });
        }
        if program.ops.capacity() > MOST_TO_LEAVE_LOOSE {
            program.shrink();
        }
        program.number_choices();
        if !program.is_anchored() {
            program.first_units = program.find_first_units();
        }
        Ok(program)
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.ops.first() == Some(&Op::Assert(Assertion::Start))
    }

    /// The memory that it holds outside itself, with the room that is not filled.
    pub(super) fn heap_bytes(&self) -> usize {
        fn room<T>(items: &Vec<T>) -> usize {
            items.capacity() * size_of::<T>()
        }
        let Self { ops, sets, runs, branches, looks, .. } = self;
        let ranges: usize = sets.iter().map(UnitSet::heap_bytes).sum();
        let arms: usize = branches.iter().map(|branch| size_of_val(&*branch.arms)).sum();
        room(ops) + room(sets) + room(runs) + room(branches) + room(looks) + ranges + arms
    }

    fn shrink(&mut self) {
        self.ops.shrink_to_fit();
        self.sets.shrink_to_fit();
        self.runs.shrink_to_fit();
        self.branches.shrink_to_fit();
        self.looks.shrink_to_fit();
    }

    /// Writes a part that ends in a match, and returns where it starts.
    fn whole(&mut self, alternatives: &[Vec<Node>], backward: bool) -> Result<usize, Refusal> {
        let start = self.ops.len();
        self.alternatives(
            alternatives.iter().map(Vec::as_slice).collect(),
            Place { backward, branches: 0 },
        )?;
        self.ops.push(Op::Match);
        Ok(start)
    }

    fn alternatives(&mut self, mut all: Vec<&[Node]>, place: Place) -> Written {
        let may_branch = !self.has_references && place.branches < DEEPEST_BRANCH;
        let mut listed = Vec::new();
        if may_branch && all.len() >= FEWEST_TO_BRANCH {
            self.shared_start(&mut all, place)?;
            listed = take_listed(&mut all, place.backward);
        }
        let (mut exits, mut left) = (Vec::new(), all.len() + usize::from(!listed.is_empty()));
        for sequence in all {
            left -= 1;
            if left == 0 {
                self.sequence(sequence, place)?;
                break;
            }
            let choice = self.reserve();
            self.sequence(sequence, place)?;
            exits.push(self.reserve());
            self.ops[choice] = split(self.ops.len() - choice, false);
        }
        if !listed.is_empty() {
            self.branch(&listed, place, &mut exits)?;
        }
        for exit in exits {
            self.ops[exit] = Op::Jump((self.ops.len() - exit) as i32);
        }
        Ok(())
    }

    /// Writes the text that all the alternatives start with, and takes it off them.
    fn shared_start(&mut self, all: &mut [&[Node]], place: Place) -> Written {
        while let Some((shared, _)) = first_literal(all[0], place.backward)
            && all
                .iter()
                .all(|it| first_literal(it, place.backward).is_some_and(|it| it.0 == shared))
        {
            self.ops.push(if shared.ignore_case {
                Op::Letter(shared.unit)
            } else {
                Op::Unit(shared.unit)
            });
            for sequence in all.iter_mut() {
                *sequence = first_literal(sequence, place.backward).map_or(&[], |(_, rest)| rest);
            }
        }
        self.check_size(0)
    }

    fn branch(
        &mut self,
        listed: &[(Literal, &[Node])],
        place: Place,
        exits: &mut Vec<usize>,
    ) -> Written {
        let (at, mut arms) = (self.reserve(), Vec::new());
        for arm in listed.chunk_by(|a, b| a.0.unit == b.0.unit) {
            arms.push((arm[0].0.unit, (self.ops.len() - at) as i32));
            let rests = arm.iter().map(|(_, rest)| *rest).collect();
            self.alternatives(rests, Place { branches: place.branches + 1, ..place })?;
            exits.push(self.reserve());
        }
        self.ops[at] = Op::Branch(self.branches.len() as u32);
        let ignore_case = listed.iter().any(|(literal, _)| literal.ignore_case);
        self.branches.push(Branch { ignore_case, arms: arms.into() });
        Ok(())
    }

    fn sequence(&mut self, nodes: &[Node], place: Place) -> Written {
        if place.backward {
            nodes.iter().rev().try_for_each(|node| self.node(node, place))?;
        } else {
            nodes.iter().try_for_each(|node| self.node(node, place))?;
        }
        self.check_size(0)
    }

    fn node(&mut self, node: &Node, place: Place) -> Written {
        let op = match node {
            &Node::Unit(unit) => Op::Unit(unit),
            &Node::Letter(letter) => Op::Letter(letter),
            &Node::Set(set) => Op::Set(set),
            &Node::Assertion(assertion) => Op::Assert(assertion),
            &Node::Look(look) => Op::Look(look),
            &Node::BackReference { group, ignore_case } => {
                Op::BackReference { group: 3 * group, ignore_case }
            }
            Node::Repeat(repeat) => return self.repeat(repeat, place),
            Node::Group(group) => {
                self.ops.extend(group.capture.map(|number| Op::Mark(3 * number)));
                self.alternatives(group.alternatives.iter().map(Vec::as_slice).collect(), place)?;
                self.ops.extend(group.capture.map(|number| Op::Capture(3 * number)));
                return Ok(());
            }
        };
        self.ops.push(op);
        Ok(())
    }

    fn repeat(&mut self, repeat: &Repeat, place: Place) -> Written {
        let &Repeat { min, max, lazy, .. } = repeat;
        if max == Some(0) {
            return Ok(());
        }
        if !lazy && let Node::Set(set) = repeat.node {
            self.ops.push(Op::Run { run: self.runs.len() as u32, row: 0, is_final: false });
            self.runs.push(Run { set, min, max: max.unwrap_or(u32::MAX) });
            return Ok(());
        }
        let start = self.ops.len();
        if !repeat.groups.is_empty() {
            self.ops.push(Op::Clear(3 * repeat.groups.start, 3 * repeat.groups.end));
        }
        self.node(&repeat.node, place)?;
        let mut body = self.ops.split_off(start);
        if body.is_empty() {
            return Ok(());
        }
        let optional = max.map_or(1, |max| max - min) as usize;
        self.check_size((min as usize).saturating_add(optional).saturating_mul(body.len() + 3))?;
        (0..min).for_each(|_| self.ops.extend(&body));
        if repeat.node.can_be_empty() {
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

    /// Makes room for an instruction whose target is not known yet.
    fn reserve(&mut self) -> usize {
        self.ops.push(Op::Match);
        self.ops.len() - 1
    }

    fn check_size(&self, more: usize) -> Written {
        let fits = self.ops.len().saturating_add(more) <= self.most_bytes / size_of::<Op>();
        if fits { Ok(()) } else { Err(Refusal::NoRoom(self.most_bytes)) }
    }

    fn number_choices(&mut self) {
        for index in 1..self.ops.len() {
            let next = self.ops[index];
            if let Op::Run { run, is_final, .. } = &mut self.ops[index - 1] {
                let Run { set, min, max } = self.runs[*run as usize];
                let set = &self.sets[set as usize];
                // Giving back cannot help where what follows is no member.
                *is_final = min == max || matches!(next, Op::Unit(unit) if !set.contains(unit));
            }
            if let Op::Split { row, .. } | Op::Run { row, .. } = &mut self.ops[index - 1] {
                *row = self.rows;
                self.rows += 1;
            }
        }
    }

    fn find_first_units(&self) -> Option<u128> {
        let (mut units, mut pending) = (0, vec![0_usize]);
        // It is only an aid, so a start that takes long to follow goes without.
        for _ in 0..64 {
            let Some(pc) = pending.pop() else { return Some(units) };
            let after = |distance: i32| pc.wrapping_add_signed(distance as isize);
            match self.ops[pc] {
                Op::Unit(unit) => units |= ascii_bits(unit, false),
                Op::Letter(letter) => units |= ascii_bits(letter, true),
                Op::Set(set) => units |= self.sets[set as usize].ascii(),
                Op::Run { run, .. } => {
                    let run = self.runs[run as usize];
                    units |= self.sets[run.set as usize].ascii();
                    pending.extend((run.min == 0).then_some(pc + 1));
                }
                Op::Branch(branch) => {
                    let Branch { ignore_case, arms } = &self.branches[branch as usize];
                    arms.iter().for_each(|(unit, _)| units |= ascii_bits(*unit, *ignore_case));
                }
                Op::Split { first, second, .. } => pending.extend([after(first), after(second)]),
                Op::Jump(distance) => pending.push(after(distance)),
                Op::BackReference { .. } | Op::Match => return None,
                _ => pending.push(pc + 1),
            }
        }
        None
    }
}

/// The bit of an ASCII unit, and with `ignore_case` that of a lower-case letter's capital too.
pub(super) fn ascii_bits(unit: u16, ignore_case: bool) -> u128 {
    let bit = 1_u128.checked_shl(unit.into()).unwrap_or(0);
    if ignore_case && (0x61..=0x7a).contains(&unit) { bit | bit >> 32 } else { bit }
}

#[derive(Clone, Copy, PartialEq)]
struct Literal {
    unit: u16,
    ignore_case: bool,
}

/// The first node to be read, if it is one unit, and the others.
fn first_literal(nodes: &[Node], backward: bool) -> Option<(Literal, &[Node])> {
    match if backward { nodes.split_last()? } else { nodes.split_first()? } {
        (&Node::Unit(unit), rest) => Some((Literal { unit, ignore_case: false }, rest)),
        (&Node::Letter(unit), rest) => Some((Literal { unit, ignore_case: true }, rest)),
        _ => None,
    }
}

/// Takes out the alternatives that one branch can tell apart, ordered by their first unit.
fn take_listed<'n>(all: &mut Vec<&'n [Node]>, backward: bool) -> Vec<(Literal, &'n [Node])> {
    let ignores_case =
        all.iter().any(|it| first_literal(it, backward).is_some_and(|it| it.0.ignore_case));
    let mut listed = Vec::new();
    all.retain(|sequence| {
        // A letter in one case only cannot go into a branch that ignores case.
        let fits = |(literal, _): &(Literal, _)| {
            let is_letter = u8::try_from(literal.unit).is_ok_and(|it| it.is_ascii_alphabetic());
            !is_letter || literal.ignore_case == ignores_case
        };
        let first = first_literal(sequence, backward).filter(fits);
        listed.extend(first);
        first.is_none()
    });
    listed.sort_by_key(|(literal, _)| literal.unit);
    listed
}

/// A choice between the next instruction and the one `distance` on.
fn split(distance: usize, far_first: bool) -> Op {
    let (first, second) = if far_first { (distance as i32, 1) } else { (1, distance as i32) };
    Op::Split { first, second, row: 0 }
}
