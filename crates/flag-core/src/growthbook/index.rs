//! Finds the few rules that can match, where many compare one attribute with their own values.
//!
//! The index only leaves rules out. Those that it names are tried as any rule is, so two values
//! with one hash cost time and never change an answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;
use smallvec::SmallVec;

use super::{IDENTITY, wire};
use crate::eval::scope::{Mode, Scope};
use crate::load::compiler::Compiler;
use crate::matching::path::{Path, below};
use crate::matching::{Map, hash, js};

/// With fewer such rules, trying each is as fast.
const FEWEST_RULES: usize = 6;
/// A longer list is a set already, and would be held twice.
const LONGEST_LIST: usize = 32;

#[derive(Debug)]
pub(super) struct Index {
    attribute: Arc<Path>,
    /// Whether the values are numbers, which the default mode also finds in `"4.0"` and `true`.
    numeric: bool,
    /// The positions of the rules that name a value, by its hash.
    naming: Map<u64, SmallVec<[u32; 2]>>,
    /// The positions of all other rules.
    others: Box<[u32]>,
}

impl Index {
    pub(super) fn new(rules: &[Box<wire::Rule>], cx: &mut Compiler) -> Option<Box<Self>> {
        if rules.len() < FEWEST_RULES {
            return None;
        }
        let mut choices = BTreeMap::<_, Map<u64, SmallVec<[u32; 2]>>>::new();
        for (rule, position) in rules.iter().zip(0..) {
            for (name, values) in demands(rule) {
                let naming =
                    choices.entry((name, values.iter().all(Value::is_number))).or_default();
                for value in values {
                    let positions = naming.entry(key(value, value.is_number())).or_default();
                    if positions.last() != Some(&position) {
                        positions.push(position);
                    }
                }
            }
        }
        let ((name, numeric), naming) =
            choices.into_iter().max_by_key(|(_, naming)| naming.len())?;
        let mut is_named = vec![false; rules.len()];
        naming.values().flatten().for_each(|position| is_named[*position as usize] = true);
        let others: Box<[u32]> =
            (0..rules.len() as u32).filter(|it| !is_named[*it as usize]).collect();
        (rules.len() - others.len() >= FEWEST_RULES)
            .then(|| Box::new(Self { attribute: cx.path(name, IDENTITY), numeric, naming, others }))
    }

    /// The positions of the rules to try, in order. A list can match by any item, and gets none.
    #[inline]
    pub(super) fn candidates<M: Mode>(
        &self,
        scope: &Scope<'_, '_, M>,
    ) -> Option<impl Iterator<Item = usize> + use<'_, M>> {
        let mut spare = None;
        let value = scope
            .attribute(&self.attribute)
            .and_then(|head| below(head, &self.attribute.rest, &mut spare));
        let value = Some(value.unwrap_or(&Value::Null)).filter(|value| !value.is_array())?;
        let mut named = self.naming.get(&key(value, self.numeric)).map_or(&[][..], |it| it);
        let mut others = &*self.others;
        Some(std::iter::from_fn(move || {
            let is_first = |position| others.first().is_none_or(|other| position < other);
            let list = if named.first().is_some_and(is_first) { &mut named } else { &mut others };
            list.split_off_first().map(|position| *position as usize)
        }))
    }
}

#[inline]
fn key(value: &Value, numeric: bool) -> u64 {
    // Adding zero turns -0 into 0.
    if numeric {
        (js::number(value) + 0.0).to_bits()
    } else {
        js::with_text(value, |text| hash(text))
    }
}

/// Each attribute that must have one of some texts or numbers for the rule to have any effect.
fn demands<'r>(rule: &'r wire::Rule<'_>) -> impl Iterator<Item = (&'r str, &'r [Value])> {
    // Prerequisites run before the condition, and an experiment can be forced or sticky without it.
    let is_plain =
        rule.force.is_some() && rule.parent_conditions.as_ref().is_none_or(Vec::is_empty);
    let members = rule.condition.as_object().filter(|_| is_plain).into_iter().flatten();
    members.filter(|(name, _)| !name.starts_with('$')).filter_map(|(name, operand)| {
        let values = match operand.as_object().filter(|it| it.len() == 1) {
            Some(test) if test.contains_key("$in") => test.get("$in")?.as_array()?,
            Some(test) => std::slice::from_ref(test.get("$eq")?),
            None => std::slice::from_ref(operand),
        };
        let alike = values.iter().all(Value::is_string) || values.iter().all(Value::is_number);
        (values.len() <= LONGEST_LIST && alike).then_some((&**name, values))
    })
}
