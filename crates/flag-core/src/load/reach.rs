//! Finds rules that an earlier rule hides.

use smallvec::SmallVec;

use super::compiler::Compiler;
use super::place::At;
use crate::Problem;

/// Looking further back than this would make loading quadratic.
const REMEMBERED: usize = 32;

/// The conditions of the rules so far that serve everyone they match. `None` matches everyone.
pub(crate) struct Reach<'a, C: ?Sized>(SmallVec<[(usize, Option<&'a C>); 4]>);

impl<'a, C: PartialEq + ?Sized> Reach<'a, C> {
    pub(crate) fn new() -> Self {
        Self(SmallVec::new())
    }

    /// Takes the next rule. It is `decisive` if no context that meets its condition goes on.
    pub(crate) fn rule(
        &mut self,
        index: usize,
        condition: Option<&'a C>,
        decisive: bool,
        at: At<'_>,
        compiler: &mut Compiler,
    ) {
        let hides = |earlier: &Option<&C>| earlier.is_none() || *earlier == condition;
        if let Some((earlier, theirs)) = self.0.iter().find(|(_, earlier)| hides(earlier)) {
            let why = if theirs.is_none() { "serves everyone" } else { "has the same condition" };
            let message = format!("rule {index} can never be reached: rule {earlier} {why}");
            compiler.report(Problem::Unreachable, at, message);
        } else if decisive && (condition.is_none() || self.0.len() < REMEMBERED) {
            self.0.push((index, condition));
        }
    }
}
