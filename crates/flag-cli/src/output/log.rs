//! The library's warnings, for the commands that keep running.

use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Warnings;

pub(crate) fn show_warnings() {
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Warnings)).ok();
}

impl<S: Subscriber> Layer<S> for Warnings {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level() <= Level::WARN
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (mut message, mut error) = (String::new(), None);
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => message.insert_str(0, &format!("{value:?}")),
            "error" => error = Some(format!("{value:?}")),
            "source" | "state" | "severity" => {}
            name => message += &format!(" ({name}: {value:?})"),
        });
        super::complain("warning", error.unwrap_or(message));
    }
}
