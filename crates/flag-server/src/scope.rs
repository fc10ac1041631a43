//! Which flags exist for a token.

#[derive(Clone, PartialEq)]
pub(crate) enum Scope {
    All,
    /// Those whose keys match one of these patterns, in which `*` stands for any text.
    Matching(Vec<String>),
}

impl Scope {
    #[inline]
    pub(crate) fn has(&self, key: &str) -> bool {
        match self {
            Self::All => true,
            Self::Matching(patterns) => patterns.iter().any(|pattern| matches(pattern, key)),
        }
    }
}

fn matches(pattern: &str, key: &str) -> bool {
    let Some((start, after_start)) = pattern.split_once('*') else { return pattern == key };
    let (middle, end) = after_start.rsplit_once('*').unwrap_or(("", after_start));
    let Some(mut rest) = key.strip_prefix(start).and_then(|rest| rest.strip_suffix(end)) else {
        return false;
    };
    for part in middle.split('*') {
        let Some((_, after)) = rest.split_once(part) else { return false };
        rest = after;
    }
    true
}
