//! The file of `--config`. Its members are turned into options, and read as those are.

use std::path::Path;

use anyhow::{Context as _, Error, Result, anyhow, bail, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint};
use flag_sdk::flag_core::decode_text;
use flag_sdk::{Context, Value};
use serde_json::{Map, Number};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::options::{EnvironmentArgs, ServerArgs};
use super::place::{Member, Place};
use super::plan::{Description, Plan};
use super::tokens::{self, ListedToken};

/// The members that can also be given as `NAME_env`, which names an environment variable.
const SECRETS: [&str; 11] = [
    "key",
    "relay_key",
    "token",
    "page_token",
    "decryption_key",
    "url",
    "from_redis",
    "to_redis",
    "sticky",
    "header",
    "stream_header",
];

/// Reads the file. The server's own options on `command_line` win over its members.
pub(super) fn read(path: &Path, command_line: &ArgMatches) -> Result<Plan> {
    if let Some(option) =
        options_of::<EnvironmentArgs>().get_arguments().find(|it| is_given(it, command_line))
    {
        let name = option.get_long().map_or("a flag file".to_owned(), |long| format!("--{long}"));
        bail!("{name} cannot be used with --config; put it in one of the file's environments");
    }
    let name = path.display().to_string();
    let bytes = std::fs::read(path).with_context(|| name.clone())?;
    let text = decode_text(&bytes).with_context(|| name.clone())?;
    File { name, folder: path.parent().unwrap_or(Path::new("")), text: &text }.plan(command_line)
}

fn options_of<T: Args>() -> Command {
    let mut command =
        T::augment_args(Command::new("").no_binary_name(true).disable_help_flag(true));
    command.build();
    command
}

fn is_given(option: &Arg, command_line: &ArgMatches) -> bool {
    command_line.value_source(option.get_id().as_str()) == Some(ValueSource::CommandLine)
}

struct File<'a> {
    name: String,
    /// Its paths start here.
    folder: &'a Path,
    text: &'a str,
}

/// A member of a table, as it is written.
struct Entry<'t> {
    name: &'t str,
    line: usize,
    value: &'t DeValue<'t>,
}

