//! What the commands write: results to standard output, everything else to standard error.

pub(crate) mod line_file;
pub(crate) mod log;
pub(crate) mod table;

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use anstyle::{AnsiColor, Style};
use anyhow::Result;
use chrono::{DateTime, SecondsFormat, Utc};
use flag_sdk::Evaluation;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub(crate) const GOOD: Style = AnsiColor::Green.on_default();
pub(crate) const DOUBTFUL: Style = AnsiColor::Yellow.on_default();
pub(crate) const BAD: Style = AnsiColor::Red.on_default();

static LOGS_JSON: AtomicBool = AtomicBool::new(false);
static HAS_WARNED: AtomicBool = AtomicBool::new(false);

/// Buffered standard output.
pub(crate) struct Out {
    writer: BufWriter<StdoutLock<'static>>,
    colour: bool,
}

impl Out {
    pub(crate) fn new() -> Self {
        let is = |name, wanted: fn(&str) -> bool| std::env::var(name).is_ok_and(|it| wanted(&it));
        let plain = is("NO_COLOR", |it| !it.is_empty()) || is("TERM", |it| it == "dumb");
        let colour = io::stdout().is_terminal() && !plain;
        Self { writer: BufWriter::with_capacity(64 << 10, io::stdout().lock()), colour }
    }

    pub(crate) fn paint(&self, style: Style, text: impl Display) -> String {
        if self.colour { format!("{style}{text}{style:#}") } else { text.to_string() }
    }

    /// Writes one line of JSON.
    pub(crate) fn json(&mut self, value: &impl Serialize) -> Result<()> {
        serde_json::to_writer(&mut self.writer, value).map_err(io::Error::from)?;
        Ok(self.writer.write_all(b"\n")?)
    }
}

impl Write for Out {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
}

/// The error and its causes on one line. The client's errors hold the words of theirs already.
pub(crate) fn with_causes(error: &anyhow::Error) -> String {
    let join = |text: String, cause: String| {
        if text.contains(&cause) { text } else { format!("{text}: {cause}") }
    };
    error.chain().map(ToString::to_string).reduce(join).unwrap_or_default()
}

/// A bar for reading `file`, which shows only on a terminal and goes when it is dropped.
pub(crate) fn progress(file: &Path) -> ProgressBar {
    let (bar, template) = match file.metadata().ok().filter(|it| it.is_file()) {
        Some(file) => (ProgressBar::new(file.len()), "{wide_bar} {percent:>3}% {eta:>4} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    bar.with_finish(ProgressFinish::AndClear)
}

/// `1 flag`, `2 flags`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The rule and the variation that decided, as far as there are any.
pub(crate) fn decider(result: &Evaluation<'_>) -> String {
    let rule = result.rule_id().map(str::to_owned).or(result.rule_index().map(|n| format!("#{n}")));
    let variation = result.variation().map(|variation| format!("variation {variation}"));
    rule.into_iter().chain(variation).collect::<Vec<_>>().join(", ")
}

/// From now on, each line on standard error is a JSON object.
pub(crate) fn log_as_json() {
    LOGS_JSON.store(true, Ordering::Relaxed);
}

/// Whether a warning has been written to standard error.
pub(crate) fn has_warned() -> bool {
    HAS_WARNED.load(Ordering::Relaxed)
}

/// Writes an error, a warning, or news under another label.
pub(crate) fn complain(label: &str, message: impl Display) {
    HAS_WARNED.fetch_or(label == "warning", Ordering::Relaxed);
    let message = escape(&message.to_string());
    let mut line = format!("{label}: {message}");
    if LOGS_JSON.load(Ordering::Relaxed) {
        let time =
            DateTime::<Utc>::from(SystemTime::now()).to_rfc3339_opts(SecondsFormat::Millis, true);
        let (level, message) = if matches!(label, "error" | "warning" | "info") {
            (label, &message)
        } else {
            ("info", &line)
        };
        line = serde_json::json!({"time": time, "level": level, "message": message}).to_string();
    }
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Spells out the characters that would move the cursor, recolour a terminal or reorder a line.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}
