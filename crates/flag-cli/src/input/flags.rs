//! A flag document, from a file or from a live source.

use std::collections::{BTreeSet, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, Result, bail, ensure};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use flag_sdk::flag_core::{
    Context, Diagnostic, Evaluation, FlagSet, Format, Inputs, ParseErrorKind, ParseOptions,
    Severity, limits,
};
use flag_sdk::overrides::{FileOverrides, Interceptor};
use flag_sdk::{ClientBuilder, Mode, Snapshot, Source};

use super::live::LiveArgs;
use crate::output;

/// Commands other than `check` show this many of a document's errors.
const ERRORS_SHOWN: usize = 5;

#[derive(Args, Clone, PartialEq)]
#[command(next_help_heading = "Reading flags")]
pub(crate) struct ParseArgs {
    /// The vendor's format; a file's is detected
    #[arg(long, value_parser = format_parser(), ignore_case = true)]
    pub(crate) format: Option<Format>,
    /// Compare types as version 2 of GrowthBook's JavaScript SDK does
    #[arg(long)]
    strict_types: bool,
    /// The hash version of GrowthBook's rules that state none [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    default_hash_version: Option<u8>,
    /// Replace flags' values with those in a JSON object, or in FeatureHub's YAML with flagValues
    #[arg(long, value_name = "FILE")]
    overrides: Option<PathBuf>,
    /// Match Sentry's rollouts on a roll at or above the percentage, as its pseudocode reads
    #[arg(long)]
    literal_sentry_rollouts: bool,
    /// The base64 key of an encrypted GrowthBook payload
    #[arg(long, value_name = "KEY", env = "FLAGCTL_DECRYPTION_KEY", hide_env_values = true)]
    decryption_key: Option<String>,
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.as_str()))
        .try_map(|name| name.parse::<Format>())
}

impl ParseArgs {
    pub(crate) fn has_overrides(&self) -> bool {
        self.overrides.is_some()
    }

    pub(crate) fn override_file(&self) -> Result<Option<FileOverrides>> {
        Ok(self.overrides.as_ref().map(FileOverrides::open).transpose()?)
    }

    /// Adds the overrides to `inputs`, and warns of those that fit none of `sources`.
    pub(crate) fn overrides(&self, mut inputs: Inputs, sources: &[Snapshot]) -> Result<Inputs> {
        let Some(file) = self.override_file()? else {
            return Ok(inputs);
        };
        if !sources.is_empty() {
            file.misfits(sources).iter().for_each(|misfit| output::complain("warning", misfit));
        }
        for (key, value) in file.values() {
            inputs = inputs.force_value(key, value);
        }
        Ok(inputs)
    }

    pub(crate) fn options(&self) -> ParseOptions {
        let mut options = ParseOptions::new()
            .strict_types(self.strict_types)
            .default_hash_version(self.default_hash_version.unwrap_or(1))
            .literal_sentry_rollouts(self.literal_sentry_rollouts);
        if let Some(format) = self.format {
            options = options.format(format);
        }
        match self.decryption_key.as_ref().filter(|key| !key.is_empty()) {
            Some(key) => options.decryption_key(key),
            None => options,
        }
    }
}

/// The options of a command that takes a file or a live source.
#[derive(Args, Clone, PartialEq)]
pub(crate) struct FlagArgs {
    #[command(flatten)]
    pub(crate) parse: ParseArgs,
    #[command(flatten)]
    pub(crate) live: LiveArgs,
}

impl FlagArgs {
    /// The file and the flags' names. With a live source there is no file, so all are names.
    pub(crate) fn operands(
        &self,
        first: Option<PathBuf>,
        rest: Vec<String>,
    ) -> (Option<PathBuf>, Vec<String>) {
        match first {
            Some(name) if self.live.is_given() => {
                (None, [name.to_string_lossy().into_owned()].into_iter().chain(rest).collect())
            }
            file => (file, rest),
        }
    }

    pub(crate) fn load(&self, file: Option<&Path>, context: &Context) -> Result<Loaded> {
        let loaded = self.read(file, context)?;
        let inputs = self.parse.overrides(loaded.inputs, &[Arc::clone(&loaded.flags).into()])?;
        Ok(Loaded { inputs, ..loaded })
    }

    pub(crate) fn check_given(&self, file: Option<&Path>) -> Result<()> {
        let is_given = file.is_some() || self.live.is_given() || self.parse.format.is_some();
        ensure!(is_given, "give a flag file, or a live source with --format and --url");
        Ok(())
    }

    /// A file's versions count only against those in Redis.
    fn check_wait(&self, file: Option<&Path>, to_redis: Option<&str>) -> Result<()> {
        let is_idle = self.live.adopt_older_after.is_some() && file.is_some() && to_redis.is_none();
        ensure!(!is_idle, "--adopt-older-after needs a live source or --to-redis");
        Ok(())
    }

    fn read(&self, file: Option<&Path>, context: &Context) -> Result<Loaded> {
        self.check_given(file)?;
        self.check_wait(file, None)?;
        match (file, self.live.is_given()) {
            (Some(_), true) => bail!("give a file or a live source, not both"),
            (Some(file), false) => from_file(file, &self.parse.options()),
            (None, _) => {
                let flags = self.live.fetch(self.builder(None, context, Mode::Poll, None)?)?;
                Ok(Loaded::new("the live source".to_owned(), flags))
            }
        }
    }

    /// A client's settings for a file, which is watched, or else for the live source.
    pub(crate) fn builder(
        &self,
        file: Option<&Path>,
        context: &Context,
        mode: Mode,
        to_redis: Option<&str>,
    ) -> Result<ClientBuilder> {
        let source = self.source(file, context, mode, to_redis)?;
        self.live.builder(source.parse_options(self.parse.options()), to_redis)
    }

