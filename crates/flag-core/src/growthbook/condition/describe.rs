//! A condition in plain words.

use serde_json::Value;

use super::{Clause, Condition, Group, GroupUse, Test};
use crate::FlagSet;
use crate::eval::wording::Wording;
use crate::rules::attribute::{AttributeUse, Wants};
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
                    let wants = members.map_or_else(|| wants(test, wording), list_wants);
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
fn wants(test: &Test, wording: &Wording) -> Wants {
    let is_numeric = |text: &str| text.trim().parse::<f64>().is_ok();
    match test {
        Test::Text(text) if text.parse::<bool>().is_ok() => Wants::Scalar,
        Test::Text(text) if is_numeric(text) => Wants::TextOrNumber,
        Test::Text(_) => Wants::Text,
        Test::Number(_) => Wants::Numeric,
        Test::Bool(_) => Wants::Boolean,
        Test::Identical { operand, .. } => Wants::type_of(operand),
        Test::Compare(_, operand) => match &**operand {
            Value::Number(_) => Wants::Numeric,
            Value::String(text) if is_numeric(text) => Wants::TextOrNumber,
            other => Wants::type_of(other),
        },
        Test::Version(..) | Test::Regex(_) => Wants::TextOrNumber,
        Test::In { .. } => list_wants(wording),
        Test::Size(_) | Test::All(_) | Test::AnyItem(_) | Test::AnyItemWhere { .. } => Wants::List,
        _ => Wants::Anything,
    }
}

/// The type of a list's members, if those that its wording shows have only one.
fn list_wants(wording: &Wording) -> Wants {
    let (_, operand) = wording.parts();
    let shown = operand.as_array().into_iter().flatten().take(crate::eval::wording::SHOWN);
    let mut types = shown.map(Wants::type_of);
    types.next().filter(|first| types.all(|it| it == *first)).unwrap_or(Wants::Anything)
}
