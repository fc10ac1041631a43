use serde::de::Error;
use serde_json::{Map, Value};

use super::value_set::ValueSet;
use super::version::Version;
use super::{Clause, Condition, Group, GroupUse, SavedGroup, Test, Tests};
use crate::Problem;
use crate::eval::wording::Wording;
use crate::growthbook::IDENTITY;
use crate::json::type_name;
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::matching::js;
use crate::matching::order::Order;
use crate::set::entry::Kind;

/// The operators that belong on a condition and not on a value.
const LOGIC: [&str; 4] = ["$or", "$nor", "$and", "$savedGroup"];

/// The operators that belong on a value.
#[rustfmt::skip]
const ON_VALUES: [&str; 26] = [
    "$eq", "$ne", "$lt", "$lte", "$gt", "$gte", "$veq", "$vne", "$vlt", "$vlte", "$vgt", "$vgte",
    "$exists", "$size", "$inGroup", "$notInGroup", "$type", "$regex", "$regexi", "$in", "$ini",
    "$nin", "$nini", "$all", "$alli", "$elemMatch",
];

impl Condition {
    /// Compiles the `condition` member of the object at `at`.
    pub(in crate::growthbook) fn of(condition: &Value, at: At, cx: &mut Compiler) -> Self {
        if Self::is_empty(condition) {
            if !(condition.is_null() || condition.is_object() || condition.is_array()) {
                crate::load::repair::report(condition, None, at.key("condition"), cx);
            }
            Self::default()
        } else {
            Self::new(condition, at.key("condition"), cx)
        }
    }

    /// PHP writes an empty object as `[]`, and JavaScript finds no members in a boolean or a number.
    pub(in crate::growthbook) fn is_empty(condition: &Value) -> bool {
        match condition {
            Value::Object(members) => members.is_empty(),
            Value::Array(items) => items.is_empty(),
            Value::String(text) => text.is_empty(),
            Value::Null | Value::Bool(_) | Value::Number(_) => true,
        }
    }

    fn new(condition: &Value, at: At, cx: &mut Compiler) -> Self {
        let mut clauses = Vec::with_capacity(condition.as_object().map_or(0, Map::len));
        add_clauses(condition, at, cx, &mut clauses);
        Self(clauses.into())
    }
}

fn add_clauses(condition: &Value, at: At, cx: &mut Compiler, out: &mut Vec<Clause>) {
    let Value::Object(members) = condition else {
        if condition.as_array().is_none_or(|items| !items.is_empty()) {
            expected("a condition", condition, at, cx);
            out.push(Clause::Malformed);
        }
        return;
    };
    for (name, operand) in members {
        let at = at.key(name);
        match (name.as_str(), operand) {
            ("$and", Value::Array(all)) => {
                for (index, condition) in all.iter().enumerate() {
                    add_clauses(condition, at.index(index), cx, out);
                }
            }
            ("$or", Value::Array(any)) => out.extend(alternatives(any, at, cx)),
            ("$nor", Value::Array(any)) => {
                out.push(Clause::Not(Condition(alternatives(any, at, cx).into_iter().collect())));
            }
            ("$and" | "$or" | "$nor", other) => {
                expected("an array of conditions", other, at, cx);
                out.push(Clause::Malformed);
            }
            ("$not", condition) => out.push(Clause::Not(Condition::new(condition, at, cx))),
            ("$savedGroup", reference) => out.push(group_use(reference, at, cx)),
            (name, operand) => {
                if name.starts_with('$') && ON_VALUES.contains(&name) {
                    let message = format!("{name} is read as the name of an attribute here");
                    cx.report(Problem::MisplacedOperator, at, message);
                }
                let path = cx.path(name, IDENTITY);
                each_test(operand, at, cx, |test, operator, operand| {
                    let wording = Wording::new(operator, operand);
                    out.push(Clause::Attribute { path: path.clone(), test, wording });
                });
            }
        }
    }
}

/// An empty `$or` holds, so it needs no clause.
fn alternatives(any: &[Value], at: At, cx: &mut Compiler) -> Option<Clause> {
    let conditions = any.iter().enumerate().map(|(i, any)| Condition::new(any, at.index(i), cx));
    (!any.is_empty()).then(|| Clause::Any(conditions.collect()))
}

