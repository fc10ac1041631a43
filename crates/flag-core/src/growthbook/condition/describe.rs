//! A condition in plain words.

use serde_json::Value;

use super::{Clause, Condition, Group, GroupUse, Test};
use crate::FlagSet;
use crate::eval::wording::Wording;
use crate::rules::attribute::{AttributeUse, Wants, is_date};
use crate::rules::words;
use crate::rules::writer::Writer;
use crate::set::entry::Kind;
use crate::vendor::Body;

impl Condition {
    /// A prerequisite's condition is not `about_user`, but about that flag's value.
    pub(in crate::growthbook) fn describe<'a>(&'a self, about_user: bool, out: &mut Writer<'a>) {
        for clause in &self.0 {
            match clause {
                Clause::Attribute { path, test, wording } if about_user => {
                    let members = group_members(test, out.set);
                    let wants = members.map_or_else(|| wants(test, &wording.parts().1), list_wants);
                    out.test(AttributeUse::tested(path, wants), wording);
                    if let Some((_, members)) = members.map(Wording::parts) {
                        out.remark(format!("which has {}", words::list(&members)));
                    }
                }
                Clause::Attribute { path, wording, .. } => out.line(wording.sentence(&path.text())),
                Clause::Any(any) => {
                    out.any_of(any, |it| it.0.len(), |it, out| it.describe(about_user, out))
                }
                Clause::Not(condition) => {
                    out.under("not", |out| condition.describe(about_user, out))
                }
                Clause::Group(used) => group(used, about_user, out),
                Clause::Nobody | Clause::Malformed => out.line("nobody, since this cannot be read"),
            }
        }
    }
}

fn group<'a>(used: &'a GroupUse, about_user: bool, out: &mut Writer<'a>) {
    out.refer(format!("in {:?}", used.group.key), (Kind::SavedGroup, &used.group), |body, out| {
        let Body::SavedGroup(group) = body else { return };
        match &group.0 {
            Group::List { attribute, wording, .. } => {
                match used.attribute.as_ref().or(attribute.as_ref()) {
                    Some(path) if about_user => {
                        out.test(AttributeUse::tested(path, list_wants(wording)), wording)
                    }
                    Some(path) => out.line(wording.sentence(&path.text())),
                    None => out.line("nobody, since the group names no attribute"),
                }
            }
            Group::Condition { condition, .. } => condition.describe(about_user, out),
            Group::Remote { .. } => out.line("its members are kept elsewhere"),
            Group::UnknownType => out.line("nobody, since the group's type is unknown"),
        }
    });
}

/// The list that `$inGroup` or `$notInGroup` names.
fn group_members<'a>(test: &Test, set: &'a FlagSet) -> Option<&'a Wording> {
    let Test::InGroup { group, .. } = test else { return None };
    let Body::SavedGroup(group) = &set.tables.get(Kind::SavedGroup).resolve(group)?.body else {
        return None;
    };
    if let Group::List { wording, .. } = &group.0 { Some(wording) } else { None }
}

/// What can match in at least one of the two type modes.
fn wants(test: &Test, operand: &Value) -> Wants {
    let is_numeric = |text: &str| text.trim().parse::<f64>().is_ok();
    match test {
        Test::Text(text) if text.parse::<bool>().is_ok() => Wants::Scalar,
        Test::Text(text) if is_numeric(text) => Wants::TextOrNumber,
        Test::Text(_) | Test::Identical { .. } => Wants::type_of(operand),
        Test::Number(_) => Wants::Numeric,
        Test::Bool(_) => Wants::Boolean,
        Test::Compare(..) => match operand {
            Value::Number(_) => Wants::Numeric,
            Value::String(text) if is_numeric(text) => Wants::TextOrNumber,
            Value::String(text) if is_date(text) => Wants::Date,
            other => Wants::type_of(other),
        },
        Test::Version(..) | Test::Regex(_) => Wants::TextOrNumber,
        Test::In { .. } => operand.as_array().map_or(Wants::Anything, |it| Wants::of_list(it)),
        Test::Not(tests) => {
            // The tests are in the order of the operators. A bare operand has one test.
            let first = operand.as_object().and_then(|operators| operators.values().next());
            tests.first().map_or(Wants::Anything, |test| wants(test, first.unwrap_or(operand)))
        }
        Test::Size(_) | Test::All(_) | Test::AnyItem(_) | Test::AnyItemWhere { .. } => Wants::List,
        _ => Wants::Anything,
    }
}

fn list_wants(wording: &Wording) -> Wants {
    wording.parts().1.as_array().map_or(Wants::Anything, |members| Wants::of_list(members))
}
