//! The library's log, for the commands that keep running.

use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Lines {
    shows_recoveries: bool,
    names_sources: bool,
}

pub(crate) fn show_warnings() {
    install(Lines { shows_recoveries: false, names_sources: false });
}

/// Also tells when what was warned of is over. With `names_sources`, warnings say which of several
/// sources they are about.
pub(crate) fn show_warnings_and_recoveries(names_sources: bool) {
    install(Lines { shows_recoveries: true, names_sources });
}

fn install(lines: Lines) {
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines)).ok();
}

/// Our crates use the level `INFO` for a source's first load, and for changes in how things stand.
fn is_our_news(metadata: &Metadata<'_>) -> bool {
    let is_ours = ["flag_", "transport_"].iter().any(|name| metadata.target().starts_with(name));
    is_ours && *metadata.level() == Level::INFO && metadata.fields().field("first_load").is_none()
}

impl<S: Subscriber> Layer<S> for Lines {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level() <= Level::WARN || self.shows_recoveries && is_our_news(metadata)
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let is_warning = *event.metadata().level() <= Level::WARN;
        let (mut message, mut error, mut source) = (String::new(), None, String::new());
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => message.insert_str(0, &format!("{value:?}")),
            "error" => error = Some(format!("{value:?}")),
            "source" if is_warning && self.names_sources => {
                source = format!(" (source: {value:?})")
            }
            // A warning's error names its place already.
            "source" | "state" | "severity" if is_warning => {}
            name => message += &format!(" ({name}: {value:?})"),
        });
        super::complain(
            if is_warning { "warning" } else { "info" },
            error.unwrap_or(message) + &source,
        );
    }
}