fn group_use(reference: &Value, at: At, cx: &mut Compiler) -> Clause {
    match (reference.get("id"), reference.get("attributeKey")) {
        (Some(Value::String(id)), attribute @ (None | Some(Value::String(_)))) => {
            let attribute = attribute.and_then(Value::as_str).map(|name| cx.path(name, IDENTITY));
            Clause::Group(Box::new(GroupUse {
                group: cx.refer(Kind::SavedGroup, id, at),
                attribute,
            }))
        }
        _ => {
            cx.report(Problem::Malformed, at, "expected an object with a saved group's `id`");
            Clause::Nobody
        }
    }
}

fn operators(operand: &Value) -> Option<&Map<String, Value>> {
    operand.as_object().filter(|map| !map.is_empty() && map.keys().all(|key| key.starts_with('$')))
}

/// Hands `add` each test that `operand` stands for, with its operator and its own operand.
fn each_test(operand: &Value, at: At, cx: &mut Compiler, mut add: impl FnMut(Test, &str, &Value)) {
    if let Some(operators) = operators(operand) {
        for (name, operand) in operators {
            add(operator(name, operand, at.key(name), cx), name, operand);
        }
        return;
    }
    let test = match operand {
        Value::String(text) => Test::Text(text.as_str().into()),
        Value::Number(_) => Test::Number(js::Exact::of(operand)),
        Value::Bool(value) => Test::Bool(*value),
        Value::Object(members) if members.is_empty() => Test::EmptyObject,
        other => {
            check_plain_object(other, at, cx);
            Test::Same(Box::new(other.clone()))
        }
    };
    add(test, "is", operand);
}

/// One plain member makes a whole object a value to compare with, operators and all.
fn check_plain_object(operand: &Value, at: At, cx: &mut Compiler) {
    let names = || operand.as_object().into_iter().flat_map(Map::keys);
    if let Some(operator) = names().find(|name| name.starts_with('$'))
        && let Some(plain) = names().find(|name| !name.starts_with('$'))
    {
        let message = format!(
            "the operator {operator:?} is beside the plain member {plain:?}, so it is not applied, and the attribute must equal the whole object"
        );
        cx.report(Problem::MisplacedOperator, at, message);
    }
}

/// The name of the attribute that the operator at `at` tests.
fn tested_attribute<'a>(mut at: At<'a>) -> &'a str {
    loop {
        at = match at {
            At::Key(_, name) if !name.starts_with('$') => return name,
            At::Key(parent, _) | At::Index(parent, _) => *parent,
            At::Root => return "",
        };
    }
}

fn tests(operand: &Value, at: At, cx: &mut Compiler) -> Tests {
    let mut tests = Vec::new();
    each_test(operand, at, cx, |test, _, _| tests.push(test));
    tests.into()
}

