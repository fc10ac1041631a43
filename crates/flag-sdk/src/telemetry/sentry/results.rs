//! The flags that were read, in order.

use serde_json::{Value, json};

/// Sentry shows this many.
const MOST: usize = 100;

/// Sentry copies a scope for each change, so this is one text. It has a line `1key` or `0key` for
/// each flag, and a line `@id` where the results go on in the list of a shared hub.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Results(pub(super) String);

impl Results {
    pub(super) fn add(&mut self, key: &str, result: bool) {
        self.add_line(&format!("{}{}", u8::from(result), key.replace('\n', " ")));
    }

    /// A list that is linked to could have another result, so only the lines after links count.
    pub(super) fn already_shows(&self, key: &str, result: bool) -> bool {
        let mut latest = self.0.rsplit_terminator('\n').take_while(|line| link(line).is_none());
        latest.any(|line| line.strip_prefix(if result { '1' } else { '0' }) == Some(key))
    }

    pub(super) fn add_all(&mut self, later: &Self) {
        later.lines().for_each(|line| self.add_line(line));
    }

    pub(super) fn add_link(&mut self, list: usize) {
        self.add_line(&format!("@{list}"));
    }

    pub(super) fn links_to(&self, list: usize) -> bool {
        self.lines().any(|line| link(line) == Some(list))
    }

    /// These results, with each link replaced by the list that `find` gives for it.
    pub(super) fn expand(&self, find: impl Fn(usize) -> Self) -> Self {
        let mut expanded = Self::default();
        for line in self.lines() {
            match link(line) {
                Some(list) => expanded.add_all(&find(list)),
                None => expanded.add_line(line),
            }
        }
        expanded
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// As Sentry's context has them.
    pub(super) fn to_json(&self) -> Value {
        let entry = |line: &str| json!({"flag": line.get(1..), "result": line.starts_with('1')});
        self.lines().map(entry).collect()
    }

    fn lines(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split_terminator('\n')
    }

    /// Puts `new` last, in place of an earlier line for the same flag.
    fn add_line(&mut self, new: &str) {
        let is_replaced = |line: &&str| {
            line.get(1..) == new.get(1..) && line.starts_with('@') == new.starts_with('@')
        };
        let others = self.lines().filter(|line| !is_replaced(line));
        let surplus = others.clone().count().saturating_sub(MOST - 1);
        let mut text = String::with_capacity(self.0.len() + new.len() + 1);
        for line in others.skip(surplus).chain([new]) {
            text.extend([line, "\n"]);
        }
        self.0 = text;
    }
}

fn link(line: &str) -> Option<usize> {
    line.strip_prefix('@')?.parse().ok()
}
