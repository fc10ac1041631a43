//! The percentage key and its bucket.

use std::sync::Arc;

use serde_json::Value;

use super::IDENTITY;
use crate::eval::scope::{Mode, Scope};
use crate::matching::js;
use crate::matching::name::Name;
use crate::matching::path::Path;
use crate::matching::scratch::Scratch;

pub(super) const BUCKETS: f64 = 1e6;

static SESSION: Name = Name::constant("session");
static USER_KEY: Path = Path::identity(Name::constant(IDENTITY));

/// Writes the key that `attributes` make, and says whether there is one.
pub(super) fn write_key(
    attributes: &[Arc<Path>],
    scope: &Scope<'_, '_, impl Mode>,
    out: &mut Scratch,
) -> bool {
    if attributes.is_empty() {
        let session = scope.layered(|context| first(context.find(&SESSION)));
        let key = session.or_else(|| first(scope.attribute(&USER_KEY)));
        return key.map(|key| js::push_text(key, out)).is_some();
    }
    for (index, attribute) in attributes.iter().enumerate() {
        if index > 0 {
            out.push('$');
        }
        let mut items = scope.attribute(attribute).into_iter().flat_map(values);
        match items.next() {
            Some(value) => js::push_text(value, out),
            None => out.push_str("<none>"),
        }
        for item in items {
            out.push('$');
            js::push_text(item, out);
        }
    }
    true
}

/// The session and the user's key take the first of their values.
fn first(attribute: Option<&Value>) -> Option<&Value> {
    values(attribute?).next()
}

/// In FeatureHub every attribute is a list of values.
#[inline]
pub(super) fn values(attribute: &Value) -> impl Iterator<Item = &Value> {
    let values = attribute.as_array().map_or(std::slice::from_ref(attribute), Vec::as_slice);
    values.iter().filter(|value| !value.is_null())
}

pub(super) fn hash(key_and_feature_id: &str) -> u32 {
    murmur3::murmur3_32_of_slice(key_and_feature_id.as_bytes(), 0)
}

pub(super) fn bucket(hash: u32) -> f64 {
    ((u64::from(hash) * BUCKETS as u64) >> u32::BITS) as f64
}