fn operator(name: &str, operand: &Value, at: At, cx: &mut Compiler) -> Test {
    let boxed = || Box::new(operand.clone());
    let version = |order| Test::Version(order, Box::new(Version::new(operand)));
    match (name, operand) {
        ("$eq" | "$ne", _) => Test::Identical { operand: boxed(), negated: name == "$ne" },
        ("$lt", _) => Test::Compare(Order::Less, boxed()),
        ("$lte", _) => Test::Compare(Order::LessOrEqual, boxed()),
        ("$gt", _) => Test::Compare(Order::Greater, boxed()),
        ("$gte", _) => Test::Compare(Order::GreaterOrEqual, boxed()),
        ("$veq", _) => version(Order::Equal),
        ("$vne", _) => version(Order::NotEqual),
        ("$vlt", _) => version(Order::Less),
        ("$vlte", _) => version(Order::LessOrEqual),
        ("$vgt", _) => version(Order::Greater),
        ("$vgte", _) => version(Order::GreaterOrEqual),
        ("$exists", _) => Test::Exists(js::truthy(operand)),
        ("$not", _) => Test::Not(tests(operand, at, cx)),
        ("$size", _) => Test::Size(tests(operand, at, cx)),
        ("$inGroup" | "$notInGroup", _) => Test::InGroup {
            group: Box::new(cx.refer(Kind::SavedGroup, &js::text(operand), at)),
            negated: name == "$notInGroup",
        },
        ("$type", Value::String(kind)) => Test::Type(kind.as_str().into()),
        ("$regex" | "$regexi", Value::String(source)) => {
            cx.check_slashes(source, tested_attribute(at), at);
            cx.pattern(source, name == "$regexi", at).map_or(Test::Never, Test::Regex)
        }
        ("$in" | "$ini" | "$nin" | "$nini", Value::Array(values)) => Test::In {
            set: Box::new(ValueSet::new(values, name.ends_with('i'))),
            negated: name.starts_with("$n"),
        },
        ("$all" | "$alli", Value::Array(wanted)) => {
            let each = wanted.iter().enumerate().map(|(index, wanted)| match wanted {
                Value::String(text) if name == "$alli" => {
                    [Test::TextAnyCase(text.to_lowercase().into())].into()
                }
                _ => tests(wanted, at.index(index), cx),
            });
            Test::All(each.collect())
        }
        ("$elemMatch", Value::Object(_)) => {
            let is_logic = operators(operand).map(|map| map.keys().any(|k| LOGIC.contains(&&**k)));
            if is_logic == Some(false) {
                return Test::AnyItem(tests(operand, at, cx));
            }
            let condition = Condition::new(operand, at, cx);
            Test::AnyItemWhere { condition, strict_only: is_logic.is_some() }
        }
        ("$type" | "$regex" | "$regexi", _) => expected("a string", operand, at, cx),
        ("$in" | "$ini" | "$nin" | "$nini" | "$all" | "$alli", _) => {
            expected("an array", operand, at, cx)
        }
        ("$elemMatch", _) => expected("an object", operand, at, cx),
        _ if LOGIC.contains(&name) => {
            let message = format!("{name} belongs on a condition, not on an attribute");
            cx.report(Problem::UnknownOperator, at, message);
            Test::Never
        }
        _ => {
            cx.report(Problem::UnknownOperator, at, format!("unknown operator {name:?}"));
            Test::UnknownOperator
        }
    }
}

fn expected(what: &str, found: &Value, at: At, cx: &mut Compiler) -> Test {
    cx.report(Problem::Malformed, at, format!("expected {what}, found {}", type_name(found)));
    Test::Never
}

impl SavedGroup {
    pub(in crate::growthbook) fn new(group: &Value, cx: &mut Compiler) -> serde_json::Result<Self> {
        let attribute = group["attributeKey"].as_str().map(|name| cx.path(name, IDENTITY));
        let list = |values: &[Value], attribute, bare| Group::List {
            attribute,
            values: ValueSet::new(values, false),
            wording: Wording::of_list("$in", values),
            bare,
        };
        Ok(Self(match (group, group["type"].as_str()) {
            (Value::Array(values), _) => list(values, None, true),
            (_, Some("list")) => {
                let values = group["values"].as_array();
                list(
                    values.ok_or_else(|| Error::custom("a list needs `values`"))?,
                    attribute,
                    false,
                )
            }
            (_, Some("condition")) => {
                let condition = Some(&group["condition"]).filter(|c| c.is_object() || c.is_array());
                let condition = condition.ok_or_else(|| Error::custom("it needs a `condition`"))?;
                Group::Condition {
                    condition: Condition::of(condition, At::Root, cx),
                    cost: nesting(condition).saturating_sub(1).max(1),
                }
            }
            (_, Some("remote")) => {
                cx.report(
                    Problem::RemoteGroup,
                    At::Root,
                    "the group is remote, and needs a resolver",
                );
                let values_from =
                    group["valuesFrom"].as_str().filter(|id| !id.is_empty()).map(Box::from);
                Group::Remote {
                    attribute,
                    memberships: cx.path(super::GroupLookup::ATTRIBUTE, IDENTITY),
                    values_from,
                }
            }
            (Value::Object(_), _) => {
                cx.report(Problem::UnknownOperator, At::Root.key("type"), "unknown type of group");
                Group::UnknownType
            }
            _ => return Err(Error::custom("expected an array or an object")),
        }))
    }
}

/// How many objects deep a value goes.
fn nesting(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.iter().map(nesting).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(nesting).max().unwrap_or(0),
        _ => 0,
    }
}
