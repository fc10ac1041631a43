use std::fmt;
use std::str::FromStr;

/// A vendor's flag format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// A GrowthBook SDK payload, or its bare feature map.
    GrowthBook,
    /// A FeatureHub poll response, or a bare feature list.
    FeatureHub,
    /// A Sentry feature flag dump.
    Sentry,
    /// A feat datafile, in its documented or its served shape.
    Feat,
}

impl Format {
    /// Every format, whether or not its Cargo feature is on.
    pub const ALL: &[Format] = &[Self::GrowthBook, Self::FeatureHub, Self::Sentry, Self::Feat];

    /// Whether flags of this format can run experiments.
    pub fn has_experiments(self) -> bool {
        self == Self::GrowthBook
    }

    /// The lower-case name, which is also the Cargo feature's.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::GrowthBook => "growthbook",
            Self::FeatureHub => "featurehub",
            Self::Sentry => "sentry",
            Self::Feat => "feat",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> Result<Self, UnknownFormat> {
        let format = Self::ALL.iter().find(|format| format.as_str().eq_ignore_ascii_case(name));
        format.copied().ok_or_else(|| UnknownFormat(name.to_owned()))
    }
}

/// A name that is not a [`Format`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("unknown format {0:?}; the formats are growthbook, featurehub, sentry and feat")]
pub struct UnknownFormat(String);