    /// The file, or else the live source. It has yet to get the options for parsing.
    pub(crate) fn source(
        &self,
        file: Option<&Path>,
        context: &Context,
        mode: Mode,
        to_redis: Option<&str>,
    ) -> Result<Source> {
        self.check_wait(file, to_redis)?;
        match file {
            Some(_) if self.live.is_given() => bail!("give a file or a live source, not both"),
            Some(file) => Ok(Source::file(file)),
            None => self.live.source(self.parse.format, context, mode),
        }
    }

    /// Whether `other` has the same live source, and reads its flags in the same way.
    pub(crate) fn reads_as(&self, other: &Self) -> bool {
        let parse = ParseArgs { overrides: other.parse.overrides.clone(), ..self.parse.clone() };
        self.live.has_source_of(&other.live) && parse == other.parse
    }

    /// Whether the flags come from a vendor's server, and not from a file or Redis.
    pub(crate) fn is_vendor(&self, file: Option<&Path>) -> bool {
        file.is_none() && self.live.from_redis.is_none()
    }

    /// The keys with which the vendor's own SDKs get these flags.
    pub(crate) fn keys_of_sdks(&self) -> Vec<String> {
        self.live.keys_of_sdks(self.parse.format)
    }

    pub(crate) fn poll_interval(&self, file: Option<&Path>) -> Duration {
        match file {
            Some(_) => Duration::from_secs(1),
            None => self.live.poll_interval(self.parse.format),
        }
    }

    pub(crate) fn check_serves_anyone(&self, wanted: &str) -> Result<()> {
        self.live.check_serves_anyone(self.parse.format, wanted)
    }
}

/// Flags, with the name that messages give them.
pub(crate) struct Loaded {
    pub(crate) name: String,
    pub(crate) flags: Arc<FlagSet>,
    pub(crate) inputs: Inputs,
}

pub(crate) fn from_file(path: &Path, options: &ParseOptions) -> Result<Loaded> {
    let name = super::name(path);
    // One byte past the limit is enough for the parser to refuse.
    let mut reader = super::open(path)?.take(limits::DOCUMENT_BYTES as u64 + 1);
    let mut document = Vec::new();
    reader.read_to_end(&mut document).with_context(|| name.clone())?;
    match options.clone().lenient(true).parse(&document) {
        Ok(flags) => Ok(Loaded::new(name, flags.into())),
        Err(error) if error.kind() == ParseErrorKind::MissingKey => {
            bail!("{name}: {error}; pass --decryption-key or set FLAGCTL_DECRYPTION_KEY")
        }
        Err(error) => bail!("{name}: {error}"),
    }
}

fn warn_of_limit(key: &str) {
    // The two files of a `diff` can have the same flag.
    static WARNED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if WARNED.lock().is_ok_and(|mut warned| !warned.insert(key.to_owned())) {
        return;
    }
    let warning = format_args!(
        "a pattern of the flag {key:?} passed its limit on work, so its result is unknown: neither it nor its negation matches"
    );
    output::complain("warning", warning);
}

impl Loaded {
    fn new(name: String, flags: Arc<FlagSet>) -> Self {
        Self { name, flags, inputs: Inputs::new().time(SystemTime::now()).on_limit(warn_of_limit) }
    }

    pub(crate) fn evaluate<'a>(&'a self, key: &str, context: &'a Context) -> Evaluation<'a> {
        self.flags.evaluate_with(key, context, &self.inputs, None)
    }

    /// `file:line`, as editors read it.
    pub(crate) fn place(&self, diagnostic: &Diagnostic) -> String {
        diagnostic.line.map_or_else(|| self.name.clone(), |line| format!("{}:{line}", self.name))
    }

    pub(crate) fn warn_of(&self, finding: &Diagnostic) {
        output::complain("warning", format_args!("{}: {finding}", self.place(finding)));
    }

    pub(crate) fn warn_of_errors(&self) {
        let mut errors = self.flags.diagnostics();
        errors.retain(|diagnostic| diagnostic.severity == Severity::Error);
        for error in errors.iter().take(ERRORS_SHOWN) {
            self.warn_of(error);
        }
        if let Some(more @ 1..) = errors.len().checked_sub(ERRORS_SHOWN) {
            output::complain("warning", format_args!("{}: and {more} more", self.name));
        }
    }

    /// The named flags once each, with a warning for any that is unknown; or else all flags.
    pub(crate) fn select<'a>(&'a self, named: &'a [String]) -> Vec<&'a str> {
        if named.is_empty() {
            return self.flags.flags().map(|flag| flag.key()).collect();
        }
        let mut seen = HashSet::new();
        let keys: Vec<_> =
            named.iter().map(String::as_str).filter(|key| seen.insert(*key)).collect();
        for unknown in keys.iter().filter_map(|key| self.require(key).err()) {
            output::complain("warning", unknown);
        }
        keys
    }

    /// Fails if there is no such flag, and suggests the nearest.
    pub(crate) fn require(&self, key: &str) -> Result<()> {
        if self.flags.flag(key).is_some() {
            return Ok(());
        }
        let wanted = key.to_lowercase();
        let scored = self
            .flags
            .flags()
            .map(|flag| (strsim::jaro_winkler(&wanted, &flag.key().to_lowercase()), flag.key()));
        match scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(score, _)| *score > 0.7) {
            Some((_, near)) => bail!("{} has no flag {key:?}; did you mean {near:?}?", self.name),
            None => bail!("{} has no flag {key:?}", self.name),
        }
    }
}
