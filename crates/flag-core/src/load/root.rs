//! The top level of a document, and which format it shows.

use std::borrow::Cow;

use crate::json::raw::{self, Members, Raw, is_array, is_object};
use crate::{Format, ParseError, ParseErrorKind};

/// Detection works on every format whatever the Cargo features, so that it can name a missing one.
pub(crate) enum Root<'a> {
    Object(Members<'a>),
    Array(Vec<Raw<'a>>),
    Other,
}

impl<'a> Root<'a> {
    pub(crate) fn split(text: &'a str) -> Self {
        let array = || raw::items(text).map(Self::Array);
        Members::with_split(text, &["features", "flags", "feature_flags"])
            .map(Self::Object)
            .or_else(array)
            .unwrap_or(Self::Other)
    }

    /// A member that is present and not null.
    pub(crate) fn get(&self, name: &str) -> Option<Raw<'a>> {
        match self {
            Self::Object(members) => members.get(name),
            _ => None,
        }
    }

    /// The members of one of the top-level values.
    pub(crate) fn inside(&self, value: Raw<'a>) -> Option<Cow<'_, Members<'a>>> {
        match self {
            Self::Object(members) => members.inside(value),
            _ => None,
        }
    }

    /// The format of the document, which must be `stated` if that is given.
    pub(crate) fn format(&self, stated: Option<Format>) -> Result<Format, ParseError> {
        let detected = || Format::ALL.iter().copied().find(|format| self.fits(*format));
        let message = match stated {
            _ if self.is_rest_export() => {
                "this is an export of GrowthBook's REST API; get the SDK payload instead, from \
    /api/features/CLIENT_KEY on the API host of an SDK connection"
                    .into()
            }
            Some(stated) if self.fits(stated) => return Ok(stated),
            Some(stated) => match detected() {
                Some(other) => format!("not a {stated} document; it looks like a {other} one"),
                None => format!("not a {stated} document: expected {}", expectation(stated)),
            },
            None => match detected() {
                Some(format) => return Ok(format),
                None => {
                    "unknown format: not a GrowthBook, FeatureHub, Sentry or feat document".into()
                }
            },
        };
        Err(ParseError::new(ParseErrorKind::UnknownFormat, message))
    }

    /// One feature or a list of them, wrapped or not.
    fn is_rest_export(&self) -> bool {
        let is_export = |it: &Members| {
            it.get("environments").is_some() && it.get("valueType").is_some_and(|it| !is_object(it))
        };
        let feature = match self {
            Self::Object(members) if is_export(members) => return true,
            Self::Array(items) => items.first().copied(),
            _ => self
                .get("feature")
                .or_else(|| raw::items(self.get("features")?.get())?.first().copied()),
        };
        feature.and_then(|it| Members::of(it.get())).is_some_and(|it| is_export(&it))
    }

    fn fits(&self, format: Format) -> bool {
        match format {
            Format::GrowthBook => self.is_growthbook_payload() || self.is_bare_feature_map(),
            Format::FeatureHub => match self {
                Self::Array(items) => {
                    let is_known = |members: Members| {
                        members.get("key").is_some()
                            || members.get("features").is_some_and(is_array)
                    };
                    items.is_empty()
                        || items.iter().any(|i| Members::of(i.get()).is_some_and(is_known))
                }
                _ => self.get("features").is_some_and(is_array) && self.get("id").is_some(),
            },
            Format::Sentry => self.collection("feature_flags").is_some_and(is_object),
            Format::Feat => {
                let scalar = |name| self.get(name).is_some_and(|value| !is_object(value));
                scalar("schemaVersion") || (scalar("version") && self.collection("flags").is_some())
            }
        }
    }

    pub(crate) fn is_growthbook_payload(&self) -> bool {
        self.get("encryptedFeatures").is_some_and(|value| value.get().starts_with('"'))
            || self.collection("features").is_some_and(is_object)
    }

    fn is_bare_feature_map(&self) -> bool {
        matches!(self, Self::Object(members) if members.all.iter().any(|(_, value)| self.is_feature(*value)))
    }

    /// A member that holds flags, as opposed to a flag of that name in a bare feature map.
    fn collection(&self, name: &str) -> Option<Raw<'a>> {
        // A bare map has no scalar member, so one of those settles it.
        let wrapped = self.get("status").is_some_and(|status| !is_object(status));
        self.get(name).filter(|value| {
            is_array(*value)
                || (is_object(*value)
                    && (wrapped || !self.is_feature(*value) || self.holds_flags(*value)))
        })
    }

    /// Whether what looks like a feature with an object as its default is a map of flags, one of
    /// which is named `defaultValue`.
    fn holds_flags(&self, value: Raw<'a>) -> bool {
        let (Self::Object(root), Some(members)) = (self, self.inside(value)) else { return false };
        if !members.all.iter().all(|(_, member)| is_object(*member)) {
            return false;
        }
        let is_definition = |members: Members| {
            let names = ["defaultValue", "rules", "evaluation", "variations"];
            members.all.iter().any(|(name, _)| names.contains(&&**name))
        };
        members.all.len() > 1
            || root.all.iter().any(|(_, member)| !is_object(*member))
            || root.get("savedGroups").is_some_and(|groups| !self.is_feature(groups))
            || members
                .get("defaultValue")
                .and_then(|it| Members::of(it.get()))
                .is_some_and(is_definition)
    }

    /// Whether this is a GrowthBook feature, and not a map that holds a flag named like its members.
    fn is_feature(&self, value: Raw<'a>) -> bool {
        let Some(members) = self.inside(value) else { return false };
        let default = members.all.iter().find(|(name, _)| **name == *"defaultValue");
        members.get("rules").is_some_and(is_array)
            || default.is_some_and(|(_, value)| raw::member(value.get(), "defaultValue").is_none())
    }
}

fn expectation(format: Format) -> &'static str {
    match format {
        Format::GrowthBook => "an object with `features`, or a map of features",
        Format::FeatureHub => "an array of environments or of features",
        Format::Sentry => "an object with `feature_flags`",
        Format::Feat => "an object with a schema version and `flags`",
    }
}
