//! How a compiled test reads in an explanation.

use compact_str::CompactString;
use serde::{Serialize, Serializer};

use crate::{Check, Value};

/// Lists can have a million members; an explanation shows this many.
pub(crate) const SHOWN: usize = 12;

/// A test's operator and operand as the document gave them, in one string: the operand as
/// JSON, which has no line break, then a line break and the operator.
#[derive(Debug)]
pub(crate) struct Wording(CompactString);

impl Wording {
    pub(crate) fn new(operator: &str, operand: &Value) -> Self {
        Self::of(operator, &Abridged(operand))
    }

    pub(crate) fn of_list(operator: &str, operands: &[Value]) -> Self {
        Self::of(operator, &AbridgedList(operands))
    }

    fn of(operator: &str, operand: &impl Serialize) -> Self {
        let mut text = Vec::with_capacity(128);
        serde_json::to_writer(&mut text, operand).ok();
        text.push(b'\n');
        text.extend_from_slice(operator.as_bytes());
        Self(CompactString::from_utf8(text).unwrap_or_default())
    }

    /// The operator and the abridged operand.
    pub(crate) fn parts(&self) -> (&str, Value) {
        let (operand, operator) = self.0.split_once('\n').unwrap_or_default();
        (operator, serde_json::from_str(operand).unwrap_or_default())
    }

    pub(crate) fn sentence(&self, attribute: &str) -> String {
        let (operator, operand) = self.parts();
        crate::rules::words::sentence(attribute, operator, &operand)
    }

    pub(crate) fn check(&self, attribute: String, actual: Option<&Value>) -> Check {
        self.check_in_words(self.sentence(&attribute), attribute, actual)
    }

    pub(crate) fn check_in_words(
        &self,
        words: String,
        attribute: String,
        actual: Option<&Value>,
    ) -> Check {
        let (operator, expected) = self.parts();
        Check::Condition {
            attribute,
            operator: operator.to_owned(),
            expected,
            actual: actual.cloned(),
            words,
        }
    }
}

struct Abridged<'a>(&'a Value);

impl Serialize for Abridged<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Array(items) => AbridgedList(items).serialize(serializer),
            Value::Object(members) => {
                serializer.collect_map(members.iter().map(|(name, value)| (name, Abridged(value))))
            }
            scalar => scalar.serialize(serializer),
        }
    }
}

struct AbridgedList<'a>(&'a [Value]);

impl Serialize for AbridgedList<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let hidden = self.0.len().saturating_sub(SHOWN);
        let more = (hidden > 0).then(|| Value::from(format!("… and {hidden} more")));
        serializer.collect_seq(self.0.iter().take(SHOWN).chain(&more).map(Abridged))
    }
}
