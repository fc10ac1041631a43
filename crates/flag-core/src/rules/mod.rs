//! A flag's rules in plain words, and the attributes that they read.

pub(crate) mod attribute;
pub(crate) mod sample;
mod search;
pub(crate) mod words;
pub(crate) mod writer;

use serde::Serialize;

use self::attribute::AttributeUse;
use self::writer::Writer;
use crate::vendor::Body;
use crate::{Flag, FlagSet};

/// One of a flag's rules, for people to read. The words can change between releases.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rule {
    /// Its name in an explanation, such as `rule 0 (staff)`.
    pub title: String,
    /// How it chooses users.
    pub kind: RuleKind,
    /// What must hold for a user. With none, the rule applies to everyone.
    pub conditions: Vec<Line>,
    /// What those users get.
    pub outcome: String,
    #[serde(skip)]
    attributes: Vec<AttributeUse>,
}

/// How a [`Rule`] chooses users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RuleKind {
    /// By conditions alone.
    Targeting,
    /// A share of them, by a hash.
    Rollout,
    /// It divides them between the variations of an experiment.
    Experiment,
}

/// A condition of a [`Rule`], or a heading such as `any of` for the deeper lines after it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Line {
    /// How many headings it is under.
    pub depth: usize,
    /// Such as `plan is one of pro, team`.
    pub text: String,
}

impl FlagSet {
    /// The rules of a flag in the order in which they are tried. An unknown flag has none.
    ///
    /// ```
    /// # #[cfg(feature = "growthbook")] {
    /// let document = r#"{"beta": {"rules": [{"condition": {"plan": {"$in": ["pro", "team"]}}, "force": true}]}}"#;
    /// let flags = flag_core::FlagSet::parse(document.as_bytes()).unwrap();
    /// assert_eq!(flags.rules("beta")[0].conditions[0].text, "plan is one of pro, team");
    /// # }
    /// ```
    pub fn rules(&self, key: &str) -> Vec<Rule> {
        let mut out = Writer::new(self);
        match self.flag(key).map(|Flag { slot }| &slot.entry.body) {
            #[cfg(feature = "growthbook")]
            Some(Body::GrowthBook(feature)) => crate::growthbook::describe(feature, &mut out),
            #[cfg(feature = "featurehub")]
            Some(Body::FeatureHub(feature)) => crate::featurehub::describe(feature, &mut out),
            #[cfg(feature = "sentry")]
            Some(Body::Sentry(flag)) => crate::sentry::describe(flag, &mut out),
            #[cfg(feature = "feat")]
            Some(Body::Feat(flag)) => crate::feat::describe(flag, &mut out),
            _ => {}
        }
        out.finish()
    }
}
