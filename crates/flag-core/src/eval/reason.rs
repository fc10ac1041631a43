use std::fmt;

use serde::{Serialize, Serializer};

/// Why an evaluation gave its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The flag has no rules.
    Static,
    /// No rule applied.
    Default,
    /// A rule or an individual target matched.
    TargetingMatch,
    /// A rollout or an experiment chose the value.
    Split,
    /// The flag is switched off or archived.
    Disabled,
    /// The application forced the value.
    Override,
    /// A prerequisite that gates the flag was not met.
    PrerequisiteFailed,
    /// There is no such flag.
    FlagNotFound,
    /// The flag's definition could not be read, or serves a variation that does not exist.
    Malformed,
    /// The flag's prerequisites form a cycle.
    CyclicPrerequisite,
    /// The flag's prerequisites go past [`REFERENCE_DEPTH`](crate::limits::REFERENCE_DEPTH).
    TooDeep,
    /// The value is not of the type that the caller asked for.
    TypeMismatch,
    /// The flags have not been loaded yet.
    NotReady,
}

impl Reason {
    /// The reason's name, such as `TARGETING_MATCH`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Static => "STATIC",
            Self::Default => "DEFAULT",
            Self::TargetingMatch => "TARGETING_MATCH",
            Self::Split => "SPLIT",
            Self::Disabled => "DISABLED",
            Self::Override => "OVERRIDE",
            Self::PrerequisiteFailed => "PREREQUISITE_FAILED",
            Self::FlagNotFound => "FLAG_NOT_FOUND",
            Self::Malformed => "MALFORMED",
            Self::CyclicPrerequisite => "CYCLIC_PREREQUISITE",
            Self::TooDeep => "TOO_DEEP",
            Self::TypeMismatch => "TYPE_MISMATCH",
            Self::NotReady => "NOT_READY",
        }
    }

    /// The nearest of OpenFeature's standard reasons.
    pub fn open_feature_reason(self) -> &'static str {
        match self {
            _ if self.open_feature_error().is_some() => "ERROR",
            Self::Override => "STATIC",
            Self::PrerequisiteFailed => "DISABLED",
            standard => standard.as_str(),
        }
    }

    /// OpenFeature's error code, if the reason is an error.
    pub fn open_feature_error(self) -> Option<&'static str> {
        match self {
            Self::FlagNotFound | Self::TypeMismatch => Some(self.as_str()),
            Self::Malformed | Self::CyclicPrerequisite | Self::TooDeep => Some("PARSE_ERROR"),
            Self::NotReady => Some("PROVIDER_NOT_READY"),
            _ => None,
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
