//! Rust names for any keys.

use std::collections::{HashMap, HashSet};

/// Rust's keywords, and the names that `Flags` has of its own.
const TAKEN: &str = "abstract as async await become box break const continue crate do dyn else enum \
    extern false final fn for gen if impl in let loop macro match mod move mut override priv pub ref \
    return self static struct super trait true try type typeof unsafe unsized use virtual where while \
    yield new clone user_flags";
/// Every type has these methods, which take `self` and so win over one of ours.
const HIDDEN: [&str; 2] = ["into", "try_into"];
const LONGEST: usize = 80;

/// A method's name for each key. In capitals it is the constant's name.
///
/// Keys that would share a name get a hash of the key after it, which does not depend on the other
/// flags. A key that is that very name keeps it.
pub(super) fn method_names(keys: &[&str]) -> Vec<String> {
    let wanted: Vec<_> = keys.iter().map(|key| plain_name(key)).collect();
    let mut claims = HashMap::<&str, usize>::new();
    for name in &wanted {
        *claims.entry(name).or_default() += 1;
    }
    let mut used: HashSet<_> = wanted.iter().cloned().collect();
    let mut names = Vec::new();
    for (key, name) in keys.iter().zip(&wanted) {
        if claims.get(name.as_str()) == Some(&1) || name == key {
            names.push(name.clone());
            continue;
        }
        let mut name = format!("{}_{}", name.trim_end_matches('_'), hash(key));
        while !used.insert(name.clone()) {
            name.push('x');
        }
        names.push(name);
    }
    names
}

/// The name to use instead, if a method of this name could not be called as `flags.name()`.
pub(super) fn unhidden(name: &str) -> Option<String> {
    HIDDEN.contains(&name).then(|| format!("{name}_"))
}

/// Names are ASCII, since Rust warns of letters that look like others.
fn plain_name(key: &str) -> String {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for letter in key.chars().take(LONGEST) {
        if letter.is_ascii_uppercase()
            && (previous.is_ascii_lowercase() || previous.is_ascii_digit())
        {
            spaced.push(' ');
        }
        spaced.push(if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
        previous = letter;
    }
    let mut words: Vec<_> = spaced.split_whitespace().map(str::to_owned).collect();
    if words.first().is_none_or(|word| word.starts_with(|it: char| it.is_ascii_digit())) {
        words.insert(0, "flag".to_owned());
    }
    if !key.is_ascii() || key.len() > LONGEST {
        words.push(hash(key));
    }
    let name = words.join("_");
    if TAKEN.split(' ').any(|taken| taken == name) { name + "_" } else { name }
}

/// Users' code calls these names, so this FNV-1a must stay as it is.
fn hash(key: &str) -> String {
    let step = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("{:06x}", key.bytes().fold(0x811c_9dc5, step) >> 8)
}
