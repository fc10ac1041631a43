//! The tokens of the server's callers.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use flag_sdk::flag_core::decode_text;
use flag_server::Environment;

use crate::output::complain;

#[derive(Args, Clone)]
pub(super) struct TokenArgs {
    /// Ask for this token, as a bearer token or as X-API-Key. Repeat it to accept several
    #[arg(long, env = "FLAGCTL_TOKEN", hide_env_values = true)]
    token: Vec<String>,
    /// Also accept the tokens in this file, one on each line, with # before a comment. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// An environment's member `tokens`, which no option stands for.
    #[arg(skip)]
    pub(super) listed: Option<Vec<ListedToken>>,
}

#[derive(Clone)]
pub(super) struct ListedToken {
    pub(super) text: String,
    /// The patterns of the keys that it is limited to.
    pub(super) flags: Option<Vec<String>>,
    pub(super) line: usize,
}

impl TokenArgs {
    pub(super) fn are_given(&self) -> bool {
        !self.token.is_empty() || self.token_file.is_some() || self.listed.is_some()
    }

    /// Gives `None` if no token is to be asked for. `in_force` are the tokens until now.
    pub(super) fn read(&self, in_force: Option<&Tokens>) -> Result<Option<Tokens>> {
        if !self.are_given() {
            return Ok(None);
        }
        for token in &self.token {
            check("--token", token)?;
        }
        let mut tokens =
            Tokens { args: self.clone(), from_file: Vec::new(), has_explained_comments: false };
        if let Some(path) = &self.token_file {
            match in_force.filter(|earlier| earlier.args.token_file == self.token_file) {
                Some(earlier) => tokens.read_again(path, earlier)?,
                None => {
                    tokens.from_file = tokens.read_file(path)?.tokens;
                    ensure!(tokens.all().next().is_some(), "{}: it has no token", path.display());
                }
            }
        }
        let is_limited =
            |text: &String| tokens.listed().any(|it| it.flags.is_some() && it.text == *text);
        ensure!(
            !self.token.iter().chain(&tokens.from_file).any(is_limited),
            "a token that `tokens` limits to some flags is also given with no limit"
        );
        Ok(Some(tokens))
    }
}

/// The tokens that are in force.
pub(super) struct Tokens {
    args: TokenArgs,
    from_file: Vec<String>,
    has_explained_comments: bool,
}

#[derive(Default)]
struct TokenFile {
    tokens: Vec<String>,
    /// What follows each `#`.
    comments: Vec<String>,
}

impl TokenFile {
    fn has_commented_out(&self, token: &str) -> bool {
        let continues_word = |it: char| it.is_alphanumeric() || it == '-' || it == '_';
        let mut rests = self.comments.iter().filter_map(|comment| comment.strip_prefix(token));
        rests.any(|rest| !rest.starts_with(continues_word))
    }
}

impl Tokens {
    pub(super) fn all(&self) -> impl Iterator<Item = &String> {
        self.args.token.iter().chain(&self.from_file).chain(self.listed().map(|token| &token.text))
    }

    fn listed(&self) -> impl Iterator<Item = &ListedToken> {
        self.args.listed.iter().flatten()
    }

    pub(super) fn add_to(&self, environment: Environment) -> Environment {
        let mut environment = environment.tokens(self.args.token.iter().chain(&self.from_file));
        for ListedToken { text, flags, .. } in self.listed() {
            environment = match flags {
                Some(patterns) => environment.limited_token(text, patterns),
                None => environment.tokens([text]),
            };
        }
        environment
    }

    fn read_again(&mut self, path: &Path, earlier: &Self) -> Result<()> {
        self.has_explained_comments = earlier.has_explained_comments;
        let file = self.read_file(path)?;
        // A file that has lost all its tokens is more likely half written than meant to lock everyone
        // out. That is not so where somebody has put a `#` before a token.
        let has_lost_all = file.tokens.is_empty() && !earlier.from_file.is_empty();
        let is_commented_out = earlier.from_file.iter().any(|token| file.has_commented_out(token));
        ensure!(!has_lost_all || is_commented_out, "{}: it has no token", path.display());
        self.from_file = file.tokens;
        if self.all().next().is_none() {
            let problem = "no token is left, so every caller is refused";
            complain("warning", format_args!("{}: {problem}", path.display()));
        }
        Ok(())
    }

    fn read_file(&mut self, path: &Path) -> Result<TokenFile> {
        let name = path.display();
        let bytes = std::fs::read(path).with_context(|| name.to_string())?;
        // Tokens are ASCII, so a comment in another encoding is no reason to refuse the file.
        let text = decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes));
        let text = text.trim_start_matches('\u{feff}');
        let mut file = TokenFile::default();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            let line = line.trim();
            if line.starts_with('#') {
                file.comments.push(line.trim_start_matches(['#', ' ', '\t']).to_owned());
                // The line stays out of the log, since it can hold a token.
                if !std::mem::replace(&mut self.has_explained_comments, true) {
                    let rule = "a line that starts with # is a comment, and no token";
                    complain("warning", format_args!("{name}: line {number}: {rule}"));
                }
            } else if !line.is_empty() {
                check(&format!("{name}: line {number}: a token"), line)?;
                file.tokens.push(line.to_owned());
            }
        }
        Ok(file)
    }
}

/// This is not left to clap, which would print the token.
pub(super) fn check(what: &str, token: &str) -> Result<()> {
    let fits = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(fits, "{what} must be ASCII with no spaces, and not empty");
    Ok(())
}