impl File<'_> {
    fn plan(&self, command_line: &ArgMatches) -> Result<Plan> {
        // The parser's own display quotes the line, which can hold a secret.
        let root = DeTable::parse(self.text).map_err(|error| {
            self.error(self.line_at(error.span().unwrap_or_default().start), error.message())
        })?;
        let options = options_of::<ServerArgs>();
        let given: Vec<_> =
            options.get_arguments().filter(|it| is_given(it, command_line)).collect();
        let (mut members, mut environments) = (Vec::new(), Vec::new());
        for entry in self.entries(root.get_ref()) {
            let name = secret_named_by(entry.name).unwrap_or(entry.name);
            if entry.name == "environments" {
                for environment in self.entries_in(&entry)? {
                    environments.push(self.environment(&environment)?);
                }
            } else if given.iter().all(|option| option.get_id() != name) {
                self.add_member(&mut members, &entry, &options)?;
            }
        }
        if environments.is_empty() {
            return Err(self.error(1, "there is no environment; add a table [environments.NAME]"));
        }

        let mut words = Vec::from_iter(members.iter().flat_map(|it| words_of(it, &options)));
        for option in given {
            let values = command_line.get_raw(option.get_id().as_str()).into_iter().flatten();
            words.extend(values.map(|value| word(option, &value.to_string_lossy())));
        }
        let place = Place::table(&self.name, 1, None, members);
        let server = place.of(parse(options, words))?;
        Ok(Plan { server, place, environments })
    }

    fn environment(&self, table: &Entry<'_>) -> Result<Description> {
        // A variable such as FLAGCTL_TOKEN would otherwise apply to every environment.
        let options = options_of::<EnvironmentArgs>().mut_args(|option| option.env(None));
        let (mut members, mut attributes, mut listed) = (Vec::new(), Context::default(), None);
        for entry in self.entries_in(table)? {
            match entry.name {
                "attributes" => attributes = self.object(&entry)?.into(),
                "tokens" => listed = Some(self.tokens(&entry)?),
                _ => self.add_member(&mut members, &entry, &options)?,
            }
        }
        let mut words = Vec::from_iter(members.iter().flat_map(|it| words_of(it, &options)));
        // The flag file comes last, after the word that ends the options.
        if let Some(file) = members.iter().find(|member| member.option == "file") {
            words.extend(["--".to_owned()].into_iter().chain(file.values.clone()));
        }
        for token in listed.iter().flatten() {
            let (option, values) = ("token".to_owned(), vec![token.text.clone()]);
            members.push(Member { option, line: token.line, values, is_path: false });
        }
        let place = Place::table(&self.name, table.line, Some(table.name), members);
        let mut args: EnvironmentArgs = place.of(parse(options, words))?;
        args.tokens.listed = listed;
        args.client.source.live.ignores_key_variable = true;
        args.client.exposures.keep_only_identifiers_by_default();
        Ok(Description { name: Some(table.name.to_owned()), args, attributes, place })
    }

    fn add_member(
        &self,
        members: &mut Vec<Member>,
        entry: &Entry<'_>,
        options: &Command,
    ) -> Result<()> {
        let name = secret_named_by(entry.name).unwrap_or(entry.name);
        let Some(option) = options.get_arguments().find(|option| option.get_id() == name) else {
            return Err(self.error(entry.line, unknown(entry.name, name, options)));
        };
        if members.iter().any(|member| member.option == long_name(option)) {
            return Err(self.error(entry.line, format!("give {name} or {name}_env, not both")));
        }
        let mut values =
            values_for(option, entry).map_err(|error| self.error(entry.line, error))?;
        let is_path = option.get_value_hint() == ValueHint::AnyPath;
        if is_path {
            values =
                values.iter().map(|path| self.folder.join(path).display().to_string()).collect();
        }
        members.push(Member { option: long_name(option), line: entry.line, values, is_path });
        Ok(())
    }

    fn tokens(&self, entry: &Entry<'_>) -> Result<Vec<ListedToken>> {
        const EXPECTED: &str = r#"expected a list such as [{ token = "…", flags = ["web-*"] }]"#;
        let items = entry.value.as_array().ok_or_else(|| self.error(entry.line, EXPECTED))?;
        let mut listed = Vec::<ListedToken>::new();
        for item in items {
            let line = self.line_at(item.span().start);
            let table = item.get_ref().as_table().ok_or_else(|| self.error(line, EXPECTED))?;
            let token = self.token(line, table)?;
            if listed.iter().any(|earlier| earlier.text == token.text) {
                return Err(self.error(token.line, "this token is in the list already"));
            }
            listed.push(token);
        }
        Ok(listed)
    }

    fn token(&self, line: usize, table: &DeTable<'_>) -> Result<ListedToken> {
        let (mut found, mut flags) = (Vec::new(), None);
        for entry in self.entries(table) {
            let at_entry = |error| self.error(entry.line, error);
            match entry.name {
                "token" | "token_env" => {
                    let text = text_of(entry.name, entry.value).map_err(at_entry)?;
                    tokens::check("a token", &text).map_err(at_entry)?;
                    found.push((text, entry.line));
                }
                "flags" => flags = Some(texts_of(&entry).map_err(at_entry)?),
                other => {
                    return Err(at_entry(anyhow!(
                        "{other:?} is not known; a token has token or token_env, and flags"
                    )));
                }
            }
        }
        match <[_; 1]>::try_from(found) {
            Ok([(text, line)]) => Ok(ListedToken { text, flags, line }),
            Err(_) => Err(self.error(line, "a token needs either token or token_env")),
        }
    }

    fn object(&self, table: &Entry<'_>) -> Result<Map<String, Value>> {
        let member = |entry: &Entry<'_>| Ok((entry.name.to_owned(), self.json(entry)?));
        self.entries_in(table)?.iter().map(member).collect()
    }

    fn json(&self, entry: &Entry<'_>) -> Result<Value> {
        let out_of_range = || self.error(entry.line, format!("{:?} is out of range", entry.name));
        Ok(match entry.value {
            DeValue::String(text) => Value::from(&**text),
            DeValue::Boolean(value) => Value::from(*value),
            DeValue::Datetime(time) => Value::from(time.to_string()),
            DeValue::Integer(_) | DeValue::Float(_) => {
                number(entry.value).ok_or_else(out_of_range)?.into()
            }
            DeValue::Table(_) => self.object(entry)?.into(),
            DeValue::Array(items) => {
                let item =
                    |it: &Spanned<DeValue<'_>>| self.json(&Entry { value: it.get_ref(), ..*entry });
                items.iter().map(item).collect::<Result<_>>()?
            }
        })
    }

    /// In the order in which they are written.
    fn entries<'t>(&self, table: &'t DeTable<'t>) -> Vec<Entry<'t>> {
        let mut entries = Vec::new();
        for (name, value) in table {
            let line = self.line_at(name.span().start);
            entries.push(Entry { name: name.get_ref(), line, value: value.get_ref() });
        }
        entries.sort_by_key(|entry| entry.line);
        entries
    }

    fn entries_in<'t>(&self, entry: &Entry<'t>) -> Result<Vec<Entry<'t>>> {
        match entry.value.as_table() {
            Some(table) => Ok(self.entries(table)),
            None => Err(self.error(entry.line, format!("{:?} must be a table", entry.name))),
        }
    }

    fn line_at(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    fn error(&self, line: usize, message: impl std::fmt::Display) -> Error {
        anyhow!("{}: line {line}: {message}", self.name)
    }
}

