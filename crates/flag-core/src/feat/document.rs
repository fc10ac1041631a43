//! The datafile around the flags.

use serde_json::Value;

use crate::json::raw::{is_array, is_object};
use crate::load::Loader;
use crate::load::root::Root;
use crate::set::entry::Kind;
use crate::{FlagSet, ParseError, ParseErrorKind};

/// Where our relay has raised the `version` of an edited file, it gives the file's own here. Only
/// that one can be compared with another relay's.
const OWN_VERSION: &str = "flagSdkVersion";

const SCHEMA: f64 = 1.0;

pub(crate) fn read(root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    let Root::Object(datafile) = root else { return Ok(()) };
    // `version` is the schema in the documented shape, and counts changes in the served one.
    let served = datafile.get("schemaVersion").is_some();
    let schema = datafile.parse::<f64>(if served { "schemaVersion" } else { "version" });
    if schema != Some(SCHEMA) {
        let schema = schema.map_or("that is not a number".to_owned(), |schema| schema.to_string());
        let message = format!("unknown feat schema version {schema}; this release reads {SCHEMA}");
        return Err(ParseError::new(ParseErrorKind::UnsupportedVersion, message));
    }
    let Some(flags) = datafile.get("flags").filter(|flags| is_object(*flags) || is_array(*flags))
    else {
        return Err(ParseError::new(ParseErrorKind::UnknownFormat, "the datafile has no `flags`"));
    };
    if served {
        // A count can be written as `7.0`.
        let whole =
            || datafile.parse::<f64>("version").filter(|it| it.fract() == 0.0 && *it >= 0.0);
        let version = datafile.parse("version").or_else(|| Some(whole()? as u64));
        let own = datafile.parse(OWN_VERSION);
        loader.header.revision = own.or(version);
        loader.header.raised_revision = own.and(version);
    } else {
        loader.compiler.environment = Some(datafile.parse("environmentKey").unwrap_or_default());
    }
    loader.compiler.context_kinds = match datafile.parse("contextKinds") {
        Some(Value::Object(kinds)) => kinds.into_iter().map(|(key, _)| key).collect(),
        Some(Value::Array(kinds)) => {
            kinds.iter().filter_map(|kind| Some(kind["key"].as_str()?.to_owned())).collect()
        }
        _ => Vec::new(),
    };
    let marks_the_shape = if served { "schemaVersion" } else { "environmentKey" };
    loader
        .keep_other_members(root, &[marks_the_shape, "version", OWN_VERSION, "flags", "segments"]);
    loader.add_all(Kind::Flag, root, flags);
    if let Some(segments) = datafile.get("segments") {
        loader.add_all(Kind::Segment, root, segments);
    }
    Ok(())
}

pub(crate) fn write(set: &FlagSet) -> String {
    let (flags, segments) = (set.tables.get(Kind::Flag), set.tables.get(Kind::Segment));
    let (head, flags, segments) = match set.header.environment.as_deref() {
        Some(environment) => {
            let head = format!(r#""version":1,"environmentKey":{}"#, Value::from(environment));
            (head, flags.to_array(), segments.to_array())
        }
        None => {
            let own = Value::from(set.revision());
            let head = match set.header.raised_revision {
                Some(raised) => {
                    format!(r#""schemaVersion":1,"version":{raised},"{OWN_VERSION}":{own}"#)
                }
                None => format!(r#""schemaVersion":1,"version":{own}"#),
            };
            (head, flags.to_object(), segments.to_object())
        }
    };
    let others = set.header.write_other_members();
    format!(r#"{{{head},"flags":{flags},"segments":{segments}{others}}}"#)
}
