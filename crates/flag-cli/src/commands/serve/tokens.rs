//! The tokens of the server's callers.

use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use flag_sdk::flag_core::decode_text;

#[derive(Args)]
pub(super) struct TokenArgs {
    /// Ask for this token, as a bearer token or as X-API-Key. Repeat it to accept several
    #[arg(long, env = "FLAGCTL_TOKEN", hide_env_values = true)]
    token: Vec<String>,
    /// Also accept the tokens in this file, one on each line. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl TokenArgs {
    pub(super) fn are_given(&self) -> bool {
        !self.token.is_empty() || self.token_file.is_some()
    }

    pub(super) fn read(&self) -> Result<Vec<String>> {
        let mut tokens = self.token.clone();
        for token in &tokens {
            check("--token", token)?;
        }
        let Some(path) = &self.token_file else { return Ok(tokens) };
        let name = path.display();
        let bytes = std::fs::read(path).with_context(|| name.to_string())?;
        let text = decode_text(&bytes).ok().with_context(|| format!("{name}: it is not text"))?;
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if !line.is_empty() {
                check(&format!("{name}: line {number}: a token"), line)?;
                tokens.push(line.to_owned());
            }
        }
        // An empty file is more likely one that is being written than a wish to lock everyone out.
        ensure!(!tokens.is_empty(), "{name}: it has no token");
        Ok(tokens)
    }
}

/// This is not left to clap, which would print the token.
pub(super) fn check(what: &str, token: &str) -> Result<()> {
    let fits = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(fits, "{what} must be ASCII with no spaces, and not empty");
    Ok(())
}