/// The secret for which the member `name` names an environment variable, if it does.
fn secret_named_by(name: &str) -> Option<&str> {
    name.strip_suffix("_env").filter(|secret| SECRETS.contains(secret))
}

fn long_name(option: &Arg) -> String {
    option.get_id().as_str().replace('_', "-")
}

/// Why the member that is written as `written` and stands for `name` is refused.
fn unknown(written: &str, name: &str, options: &Command) -> String {
    let has_it = |options: Command| options.get_arguments().any(|option| option.get_id() == name);
    if has_it(options_of::<ServerArgs>()) {
        return format!("{written} is for the whole server, so it belongs before the first table");
    }
    if has_it(options_of::<EnvironmentArgs>()) || ["tokens", "attributes"].contains(&name) {
        return format!("{written} belongs in a table [environments.NAME]");
    }
    let known = options.get_arguments().map(|option| option.get_id().as_str());
    let scored = known
        .chain(["environments", "tokens", "attributes"])
        .map(|it| (strsim::jaro_winkler(name, it), it));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(score, _)| *score > 0.85) {
        Some((_, near)) => format!("{written:?} is not known; did you mean {near}?"),
        None => format!("{written:?} is not known"),
    }
}

/// What the member gives the option. A switch that is off gives nothing.
fn values_for(option: &Arg, entry: &Entry<'_>) -> Result<Vec<String>> {
    match option.get_action() {
        ArgAction::SetTrue => {
            let is_on = entry
                .value
                .as_bool()
                .with_context(|| format!("{} must be true or false", entry.name))?;
            Ok(Vec::from_iter(is_on.then(String::new)))
        }
        // An empty list is a setting too, where one option holds the whole list.
        ArgAction::Append if option.get_value_delimiter().is_some() => {
            Ok(vec![texts_of(entry)?.join(",")])
        }
        ArgAction::Append => {
            let texts = texts_of(entry)?;
            ensure!(
                entry.name != "token" || !texts.is_empty(),
                "token is empty; to admit nobody, write `tokens = []`"
            );
            Ok(texts)
        }
        _ => Ok(vec![text_of(entry.name, entry.value)?]),
    }
}

/// A list of texts, or one.
fn texts_of(entry: &Entry<'_>) -> Result<Vec<String>> {
    match entry.value.as_array() {
        Some(items) => items.iter().map(|item| text_of(entry.name, item.get_ref())).collect(),
        None => Ok(vec![text_of(entry.name, entry.value)?]),
    }
}

fn text_of(name: &str, value: &DeValue<'_>) -> Result<String> {
    let text = value.as_str().map(str::to_owned).or_else(|| Some(number(value)?.to_string()));
    let text = text.with_context(|| {
        format!("{name} must be text or a number, not this {}", value.type_str())
    })?;
    if secret_named_by(name).is_none() {
        return Ok(text);
    }
    std::env::var(&text).ok().filter(|secret| !secret.is_empty()).with_context(|| {
        // Anything else can be the secret itself, in the wrong member.
        let is_a_name =
            text.bytes().all(|it| it.is_ascii_uppercase() || it.is_ascii_digit() || it == b'_');
        let variable = if is_a_name { format!(" {text}") } else { String::new() };
        format!("the environment variable{variable} that {name} names is not set")
    })
}

fn number(value: &DeValue<'_>) -> Option<Number> {
    match value {
        DeValue::Integer(it) => i64::from_str_radix(it.as_str(), it.radix()).ok().map(Number::from),
        _ => Number::from_f64(value.as_float()?.as_str().parse().ok()?),
    }
}

/// The member as words of a command line. The flag file, which is no option, gives none.
fn words_of(member: &Member, options: &Command) -> Vec<String> {
    let option = options.get_arguments().find(|option| option.get_long() == Some(&member.option));
    let Some(option) = option else { return Vec::new() };
    member.values.iter().map(|value| word(option, value)).collect()
}

fn word(option: &Arg, value: &str) -> String {
    let name = long_name(option);
    if option.get_action().takes_values() {
        format!("--{name}={value}")
    } else {
        format!("--{name}")
    }
}

fn parse<T: FromArgMatches>(options: Command, words: Vec<String>) -> Result<T> {
    let parsed = options.try_get_matches_from(words).and_then(|it| T::from_arg_matches(&it));
    parsed.map_err(|error| {
        // The paragraphs after the first are about the command line.
        let text = error.render().to_string();
        let lines = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
        anyhow!("{}", Vec::from_iter(lines.map(str::trim)).join(" "))
    })
}
