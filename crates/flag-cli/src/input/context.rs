//! Contexts, from arguments and from files.

use std::path::Path;

use anyhow::{Context as _, Result, anyhow, bail};
use clap::Args;
use flag_sdk::flag_core::{Context, limits};
use serde_json::{Map, Value};

use super::lines::Lines;

#[derive(Args)]
#[command(next_help_heading = "The user")]
pub(crate) struct ContextArgs {
    /// The user's attributes, as a JSON object
    #[arg(long, value_name = "JSON")]
    context: Option<String>,
    /// One attribute. The value is JSON if it reads as that, else text; a dotted name nests
    #[arg(long = "attr", value_name = "NAME=VALUE")]
    attributes: Vec<String>,
}

impl ContextArgs {
    pub(crate) fn build(&self) -> Result<Context> {
        let given = self.context.as_deref().map(parse).transpose().context("--context")?;
        let mut context = given.unwrap_or_default();
        for attribute in &self.attributes {
            set(&mut context, attribute).with_context(|| format!("--attr {attribute}"))?;
        }
        Ok(context)
    }
}

fn parse(json: &str) -> Result<Context> {
    let value: Value = serde_json::from_str(json).map_err(|error| {
        let text = error.to_string();
        match text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause) {
            "recursion limit exceeded" => {
                anyhow!("the context nests deeper than the limit of {} levels", limits::NESTING)
            }
            cause => anyhow!("invalid JSON at column {}: {cause}", error.column()),
        }
    })?;
    Ok(Context::try_from(value)?)
}

fn set(context: &mut Context, attribute: &str) -> Result<()> {
    let Some((name, text)) = attribute.split_once('=').filter(|(name, _)| !name.is_empty()) else {
        bail!("expected NAME=VALUE");
    };
    let value = match serde_json::from_str(text) {
        // A version such as 1.10, or a long id, would come back as another number.
        Ok(Value::Number(number)) if !is_exact(&number, text) => Value::from(text),
        parsed => parsed.unwrap_or_else(|_| Value::from(text)),
    };
    // GrowthBook and feat read a dot as nesting, the other two as part of the name. Serve both.
    if let Some((head, path)) = name.split_once('.') {
        if name.split('.').count() > limits::NESTING {
            bail!("the name nests deeper than the limit of {} levels", limits::NESTING);
        }
        let mut root = context.get(head).cloned().unwrap_or_else(|| Map::new().into());
        let slot = path.split('.').try_fold(&mut root, |parent, name| {
            Some(parent.as_object_mut()?.entry(name).or_insert_with(|| Map::new().into()))
        });
        *slot.context("part of that name already has a value that is not an object")? =
            value.clone();
        context.set(head, root);
    }
    context.set(name, value);
    Ok(())
}

/// Whether a JavaScript number holds `text` and prints it the same.
fn is_exact(number: &serde_json::Number, text: &str) -> bool {
    number.as_f64().is_some_and(|float| float.to_string() == text)
}

/// A file of contexts, read a line at a time.
pub(crate) struct Contexts {
    name: String,
    lines: Lines,
    base: Context,
}

impl Contexts {
    /// `base` holds the attributes that apply where a line has none of that name.
    pub(crate) fn open(path: &Path, base: Context) -> Result<Self> {
        let name = super::name(path);
        let lines = Lines::new(super::open(path)?).with_context(|| name.clone())?;
        Ok(Self { name, lines, base })
    }

    /// The next context and its line number.
    pub(crate) fn next(&mut self) -> Result<Option<(usize, Context)>> {
        let context =
            self.read().with_context(|| format!("{}: line {}", self.name, self.lines.number()))?;
        Ok(context.map(|context| (self.lines.number(), context)))
    }

    fn read(&mut self) -> Result<Option<Context>> {
        let Some(line) = self.lines.next_filled()? else { return Ok(None) };
        let mut context = parse(&line).context("expected one JSON object on each line")?;
        for (name, value) in self.base.iter() {
            if context.get(name).is_none() {
                context.set(name, value.clone());
            }
        }
        Ok(Some(context))
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn bytes_read(&self) -> u64 {
        self.lines.bytes_read
    }

    /// Whether the next context may have to be waited for, so that results should go out now.
    pub(crate) fn may_wait(&self) -> bool {
        !self.lines.has_filled_line()
    }
}
