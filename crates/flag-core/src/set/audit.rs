//! The diagnostics of a whole set: each definition's own, and those of the references between them.

use super::entry::{Kind, Link};
use super::table::Slot;
use crate::limits::REFERENCE_DEPTH;
use crate::load::compiler::MAX_NOTES;
use crate::load::diagnostic::Note;
use crate::matching::Map;
use crate::{Diagnostic, FlagSet, Problem};

impl FlagSet {
    /// Everything that is wrong with the document, in the order of its lines.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let mut audit =
            Audit { set: self, found: self.header.diagnostics.clone(), depths: Map::default() };
        for kind in Kind::ALL {
            let annotated =
                |slot: &&Slot| !(slot.entry.notes().is_empty() && slot.entry.links().is_empty());
            let mut slots: Vec<_> = self.tables.get(kind).iter().filter(annotated).collect();
            slots.sort_unstable_by_key(|slot| &slot.entry.key);
            for slot in slots {
                let own = slot.entry.notes().iter();
                audit.found.extend(own.map(|note| Diagnostic::of_definition(kind, slot, note)));
                audit.explore(kind, slot);
            }
        }
        audit.found.sort_by_key(|diagnostic| diagnostic.line);
        audit.found
    }
}

struct Audit<'a> {
    set: &'a FlagSet,
    found: Vec<Diagnostic>,
    /// The longest chain of references below each definition; `None` while it is being explored.
    depths: Map<(Kind, &'a str), Option<usize>>,
}

struct Visit<'a> {
    kind: Kind,
    slot: &'a Slot,
    next_link: usize,
    depth: usize,
    reported: usize,
}

impl<'a> Audit<'a> {
    /// A depth-first search with its own stack, since a chain can be of any length.
    fn explore(&mut self, kind: Kind, slot: &'a Slot) {
        let mut stack = Vec::from_iter(self.enter(kind, slot));
        while let Some(mut visit) = stack.pop() {
            let Some(link) = visit.slot.entry.links().get(visit.next_link) else {
                self.depths.insert((visit.kind, &visit.slot.entry.key), Some(visit.depth));
                continue;
            };
            let target = self.set.tables.get(link.kind).slot(&link.key);
            if let Some(inner) = target.and_then(|target| self.enter(link.kind, target)) {
                stack.extend([visit, inner]);
                continue;
            }
            match self.depths.get(&(link.kind, &*link.key)).copied() {
                None => self.report(&mut visit, link, Problem::DanglingReference, "does not exist"),
                Some(None) => self.report(&mut visit, link, Problem::Cycle, "leads back to here"),
                Some(Some(below)) => {
                    visit.depth = visit.depth.max(below + 1);
                    if below == REFERENCE_DEPTH {
                        let why = format!("starts a chain past the limit of {REFERENCE_DEPTH}");
                        self.report(&mut visit, link, Problem::TooDeep, &why);
                    }
                }
            }
            visit.next_link += 1;
            stack.push(visit);
        }
    }

    /// Starts on a definition, unless it has been seen.
    fn enter(&mut self, kind: Kind, slot: &'a Slot) -> Option<Visit<'a>> {
        self.depths.try_insert((kind, &slot.entry.key), None).ok()?;
        Some(Visit { kind, slot, next_link: 0, depth: 0, reported: 0 })
    }

    fn report(&mut self, visit: &mut Visit<'_>, link: &Link, problem: Problem, why: &str) {
        visit.reported += 1;
        if visit.reported <= MAX_NOTES {
            let target = if link.kind == Kind::Flag { "prerequisite" } else { link.kind.as_str() };
            let message = format!("the {target} {:?} {why}", link.key);
            let note = Note { problem, place: link.place.clone(), message };
            self.found.push(Diagnostic::of_definition(visit.kind, visit.slot, &note));
        }
    }
}
