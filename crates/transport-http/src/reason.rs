//! A server's own words for a refusal, made safe to show.

use flag_repo::Error;
use serde_json::Value;

const LONGEST: usize = 200;
/// A shorter part of a key would hide ordinary words.
const SHORTEST_PART: usize = 6;

/// Texts that must not appear in an error, the longest first.
pub(crate) struct Secrets(Vec<String>);

impl Secrets {
    /// A server can repeat a key encoded, or only a part of it, so its parts count too.
    pub(crate) fn new<'a>(secrets: impl Iterator<Item = &'a String>) -> Self {
        let mut all = Vec::new();
        for secret in secrets.filter(|secret| !secret.is_empty()) {
            let parts = secret.split(|c: char| !c.is_alphanumeric() && !"-_.".contains(c));
            all.extend(parts.filter(|part| part.len() >= SHORTEST_PART).map(str::to_owned));
            all.push(secret.clone());
            all.push(url::form_urlencoded::byte_serialize(secret.as_bytes()).collect());
        }
        all.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self(all)
    }

    /// The error and its causes as one text, which holds no secret.
    pub(crate) fn without_keys(&self, error: &Error) -> Error {
        Error::new(error.kind(), self.hide(crate::with_causes(error)))
    }

    fn hide(&self, mut text: String) -> String {
        for secret in &self.0 {
            text = text.replace(secret, "***");
        }
        text
    }

    /// The reason in the start of a body, unless that is a page or says nothing.
    pub(crate) fn reason(&self, body: &[u8]) -> Option<String> {
        let text = std::str::from_utf8(body).ok()?.trim();
        let json: Option<Value> = serde_json::from_str(text).ok();
        let text = match &json {
            Some(json) => ["/error", "/error/message", "/message", "/detail", ""]
                .iter()
                .find_map(|member| json.pointer(member)?.as_str())?,
            None if text.starts_with(['<', '{', '[']) => return None,
            None => text,
        };
        // What does not print is left out before the search, since it could split a key.
        let prints = |c: &char| c.is_ascii_graphic() || c.escape_debug().len() == 1;
        let spaced = text.chars().map(|c| if c.is_whitespace() { ' ' } else { c });
        let text: String = spaced.filter(prints).collect();
        let mut text = self.hide(text);
        if let Some((end, _)) = text.char_indices().nth(LONGEST) {
            text.replace_range(end.., "…");
        }
        Some(text).filter(|text| !text.trim().is_empty())
    }
}
