//! A context, from arguments.

use anyhow::{Context as _, Result, anyhow, bail};
use clap::Args;
use flag_sdk::flag_core::{Context, limits, parse_json};
use serde_json::{Map, Value};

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
            let pair = attribute.split_once('=').filter(|(name, _)| !name.is_empty());
            pair.context("expected NAME=VALUE")
                .and_then(|(name, text)| set(&mut context, name, value(text)))
                .with_context(|| format!("--attr {attribute}"))?;
        }
        Ok(context)
    }
}

pub(super) fn parse(json: &str) -> Result<Context> {
    let value = parse_json(json).map_err(|error| {
        let cause = error.message().trim_start_matches("invalid JSON: ");
        anyhow!("invalid JSON at column {}: {cause}", error.column().unwrap_or(1))
    })?;
    Ok(Context::try_from(value)?)
}

/// `text` as JSON if it reads as that, and else as text.
pub(super) fn value(text: &str) -> Value {
    match serde_json::from_str(text) {
        // A version such as 1.10, or a long id, would come back as another number.
        Ok(Value::Number(number)) if !is_exact(&number, text) => Value::from(text),
        parsed => parsed.unwrap_or_else(|_| Value::from(text)),
    }
}

pub(super) fn set(context: &mut Context, name: &str, value: Value) -> Result<()> {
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
