//! `JSON.stringify`: members in the document's order, numbers as JavaScript prints them.

use serde::{Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::raw::{Members, items};
use crate::matching::js;

/// Writes JSON text again. The text must have been parsed in full before, which bounds its depth.
pub(crate) fn stringify(json: &str, pretty: bool) -> String {
    let json = Ordered(json.trim());
    let text =
        if pretty { serde_json::to_string_pretty(&json) } else { serde_json::to_string(&json) };
    text.unwrap_or_default()
}

struct Ordered<'a>(&'a str);

impl Serialize for Ordered<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::Error;

        if let Some(Members { all: mut members, .. }) = Members::of(self.0) {
            // JavaScript lists the members that look like array indexes first.
            let index = |name: &str| name.parse::<u32>().ok().filter(|n| n.to_string() == name);
            members.sort_by_key(|(name, _)| index(name).unwrap_or(u32::MAX));
            return serializer.collect_map(members.iter().map(|(k, v)| (&**k, Ordered(v.get()))));
        }
        if let Some(items) = items(self.0) {
            return serializer.collect_seq(items.iter().map(|item| Ordered(item.get())));
        }
        match serde_json::from_str(self.0).map_err(S::Error::custom)? {
            number @ Value::Number(_) => RawValue::from_string(js::text(&number))
                .map_err(S::Error::custom)?
                .serialize(serializer),
            other => other.serialize(serializer),
        }
    }
}
