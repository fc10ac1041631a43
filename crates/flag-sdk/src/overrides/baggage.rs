//! FeatureHub's overrides in a W3C `baggage` header.

use percent_encoding::percent_decode_str;

/// The size up to which the standard has a header passed on.
const MAX_BYTES: usize = 8192;

/// The keys and texts in the `fhub` member. A key with no text takes its flag's value away.
pub(crate) fn overrides(header: &str) -> Vec<(String, Option<String>)> {
    let decode = |text: &str| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
    let members = header.split(',').filter(|_| header.len() <= MAX_BYTES);
    let ours = members.filter_map(|member| {
        let (name, value) = member.split(';').next()?.split_once('=')?;
        (name.trim() == "fhub").then(|| decode(value.trim()))?
    });
    let pair = |pair: &str| {
        let (key, text) = pair.split_once('=').unwrap_or((pair, ""));
        let text = if text.is_empty() { None } else { Some(decode(&text.replace('+', " "))?) };
        Some((key.trim().to_owned(), text)).filter(|(key, _)| !key.is_empty())
    };
    ours.flat_map(|pairs| pairs.split(',').filter_map(pair).collect::<Vec<_>>()).collect()
}
