//! Where some settings are written, for errors to name.

use anyhow::{Error, Result, anyhow};

use crate::output::with_causes;

/// A table of a configuration file. The default is the command line, whose errors need no place.
#[derive(Default)]
pub(super) struct Place(Option<Table>);

struct Table {
    file: String,
    line: usize,
    /// Such as `in the environment "staging", `.
    introduction: String,
    members: Vec<Member>,
}

/// A member of the table, as the option that it stands for.
pub(super) struct Member {
    pub(super) option: String,
    pub(super) line: usize,
    pub(super) values: Vec<String>,
    pub(super) is_path: bool,
}

impl Place {
    pub(super) fn table(
        file: &str,
        line: usize,
        environment: Option<&str>,
        members: Vec<Member>,
    ) -> Self {
        let introduction = environment.map(|name| format!("in the environment {name:?}, "));
        let (file, introduction) = (file.to_owned(), introduction.unwrap_or_default());
        Self(Some(Table { file, line, introduction, members }))
    }

    /// Advice on an environment variable that only the command line reads.
    pub(super) fn or_variable(&self, name: &str) -> String {
        if self.0.is_none() { format!(" or set {name}") } else { String::new() }
    }

    /// Puts the error at the first member whose option or path it speaks of, or else at the table.
    pub(super) fn explain(&self, error: Error) -> Error {
        let Some(table) = &self.0 else { return error };
        let text = with_causes(&error);
        let mut options = words(&text).filter_map(|word| word.strip_prefix("--"));
        let by_option =
            options.find_map(|option| table.members.iter().find(|it| it.option == option));
        let has_path =
            |it: &&Member| it.is_path && it.values.iter().any(|path| text.contains(path));
        table.error(table.members.iter().find(has_path).or(by_option), &text)
    }

    /// The result of work on these settings, with any error [explained](Self::explain).
    pub(super) fn of<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.explain(error))
    }

    /// Puts the error at the last member that has `value`.
    pub(super) fn explain_at(&self, value: &str, error: Error) -> Error {
        let Some(table) = &self.0 else { return error };
        let member = table.members.iter().rfind(|it| it.values.iter().any(|it| it.trim() == value));
        table.error(member, &with_causes(&error))
    }
}

impl Table {
    fn error(&self, member: Option<&Member>, text: &str) -> Error {
        let line = member.map_or(self.line, |member| member.line);
        let spell = |word: &str| match word.strip_prefix("--") {
            Some(option) => option.replace('-', "_"),
            None => word.to_owned(),
        };
        let text: String = words(text).map(spell).collect();
        anyhow!("{}: line {line}: {}{text}", self.file, self.introduction)
    }
}

/// The text in pieces, of which each is a word, with any hyphens, or is what stands between two.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |character: char| character.is_alphanumeric() || character == '-';
    let mut rest = text;
    std::iter::from_fn(move || {
        let kind = is_in_word(rest.chars().next()?);
        let end = rest.find(|character| is_in_word(character) != kind).unwrap_or(rest.len());
        let (piece, after) = rest.split_at(end);
        rest = after;
        Some(piece)
    })
}
