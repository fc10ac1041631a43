//! The vendor's side: its flags, their past, and what its stream says of them.

use std::time::Duration;

use flag_core::Format;
use flag_repo::UpdateKind;
use serde_json::{Value, json};

use crate::Notice;
use crate::machine::Signal;

/// One flag, `a`. It takes a higher value with every change, so the value tells the true order.
#[derive(Clone, Copy)]
pub(super) struct Flags {
    format: Format,
    revision: u64,
    pub(super) value: u64,
}

impl Flags {
    pub(super) fn tag(self) -> String {
        self.value.to_string()
    }

    pub(super) fn document(self) -> String {
        let (flag, revision) = (self.definition(), self.revision);
        let document = match self.format {
            Format::GrowthBook => {
                let date = format!("2026-01-01T00:{:02}:{:02}Z", revision / 60, revision % 60);
                json!({"features": {"a": flag}, "dateUpdated": date})
            }
            Format::FeatureHub => json!([flag]),
            Format::Sentry => json!({"feature_flags": {"a": flag}}),
            _ => json!({"schemaVersion": 1, "version": revision, "flags": {"a": flag}}),
        };
        document.to_string()
    }

    pub(super) fn whole(self) -> Signal {
        let notice = Notice::document(self.document());
        let has_id = self.format == Format::FeatureHub;
        Signal::Notice(if has_id { notice.with_id(self.tag()) } else { notice })
    }

    fn definition(self) -> Value {
        let Self { value, revision, .. } = self;
        match self.format {
            Format::GrowthBook => json!({"defaultValue": value}),
            Format::FeatureHub => {
                json!({"id": "1", "key": "a", "version": revision, "type": "NUMBER", "value": value})
            }
            Format::Sentry => {
                json!({"kind": "number", "evaluation": [{"type": "match", "result": value}]})
            }
            _ => json!({"key": "a", "isEnabled": true, "variations": [{"id": "v", "value": value}],
                        "offVariationId": "v", "defaultVariationId": "v"}),
        }
    }
}

pub(super) struct Vendor {
    pub(super) format: Format,
    pub(super) flags: Flags,
    /// Earlier flags, each with the time when it was replaced.
    pub(super) past: Vec<(Flags, Duration)>,
    pub(super) has_gone_back: bool,
}

impl Vendor {
    pub(super) fn new(format: Format) -> Self {
        let flags = Flags { format, revision: 200, value: 0 };
        Self { format, flags, past: Vec::new(), has_gone_back: false }
    }

    pub(super) fn flags_at(&self, time: Duration) -> Flags {
        let then = self.past.iter().find(|(_, replaced)| time < *replaced);
        then.map_or(self.flags, |(flags, _)| *flags)
    }

    pub(super) fn replaced_at(&self, value: u64) -> Option<Duration> {
        self.past.iter().find(|(flags, _)| flags.value == value).map(|(_, replaced)| *replaced)
    }

    /// Changes `a` after taking the version `back`, and gives the stream's news of it.
    pub(super) fn change(&mut self, now: Duration, back: u64) -> Signal {
        self.past.push((self.flags, now));
        self.has_gone_back |= back > 1;
        self.flags.value += 1;
        self.flags.revision = self.flags.revision + 1 - back;
        let (flag, revision) = (self.flags.definition(), self.flags.revision);
        Signal::Notice(match self.format {
            Format::FeatureHub => Notice::update(UpdateKind::Feature, flag.to_string()),
            Format::Feat => {
                let patch = json!({"from": revision - 1, "to": revision, "flags": {"a": flag}});
                Notice::patch(patch.to_string())
            }
            _ => return self.flags.whole(),
        })
    }
}
