//! The one place that knows every format. A new vendor adds an arm to each match here.

use crate::eval::scope::{Mode, Scope};
#[cfg(feature = "feat")]
use crate::feat;
#[cfg(feature = "featurehub")]
use crate::featurehub;
#[cfg(feature = "growthbook")]
use crate::growthbook;
use crate::json::raw::{Raw, member};
use crate::load::Loader;
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::root::Root;
#[cfg(feature = "sentry")]
use crate::sentry;
use crate::set::entry::{Entry, Kind};
use crate::{Evaluation, FlagSet, Format, ParseError, Reason, Value};

/// The compiled form of a flag, or of something that flags refer to.
#[derive(Debug)]
// A tag of its own is quicker to read than one that hides in a field's spare values.
#[repr(u8)]
pub(crate) enum Body {
    Malformed,
    #[cfg(feature = "growthbook")]
    GrowthBook(growthbook::Feature),
    #[cfg(feature = "growthbook")]
    SavedGroup(Box<growthbook::SavedGroup>),
    #[cfg(feature = "growthbook")]
    Bandit(Box<growthbook::Bandit>),
    #[cfg(feature = "growthbook")]
    Experiment(Box<growthbook::Trial>),
    #[cfg(feature = "featurehub")]
    FeatureHub(Box<featurehub::Feature>),
    #[cfg(feature = "sentry")]
    Sentry(sentry::Flag),
    #[cfg(feature = "feat")]
    Feat(Box<feat::Flag>),
    #[cfg(feature = "feat")]
    Segment(feat::Segment),
}

impl Body {
    /// The value when no rule applies.
    pub(crate) fn default_value(&self) -> &Value {
        match self {
            #[cfg(feature = "growthbook")]
            Self::GrowthBook(feature) => &feature.default,
            #[cfg(feature = "featurehub")]
            Self::FeatureHub(feature) => &feature.value,
            #[cfg(feature = "feat")]
            Self::Feat(flag) => flag.default_value(),
            _ => &Value::Null,
        }
    }

    /// The value of a flag that has no rules, where its result has nothing else to say.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn static_value(&self) -> Option<&Value> {
        match self {
            #[cfg(feature = "growthbook")]
            Self::GrowthBook(feature) if feature.rules.is_empty() => Some(&feature.default),
            #[cfg(feature = "featurehub")]
            Self::FeatureHub(feature) if feature.strategies.is_empty() => Some(&feature.value),
            _ => None,
        }
    }

    /// The id of the rule at `index`, where the format gives rules ids.
    pub(crate) fn rule_id(&self, index: usize) -> Option<&str> {
        match self {
            #[cfg(feature = "growthbook")]
            Self::GrowthBook(feature) => feature.rules.get(index)?.id.as_deref(),
            #[cfg(feature = "featurehub")]
            Self::FeatureHub(feature) => feature.strategies.get(index)?.id.as_deref(),
            #[cfg(feature = "feat")]
            Self::Feat(flag) => flag.rules.get(index)?.id.as_deref(),
            _ => None,
        }
    }
}

/// Finds the definitions in a document.
pub(crate) fn read(format: Format, root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    match format {
        #[cfg(feature = "growthbook")]
        Format::GrowthBook => growthbook::read(root, loader),
        #[cfg(feature = "featurehub")]
        Format::FeatureHub => featurehub::read(root, loader),
        #[cfg(feature = "sentry")]
        Format::Sentry => sentry::read(root, loader),
        #[cfg(feature = "feat")]
        Format::Feat => feat::read(root, loader),
        #[allow(unreachable_patterns)]
        _ => Err(ParseError::disabled(format)),
    }
}

/// The inverse of [`read`].
pub(crate) fn write(set: &FlagSet) -> String {
    match set.format() {
        #[cfg(feature = "growthbook")]
        Format::GrowthBook => growthbook::write(set),
        #[cfg(feature = "featurehub")]
        Format::FeatureHub => featurehub::write(set),
        #[cfg(feature = "sentry")]
        Format::Sentry => sentry::write(set),
        #[cfg(feature = "feat")]
        Format::Feat => feat::write(set),
        #[allow(unreachable_patterns)]
        _ => String::new(),
    }
}

/// Compiles one definition.
pub(crate) fn compile(
    kind: Kind,
    key: &str,
    source: &str,
    compiler: &mut Compiler,
) -> serde_json::Result<Body> {
    match compiler.format {
        #[cfg(feature = "growthbook")]
        Format::GrowthBook => growthbook::compile(kind, key, source, compiler),
        #[cfg(feature = "featurehub")]
        Format::FeatureHub => featurehub::compile(source, compiler),
        #[cfg(feature = "sentry")]
        Format::Sentry => sentry::compile(key, source, compiler),
        #[cfg(feature = "feat")]
        Format::Feat => feat::compile(kind, key, source, compiler),
        #[allow(unreachable_patterns)]
        _ => Ok(Body::Malformed),
    }
}

/// Gives the members of a definition that did not compile the types that they count as.
pub(crate) fn repair(kind: Kind, definition: &mut Value, compiler: &mut Compiler) {
    match compiler.format {
        #[cfg(feature = "growthbook")]
        Format::GrowthBook => growthbook::repair(kind, definition, compiler),
        #[cfg(feature = "featurehub")]
        Format::FeatureHub => featurehub::FEATURE.repair(definition, At::Root, compiler),
        #[cfg(feature = "sentry")]
        Format::Sentry => sentry::FLAG.repair(definition, At::Root, compiler),
        #[cfg(feature = "feat")]
        Format::Feat => feat::DEFINITION.repair(definition, At::Root, compiler),
        #[allow(unreachable_patterns)]
        _ => {}
    }
}

/// Runs a flag's rules.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn evaluate<'a>(
    entry: &'a Entry,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Evaluation<'a> {
    match &entry.body {
        #[cfg(feature = "growthbook")]
        Body::GrowthBook(feature) => growthbook::evaluate(entry, feature, scope),
        #[cfg(feature = "featurehub")]
        Body::FeatureHub(feature) => featurehub::evaluate(entry, feature, scope),
        #[cfg(feature = "sentry")]
        Body::Sentry(flag) => sentry::evaluate(entry, flag, scope),
        #[cfg(feature = "feat")]
        Body::Feat(flag) => feat::evaluate(entry, flag, scope),
        _ => Evaluation::without_value(Reason::Malformed),
    }
}

/// The default value as the document spells it, which keeps the order of its members.
pub(crate) fn default_source(entry: &Entry) -> Option<Raw<'_>> {
    match &entry.body {
        #[cfg(feature = "growthbook")]
        Body::GrowthBook(_) => member(&entry.source, "defaultValue"),
        #[cfg(feature = "feat")]
        Body::Feat(flag) => flag.default_source(&entry.source),
        _ => None,
    }
}
