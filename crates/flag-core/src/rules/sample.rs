//! Rules that cannot work for the users that an application really has.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde_json::Value;

use super::attribute::AttributeUse;
use super::words;
use crate::json::type_name;
use crate::load::diagnostic::Note;
use crate::load::place::At;
use crate::set::Header;
use crate::set::entry::Kind;
use crate::{Context, Diagnostic, Flag, FlagSet, Format, Inputs, Problem};

/// Suggestions come from at most this many of the users' attribute names, and from this deep.
const MOST_NAMES: usize = 10_000;
const DEEPEST_NAME: usize = 4;

/// Finds the rules that cannot work for a sample of users. Its memory does not grow with their number.
///
/// ```
/// # #[cfg(feature = "growthbook")] {
/// use flag_core::{Context, FlagSet, SampleCheck};
///
/// let document = r#"{"beta": {"rules": [{"condition": {"plan": "pro"}, "force": true}]}}"#;
/// let flags = FlagSet::parse(document.as_bytes()).unwrap();
/// let mut check = SampleCheck::new(&flags);
/// check.add(&Context::new("user-123").with("Plan", "pro"));
/// assert!(check.finish()[0].message.ends_with(r#"did you mean "Plan"?"#));
/// # }
/// ```
pub struct SampleCheck<'a> {
    set: &'a FlagSet,
    /// The same flags in GrowthBook's other type mode.
    other_mode: Option<FlagSet>,
    flags: Vec<FlagTally<'a>>,
    names: BTreeSet<String>,
    users: usize,
}

struct FlagTally<'a> {
    flag: Flag<'a>,
    attributes: Vec<AttributeTally>,
    /// The users for whom the type modes differ, and how they do for the first.
    modes_differ: Count,
}

struct AttributeTally {
    rule: String,
    attribute: AttributeUse,
    is_present: bool,
    /// Whether some user has an object for the attribute's kind.
    has_kind: bool,
    /// The users whose value has another type, and the first such value.
    mistyped: Count,
}

impl AttributeTally {
    /// The name under which these users would have the attribute.
    fn name_to_give(&self) -> &str {
        match self.attribute.name_without_kind() {
            Some(name) if !self.has_kind => name,
            _ => &self.attribute.name,
        }
    }

    fn has_place(&self, name: &str) -> bool {
        self.attribute.places.iter().any(|names| names.join(".") == name)
    }
}

#[derive(Default)]
struct Count {
    users: usize,
    example: String,
}

impl Count {
    fn add(&mut self, example: impl FnOnce() -> String) {
        if self.users == 0 {
            self.example = example();
        }
        self.users += 1;
    }
}

impl<'a> SampleCheck<'a> {
    /// A check of all the flags, with no users yet.
    pub fn new(set: &'a FlagSet) -> Self {
        Self::of_flags(set, set.flags().map(Flag::key))
    }

