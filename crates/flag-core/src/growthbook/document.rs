//! The payload around the features.

use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::decrypt::{WRONG_KEY, decrypt};
use crate::json::raw::{Members, Raw, items};
use crate::load::Loader;
use crate::load::root::Root;
use crate::matching::date;
use crate::set::Sealed;
use crate::set::entry::Kind;
use crate::{FlagSet, ParseError, ParseErrorKind, Problem};

/// Each collection's member, and the one that holds it encrypted.
const COLLECTIONS: [(Kind, &str, &str); 4] = [
    (Kind::Flag, "features", "encryptedFeatures"),
    (Kind::SavedGroup, "savedGroups", "encryptedSavedGroups"),
    (Kind::Bandit, "contextualBandits", "encryptedContextualBandits"),
    (Kind::Experiment, "experiments", "encryptedExperiments"),
];

pub(crate) fn read(root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    let Root::Object(payload) = root else { return Ok(()) };
    if !root.is_growthbook_payload() {
        loader.add_map(Kind::Flag, payload);
        return Ok(());
    }
    if let Some(status) = payload.parse::<u16>("status").filter(|status| *status >= 400) {
        let message = format!("not a flag document: it reports status {status}");
        return Err(ParseError::new(ParseErrorKind::UnknownFormat, message));
    }
    let updated = payload.parse::<String>("dateUpdated").and_then(|text| date::parse(&text));
    loader.header.revision = updated.and_then(|millis| millis.try_into().ok());

    let mut known = vec!["status"];
    known.extend(COLLECTIONS.iter().flat_map(|(_, plain, encrypted)| [plain, encrypted]));
    loader.keep_other_members(root, &known);

    let mut decrypted = Vec::new();
    for (kind, plain, encrypted) in COLLECTIONS {
        if let Some(sealed) = payload.parse::<String>(encrypted).filter(|text| !text.is_empty()) {
            let collection = unseal(&sealed, encrypted, loader)?;
            add(kind, &Members::default(), Raw(collection.get()), loader);
            decrypted.push((encrypted, collection));
        } else if let Some(collection) = payload.get(plain) {
            add(kind, payload, collection, loader);
        }
    }
    if !decrypted.is_empty() {
        loader.header.sealed = Some(keep_sealed(payload, &decrypted, loader));
    }
    Ok(())
}

/// A server can encrypt the same flags with a new IV for each answer. The earlier text then stays,
/// so that those who store it see no change.
fn keep_sealed(
    payload: &Members<'_>,
    decrypted: &[(&str, Box<RawValue>)],
    loader: &Loader,
) -> Sealed {
    let mut digest = Sha256::new();
    digest.update(loader.options.decryption_key.as_deref().unwrap_or_default());
    for (name, value) in &payload.all {
        let plain = decrypted.iter().find(|(member, _)| **member == **name);
        digest.update(name.as_bytes());
        digest.update(plain.map_or(value.get(), |(_, collection)| collection.get()));
    }
    let content = digest.finalize().into();
    match loader.previous.and_then(|previous| previous.header.sealed.as_ref()) {
        Some(earlier) if earlier.content == content => earlier.clone(),
        _ => Sealed { text: loader.text.into(), content },
    }
}

fn unseal(sealed: &str, member: &str, loader: &Loader) -> Result<Box<RawValue>, ParseError> {
    let Some(key) = &loader.options.decryption_key else {
        let message = format!("`{member}` is encrypted, and no decryption key was given");
        return Err(ParseError::new(ParseErrorKind::MissingKey, message));
    };
    // A wrong key passes the padding check one time in 256.
    let json = decrypt(sealed, key).and_then(|text| {
        let json = RawValue::from_string(text).ok();
        json.filter(|json| json.get().starts_with(['{', '['])).ok_or(WRONG_KEY)
    });
    json.map_err(|why| {
        ParseError::new(ParseErrorKind::WrongKey, format!("cannot decrypt `{member}`: {why}"))
    })
}

fn add<'a>(kind: Kind, payload: &Members<'a>, collection: Raw<'a>, loader: &mut Loader) {
    let source = collection.get();
    if kind == Kind::Experiment
        && let Some(experiments) = items(source)
    {
        // Their order matters and their keys can repeat, so they go by position.
        for (index, experiment) in experiments.iter().enumerate() {
            loader.add(kind, &index.to_string(), experiment.get());
        }
    } else if let Some(members) = payload.inside(collection) {
        loader.add_map(kind, &members);
    } else if source != "[]" {
        loader.stray(Problem::Malformed, source, format!("the {kind}s have the wrong shape"));
    }
}

pub(crate) fn write(set: &FlagSet) -> String {
    let collections = COLLECTIONS.map(|(kind, name, _)| match kind {
        Kind::Experiment => {
            let sources: Vec<&str> = set.experiments().map(|entry| &*entry.source).collect();
            format!(r#""{name}":[{}]"#, sources.join(","))
        }
        _ => format!(r#""{name}":{}"#, set.tables.get(kind).to_object()),
    });
    let mut others = set.header.write_other_members();
    // The JavaScript SDK compares dates as text, so the payload's own spelling stays. A revision
    // that was set since comes after it, and of two members the last counts.
    let spelled = set.header.other_members.get("dateUpdated");
    let spelled = spelled.and_then(|json| serde_json::from_str::<String>(json).ok());
    let mut date = String::new();
    if let Some(revision) = set.revision()
        && spelled.and_then(|text| date::parse(&text)) != Some(revision as i64)
        && date::write_date_time(revision as i64, &mut date).is_some()
    {
        others += &format!(r#","dateUpdated":"{date}""#);
    }
    format!(r#"{{"status":200,{}{others}}}"#, collections.join(","))
}
