use std::mem::{self, ManuallyDrop};
use std::ptr;

use serde_json::Value;

use super::{Clause, Condition, Group, GroupUse, SavedGroup, Subject, Test};
use crate::Check;
use crate::eval::scope::{Mode, Scope};
use crate::eval::trail::{Answer, Stop};
use crate::matching::js;
use crate::matching::order::Order;
use crate::matching::path::{Path, below};
use crate::matching::text::equal;
use crate::matching::truth::Truth;
use crate::set::entry::{Entry, Kind, Reference};
use crate::vendor::Body;

impl Condition {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::growthbook) fn test(
        &self,
        subject: Subject<'_>,
        scope: &mut Scope<'_, '_, impl Mode>,
    ) -> Truth {
        if self.0.is_empty() { Truth::True } else { self.test_clauses(subject, scope) }
    }

    fn test_clauses(&self, subject: Subject<'_>, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        self.test_inline(subject, scope)
    }

    /// For a rule's own condition, where the call would cost as much as a clause.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::growthbook) fn test_inline(
        &self,
        subject: Subject<'_>,
        scope: &mut Scope<'_, '_, impl Mode>,
    ) -> Truth {
        Truth::all(
            &self.0,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |clause| clause.test(subject, scope),
        )
    }
}

impl Clause {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn test(&self, subject: Subject<'_>, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        match self {
            Self::Attribute { path, test, wording } => {
                // It can only come to hold a number, so there is nothing to drop.
                let mut spare = ManuallyDrop::new(None);
                let actual = subject.get(path, scope, &mut spare);
                // GrowthBook does not tell a missing attribute from a null one.
                let value = actual.unwrap_or(&Value::Null);
                scope.test(
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    |scope| test.apply(value, scope),
                    || wording.check(path.text(), actual),
                )
            }
            _ => self.test_logic(subject, scope),
        }
    }

    #[inline(never)]
    fn test_logic(&self, subject: Subject<'_>, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        match self {
            Self::Any(conditions) => {
                let any = |scope: &mut Scope<_>| {
                    Truth::any(conditions, |c| scope.test(|s| c.test(subject, s), || Check::All))
                };
                scope.test(any, || Check::Any)
            }
            Self::Not(condition) => scope.test(|s| !condition.test(subject, s), || Check::Not),
            Self::Group(used) => scope.test(
                |scope| used.test(subject, scope),
                || Check::Segment { key: used.group.key.to_string() },
            ),
            Self::Nobody => scope.note(false, "the saved group reference is malformed").into(),
            _ => {
                scope.note(false, "the condition is malformed");
                Truth::Unknown
            }
        }
    }
}

impl<'v> Subject<'v> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get<'a: 'v>(
        self,
        path: &Path,
        scope: &Scope<'a, '_, impl Mode>,
        spare: &'v mut Option<Value>,
    ) -> Option<&'v Value> {
        match self {
            Self::User => below(scope.attribute(path)?, &path.rest, spare),
            Self::Parent(value) if path.head.as_str() == "value" => below(value, &path.rest, spare),
            Self::Parent(_) => None,
            Self::Item(item) => path.within(item, spare),
        }
    }

    /// Tells subjects apart for as long as an evaluation lasts.
    fn address(self) -> usize {
        match self {
            Self::User => 0,
            Self::Parent(value) => ptr::from_ref(value).addr() + 1,
            Self::Item(item) => ptr::from_ref(item).addr(),
        }
    }
}

impl GroupUse {
    fn test(&self, subject: Subject<'_>, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        let strict = scope.set.header.strict_types;
        let Some(entry) = scope.resolve(Kind::SavedGroup, &self.group) else {
            return scope.note(false, "the saved group does not exist").into();
        };
        let Body::SavedGroup(group) = &entry.body else { return unreadable_group(entry) };
        let mut spare = None;
        match &group.0 {
            Group::List { attribute, values, wording, bare: false } => {
                let Some(path) = self.attribute.as_ref().or(attribute.as_ref()) else {
                    return Truth::False;
                };
                let actual = subject.get(path, scope, &mut spare);
                let member = values.meets(actual.unwrap_or(&Value::Null));
                scope.record(member, || wording.check(path.text(), actual)).into()
            }
            Group::Condition { condition, cost } => {
                let run = |scope: &mut Scope<_>| Ok(Answer::Truth(condition.test(subject, scope)));
                match scope.follow(entry, subject.address(), *cost, run) {
                    Ok(Answer::Truth(truth)) => truth,
                    Err(Stop::Cycle) => Truth::False,
                    _ => Truth::Unknown,
                }
            }
            Group::Remote { attribute, memberships, .. } => {
                let ids = subject.get(memberships, scope, &mut spare).and_then(Value::as_array);
                let member = ids.is_some_and(|ids| ids.iter().any(|id| *id == *self.group.key));
                (member && (self.attribute.is_none() || self.attribute == *attribute)).into()
            }
            Group::UnknownType if strict => Truth::Unknown,
            _ => Truth::False,
        }
    }
}