    /// A check of some of the flags and their prerequisites. A key that the set lacks is passed over.
    pub fn of_flags<'k>(set: &'a FlagSet, keys: impl IntoIterator<Item = &'k str>) -> Self {
        let other_mode = (set.format() == Format::GrowthBook).then(|| {
            let header =
                Header { strict_types: !set.header.strict_types, ..Header::clone(&set.header) };
            FlagSet::new(Arc::new(header), set.tables.clone())
        });
        let flags = with_prerequisites(set, keys).into_values();
        let flags = flags.filter_map(|flag| FlagTally::new(set, flag)).collect();
        Self { set, other_mode, flags, names: BTreeSet::new(), users: 0 }
    }

    /// Whether a rule of these flags tests or hashes the attribute `name`, whose dots nest.
    pub fn reads(&self, name: &str) -> bool {
        self.tallies().any(|it| it.has_place(name))
    }

    /// The attributes that the rules of these flags test or hash. Those of feat's user have no
    /// `user.` before them, unless a user of the sample has that object.
    pub fn attributes(&self) -> BTreeSet<&str> {
        self.tallies().map(AttributeTally::name_to_give).collect()
    }

    /// The users' attributes that no rule reads, each with one that they lack and may have meant.
    pub fn misspellings(&self) -> BTreeMap<&str, &str> {
        let missing = self.tallies().filter(|it| !it.is_present);
        let by_name: BTreeMap<_, _> =
            missing.map(|it| (it.name_to_give(), &it.attribute)).collect();
        let mut found = BTreeMap::new();
        for (name, attribute) in by_name {
            let Some(near) = self.nearest_name(attribute) else { continue };
            let is_read = self.tallies().any(|it| it.is_present && it.has_place(near));
            if !is_read && near != name {
                found.insert(near, name);
            }
        }
        found
    }

    fn tallies(&self) -> impl Iterator<Item = &AttributeTally> {
        self.flags.iter().flat_map(|flag| &flag.attributes)
    }

    /// Adds a user to the sample.
    pub fn add(&mut self, user: &Context) {
        self.users += 1;
        for (name, value) in user.iter() {
            add_names(name, value, DEEPEST_NAME, &mut self.names);
        }
        let inputs = Inputs::new();
        for tally in &mut self.flags {
            for it in &mut tally.attributes {
                it.has_kind |= it.attribute.has_kind_in(user);
                let mut spare = None;
                let Some(value) = it.attribute.value_in(user, &mut spare) else { continue };
                it.is_present = true;
                if !it.attribute.wants.accepts(value) {
                    it.mistyped.add(|| format!("{} ({})", type_name(value), words::value(value)));
                }
            }
            let Some(other) = &self.other_mode else { continue };
            let mut values = [self.set, other]
                .map(|set| set.evaluate_with(tally.flag.key(), user, &inputs, None).value());
            if values[0] != values[1] {
                if self.set.header.strict_types {
                    values.reverse();
                }
                let [default, strict] = values.map(words::value);
                tally
                    .modes_differ
                    .add(|| format!("{default} by default and {strict} with strict types"));
            }
        }
    }

    /// A warning for each finding, in the order of the flags' keys. With no users there are none.
    pub fn finish(self) -> Vec<Diagnostic> {
        let mut found = Vec::new();
        for tally in self.flags.iter().filter(|_| self.users > 0) {
            let mut report = |problem, message| {
                let note = Note { problem, place: At::Root.place(), message };
                found.push(Diagnostic::of_definition(Kind::Flag, tally.flag.slot, &note));
            };
            for AttributeTally { rule, attribute, is_present, mistyped, .. } in &tally.attributes {
                if !is_present {
                    report(Problem::MissingAttribute, self.missing(rule, attribute));
                } else if mistyped.users > 0 {
                    let (name, wanted, whom) =
                        (&attribute.name, attribute.wants.as_str(), self.whom(mistyped));
                    let message = format!(
                        "{rule} compares {name:?} with {wanted}, but for {whom} it is {}",
                        mistyped.example
                    );
                    report(Problem::AttributeType, message);
                }
            }
            if tally.modes_differ.users > 0 {
                let (whom, example) = (self.whom(&tally.modes_differ), &tally.modes_differ.example);
                let tested: BTreeSet<_> =
                    tally.attributes.iter().map(|it| &*it.attribute.name).collect();
                let message = format!(
                    "the two type modes give different answers for {whom}, such as {example}; the rules read {:?}",
                    Vec::from_iter(tested)
                );
                report(Problem::TypeModes, message);
            }
        }
        found
    }

    fn whom(&self, count: &Count) -> String {
        match self.users {
            1 => "the user".to_owned(),
            all => format!("{} of {all} users", count.users),
        }
    }

    fn missing(&self, rule: &str, attribute: &AttributeUse) -> String {
        let verb = if attribute.is_hashed { "hashes" } else { "tests" };
        let nobody = if self.users == 1 { "the user does not have" } else { "no user has" };
        let message = format!("{rule} {verb} {:?}, which {nobody}", attribute.name);
        match (self.nearest_name(attribute), attribute.kind) {
            (Some(near), Some(kind)) if attribute.name_without_kind() == Some(near) => {
                format!("{message}; {near:?} does not count beside a {kind:?} object")
            }
            (Some(near), _) => format!("{message}; did you mean {near:?}?"),
            (None, _) => message,
        }
    }

    /// The name among the users' attributes that is most like this one's, if any is like it.
    fn nearest_name(&self, attribute: &AttributeUse) -> Option<&str> {
        let wanted: Vec<_> =
            attribute.places.iter().map(|names| letters(&names.join("."))).collect();
        let likeness = |name: &String| {
            let scores =
                wanted.iter().map(|it| strsim::normalized_damerau_levenshtein(it, &letters(name)));
            scores.fold(0.0, f64::max)
        };
        let scored = self.names.iter().map(|name| (likeness(name), name));
        match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((0.7.., near)) => Some(near),
            _ => None,
        }
    }
}

impl<'a> FlagTally<'a> {
    /// A flag with no rules needs none.
    fn new(set: &FlagSet, flag: Flag<'a>) -> Option<Self> {
        let rules = Some(set.rules(flag.key())).filter(|rules| !rules.is_empty())?;
        let (mut attributes, mut seen) = (Vec::new(), BTreeSet::new());
        for rule in rules {
            for attribute in rule.attributes {
                if seen.insert((attribute.name.clone(), attribute.wants as u8)) {
                    let (rule, mistyped) = (rule.title.clone(), Count::default());
                    attributes.push(AttributeTally {
                        rule,
                        attribute,
                        is_present: false,
                        has_kind: false,
                        mistyped,
                    });
                }
            }
        }
        Some(Self { flag, attributes, modes_differ: Count::default() })
    }
}

fn with_prerequisites<'a, 'k>(
    set: &'a FlagSet,
    keys: impl IntoIterator<Item = &'k str>,
) -> BTreeMap<&'a str, Flag<'a>> {
    let mut pending: Vec<_> = keys.into_iter().filter_map(|key| set.flag(key)).collect();
    let mut found = BTreeMap::new();
    while let Some(flag) = pending.pop() {
        if found.insert(flag.key(), flag).is_none() {
            let links = flag.slot.entry.links().iter().filter(|link| link.kind == Kind::Flag);
            pending.extend(links.filter_map(|link| set.flag(&link.key)));
        }
    }
    found
}

fn add_names(name: &str, value: &Value, depth: usize, names: &mut BTreeSet<String>) {
    if names.len() >= MOST_NAMES || value.is_null() {
        return;
    }
    for (member, value) in value.as_object().into_iter().flatten().filter(|_| depth > 0) {
        add_names(&format!("{name}.{member}"), value, depth - 1, names);
    }
    if !names.contains(name) {
        names.insert(name.to_owned());
    }
}

/// A name without its case and separators, and short enough to compare quickly.
fn letters(name: &str) -> String {
    name.chars().filter(|it| it.is_alphanumeric()).take(64).flat_map(char::to_lowercase).collect()
}

impl std::fmt::Debug for SampleCheck<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SampleCheck").field("users", &self.users).finish_non_exhaustive()
    }
}
