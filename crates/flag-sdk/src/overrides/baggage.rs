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

/// `others` with `overrides` as its `fhub` member, less any that would pass the size limit.
#[cfg(feature = "baggage")]
pub(crate) fn header(
    overrides: &std::collections::BTreeMap<String, Option<String>>,
    others: &str,
) -> Option<String> {
    use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
    let is_kept = |it: &&str| {
        !it.is_empty()
            && !it.contains(char::is_control)
            && it.split('=').next().map(str::trim) != Some("fhub")
    };
    let mut members: Vec<_> =
        others.split(',').map(str::trim).filter(is_kept).map(str::to_owned).collect();
    let mut size = others.len() + ",fhub=".len();
    let pairs = overrides.iter().map(|(key, text)| {
        encode(&format!("{key}={}", encode(text.as_deref().unwrap_or_default())))
    });
    let fitting = pairs.take_while(|pair| {
        size += pair.len() + "%2C".len();
        size <= MAX_BYTES
    });
    let pairs: Vec<_> = fitting.collect();
    members.extend((!pairs.is_empty()).then(|| format!("fhub={}", pairs.join("%2C"))));
    (!members.is_empty()).then(|| members.join(","))
}
