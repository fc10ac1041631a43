//! What to ask about a user, for saved groups whose members are kept outside the payload.

use serde_json::Value;

use super::{Group, SavedGroup};
use crate::matching::js;
use crate::matching::path::below;
use crate::set::entry::{Entry, Kind};
use crate::vendor::Body;
use crate::{Context, FlagSet, Inputs};

/// The user is in `group` if `listed_as` is among the ids that are kept for `attribute` and `value`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupLookup {
    /// The id to put in the context's [`ATTRIBUTE`](Self::ATTRIBUTE).
    pub group: String,
    /// The id to look for.
    pub listed_as: String,
    /// The attribute to look under.
    pub attribute: String,
    /// One of the user's values, as text.
    pub value: String,
}

impl GroupLookup {
    /// The attribute that lists the remote groups which a user is in.
    pub const ATTRIBUTE: &str = "__gb_remoteGroupIds";
}

fn group(entry: &Entry) -> Option<&Group> {
    let Body::SavedGroup(group) = &entry.body else { return None };
    let SavedGroup(group) = &**group;
    Some(group)
}

impl FlagSet {
    /// Whether any saved group keeps its members outside the payload.
    pub fn has_remote_groups(&self) -> bool {
        let mut groups = self.tables.get(Kind::SavedGroup).iter();
        groups.any(|slot| matches!(group(&slot.entry), Some(Group::Remote { .. })))
    }
    /// The look-ups that decide which remote saved groups the user is in.
    pub fn group_lookups(&self, context: &Context, inputs: &Inputs) -> Vec<GroupLookup> {
        let (groups, mut lookups) = (self.tables.get(Kind::SavedGroup), Vec::new());
        let attribute_of = |id: &str| match group(&groups.slot(id)?.entry)? {
            Group::Remote { attribute, .. } => Some(attribute.as_ref()?.text()),
            _ => None,
        };
        for entry in groups.iter().map(|slot| &*slot.entry) {
            let Some(Group::Remote { attribute: Some(path), values_from, .. }) = group(entry)
            else {
                continue;
            };
            let listed_as = values_from.as_deref().unwrap_or(&entry.key);
            let Some(attribute) = attribute_of(listed_as) else {
                continue;
            };
            let mut spare = None;
            let head = path.head_in(context).or_else(|| path.head_in(inputs.defaults.as_deref()?));
            let Some(value) = head.and_then(|head| below(head, &path.rest, &mut spare)) else {
                continue;
            };
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let usable =
                items.iter().filter(|it| matches!(it, Value::String(_) | Value::Number(_)));
            lookups.extend(usable.map(|item| GroupLookup {
                group: entry.key.to_string(),
                listed_as: listed_as.to_owned(),
                attribute: attribute.clone(),
                value: js::text(item),
            }));
        }
        lookups
    }
}