impl Test {
    /// The tests that most flags are made of; the rest are out of line.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn apply(&self, actual: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        let loose = || !scope.set.header.strict_types;
        Truth::from(match (self, actual) {
            (Self::Text(operand), Value::String(text)) => equal(&**operand, text),
            (Self::Bool(operand), Value::Bool(value)) => operand == value,
            (Self::Regex(pattern), Value::String(text)) => return scope.search(pattern, text),
            (Self::In { set, negated }, _) => set.meets(actual) != *negated,
            (Self::Version(order, version), _) => match version.compare(actual, loose) {
                Some(ordering) => order.accepts(ordering),
                None => *order == Order::NotEqual,
            },
            _ => return self.apply_other(actual, scope),
        })
    }

    #[inline(never)]
    fn apply_other(&self, actual: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        let strict = scope.set.header.strict_types;
        let items = actual.as_array();
        let present = || items.into_iter().flatten().filter(|item| !item.is_null());
        Truth::from(match self {
            Self::Text(operand) => !strict && js::with_text(actual, |text| text == &**operand),
            Self::TextAnyCase(operand) => {
                let equal = |text: &str| js::with_lowercase(text, |lower| lower == &**operand);
                (actual.is_string() || !strict) && js::with_text(actual, equal)
            }
            Self::Number(operand) => {
                (actual.is_number() || !strict) && js::Exact::of(actual) == *operand
            }
            Self::Bool(operand) => !strict && !actual.is_null() && js::truthy(actual) == *operand,
            Self::Same(operand) => js::same(operand, actual),
            Self::EmptyObject => strict || actual.as_object().is_some_and(|map| map.is_empty()),
            // No array or object is identical to another in JavaScript.
            Self::Identical { operand, negated } => {
                (!actual.is_array() && !actual.is_object() && js::same(operand, actual)) != *negated
            }
            Self::Compare(order, operand) => compare(actual, *order, operand, strict),
            Self::Exists(wanted) => actual.is_null() != *wanted,
            Self::Type(name) => **name == *type_of(actual),
            Self::Regex(pattern) if !strict => {
                return js::with_text(actual, |text| scope.search(pattern, text));
            }
            Self::InGroup { group, negated } => return in_group(actual, group, *negated, scope),
            Self::Not(tests) => return !all(tests, actual, scope),
            Self::Size(tests) => {
                return items.map_or(Truth::False, |items| all(tests, &items.len().into(), scope));
            }
            Self::All(wanted) => {
                let Some(items) = items else { return Truth::False };
                return Truth::all(wanted, |tests| {
                    Truth::any(items, |item| all(tests, item, scope))
                });
            }
            Self::AnyItem(tests) => return Truth::any(present(), |item| all(tests, item, scope)),
            Self::AnyItemWhere { condition, strict_only } if strict || !strict_only => {
                return Truth::any(present(), |item| {
                    scope.test(|scope| condition.test(Subject::Item(item), scope), || Check::All)
                });
            }
            Self::UnknownOperator if strict => return Truth::Unknown,
            _ => false,
        })
    }
}

fn all(tests: &[Test], actual: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
    Truth::all(tests, |test| test.apply(actual, scope))
}

/// JavaScript's `<` and its kin. Arrays and objects take part as their text.
fn compare(actual: &Value, order: Order, operand: &Value, strict: bool) -> bool {
    let is_text = |value: &Value| value.is_string() || value.is_array() || value.is_object();
    let comparable = mem::discriminant(actual) == mem::discriminant(operand)
        && (actual.is_number() || actual.is_string());
    if strict && !comparable {
        false
    } else if is_text(actual) && is_text(operand) {
        js::with_text(actual, |a| js::with_text(operand, |b| order.accepts(js::compare(a, b))))
    } else {
        order.holds(&js::Exact::of(actual), &js::Exact::of(operand))
    }
}

/// A group that does not exist is an empty list; one that is not a list matches nobody either way.
fn in_group(
    actual: &Value,
    group: &Reference,
    negated: bool,
    scope: &Scope<'_, '_, impl Mode>,
) -> Truth {
    let Some(entry) = scope.resolve(Kind::SavedGroup, group) else { return negated.into() };
    let Body::SavedGroup(group) = &entry.body else { return unreadable_group(entry) };
    match &**group {
        SavedGroup(Group::List { values, .. }) => (values.meets(actual) != negated).into(),
        SavedGroup(Group::Remote { .. }) => Truth::Unknown,
        SavedGroup(Group::UnknownType) if scope.set.header.strict_types => Truth::Unknown,
        _ => Truth::False,
    }
}

/// JavaScript finds nobody in a group of the wrong shape, but can read one that nests too deep for us.
#[cold]
fn unreadable_group(entry: &Entry) -> Truth {
    let is_past_limit = entry.notes().iter().any(|note| note.message.contains("limit"));
    if is_past_limit { Truth::Unknown } else { Truth::False }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
