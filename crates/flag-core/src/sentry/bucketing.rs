//! The sticky id and its roll.

use serde_json::Value;
use sha1::{Digest, Sha1};

use super::IDENTITY;
use crate::eval::scope::{Mode, Scope};
use crate::matching::js;
use crate::matching::name::Name;
use crate::matching::path::Path;

static STICKY_ID: Name = Name::constant("stickyId");
static USER_ID: Path = Path::identity(Name::constant(IDENTITY));
static DEVICE_ID: Name = Name::constant("deviceId");

pub(super) fn sticky_id<'a>(scope: &Scope<'a, '_, impl Mode>) -> Option<&'a Value> {
    let usable = |id: &&Value| !id.is_null() && **id != "";
    let named = |name| scope.layered(|context| context.find(name).filter(usable));
    named(&STICKY_ID)
        .or_else(|| scope.attribute(&USER_ID).filter(usable))
        .or_else(|| named(&DEVICE_ID))
        .or_else(|| scope.inputs.device_id.as_deref().filter(usable))
}

/// A number from 0 to 1: the first output of Sentry's generator, seeded with a SHA-1. The
/// generator is its own variant of xorshift128, and two of the four words do not reach that output.
pub(super) fn roll(group: &str, sticky_id: &Value) -> f64 {
    let digest: [u8; 20] = js::with_text(sticky_id, |id| {
        Sha1::new().chain_update(group).chain_update("|").chain_update(id).finalize().into()
    });
    let word = |index: usize| u32::from_be_bytes(digest.as_chunks().0[index]);
    let (first, shifted) = (word(0), word(3) << 11);
    f64::from(shifted ^ (shifted >> 8) ^ first ^ (first >> 19)) / f64::from(u32::MAX)
}
