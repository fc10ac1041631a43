//! The vendors' operators in plain words.

use serde_json::Value;

/// The most characters of a value that a rule's outcome shows.
const SHOWN: usize = 80;

/// Such as `plan is one of pro, team`.
pub(crate) fn sentence(attribute: &str, operator: &str, operand: &Value) -> String {
    format!("{attribute} {}", predicate(operator, operand))
}

fn predicate(operator: &str, operand: &Value) -> String {
    let several = operand.as_array().is_some_and(|items| items.len() != 1);
    let verb = match operator {
        "is" | "$eq" if operand.is_array() => return format!("is the list {operand}"),
        "$exists" if crate::matching::js::truthy(operand) => return "is set".into(),
        "$exists" => return "is not set".into(),
        "is_empty" => return "is empty".into(),
        "is_not_empty" => return "is not empty".into(),
        "$not" => return format!("is not such that it {}", nested(operand)),
        "$size" => return format!("has a length that {}", nested(operand)),
        "$elemMatch" => return format!("has an item that {}", nested(operand)),
        "$in" | "EQUALS" | "is_one_of" | "matches" if several => "is one of",
        "$nin" | "NOT_EQUALS" | "is_not_one_of" if several => "is none of",
        "is" | "$eq" | "$in" | "EQUALS" | "is_one_of" | "matches" => "is",
        "$ne" | "$nin" | "NOT_EQUALS" | "is_not_one_of" => "is not",
        "$ini" => "is, in any case, one of",
        "$nini" => "is, in any case, none of",
        "$lt" | "LESS" | "lt" => "is less than",
        "$lte" | "LESS_EQUALS" | "lte" => "is at most",
        "$gt" | "GREATER" | "gt" => "is more than",
        "$gte" | "GREATER_EQUALS" | "gte" => "is at least",
        "$veq" | "semver_eq" => "is the version",
        "$vne" => "is not the version",
        "$vlt" | "semver_lt" => "is older than",
        "$vgt" | "semver_gt" => "is newer than",
        "$vlte" | "semver_lte" => return format!("is {} or older", list(operand)),
        "$vgte" | "semver_gte" => return format!("is {} or newer", list(operand)),
        "before" => "is before",
        "after" => "is after",
        "$regex" | "REGEX" | "matches_regex" => return format!("matches {}", patterns(operand)),
        "$regexi" => return format!("matches, in any case, {}", patterns(operand)),
        "STARTS_WITH" | "starts_with" => "starts with",
        "ENDS_WITH" | "ends_with" => "ends with",
        "INCLUDES" | "contains" => "contains",
        "EXCLUDES" | "does_not_contain" => "does not contain",
        "$all" => "has all of",
        "$alli" => "has, in any case, all of",
        "$inGroup" => "is in the group",
        "$notInGroup" => "is not in the group",
        "$type" => "has the type",
        unknown => unknown,
    };
    let or_one = if several && !verb.ends_with(" of") { " one of" } else { "" };
    format!("{verb}{or_one} {}", list(operand))
}

/// The operand of GrowthBook's operators that take further tests.
fn nested(operand: &Value) -> String {
    let Some(tests) = operand.as_object().filter(|tests| !tests.is_empty()) else {
        return predicate("is", operand);
    };
    let test = |(name, operand): (&String, &Value)| match name.as_str() {
        "$or" | "$and" | "$nor" => {
            let parts: Vec<_> = operand.as_array().into_iter().flatten().map(nested).collect();
            let which = [("$or", "any"), ("$and", "all")].into_iter().find(|it| it.0 == name);
            format!("meets {} of ({})", which.map_or("none", |it| it.1), parts.join("; "))
        }
        _ if name.starts_with('$') => predicate(name, operand),
        _ => format!("has a {name} that {}", nested(operand)),
    };
    tests.iter().map(test).collect::<Vec<_>>().join(" and ")
}

/// Quotes would double their backslashes.
fn patterns(operand: &Value) -> String {
    let all = operand.as_array().map_or(std::slice::from_ref(operand), Vec::as_slice);
    let pattern = |it| format!("the pattern /{}/", crate::matching::js::text(it));
    all.iter().map(pattern).collect::<Vec<_>>().join(" or ")
}

pub(crate) fn list(operand: &Value) -> String {
    match operand {
        Value::Array(items) if items.is_empty() => "an empty list".into(),
        Value::Array(items) => items.iter().map(item).collect::<Vec<_>>().join(", "),
        other => item(other),
    }
}

/// Text goes without quotes, unless it could then be taken for something else.
fn item(value: &Value) -> String {
    let is_plain = |text: &str| {
        !text.is_empty()
            && text.trim() == text
            && !text.contains(|it: char| it == ',' || it.is_control())
            && serde_json::from_str::<Value>(text).is_err()
    };
    match value {
        Value::String(text) if is_plain(text) => text.clone(),
        other => other.to_string(),
    }
}

/// A flag's value, cut short if it is long.
pub(crate) fn value(value: &Value) -> String {
    let mut text = if value.is_null() { "no value".to_owned() } else { value.to_string() };
    if let Some((end, _)) = text.char_indices().nth(SHOWN) {
        text.replace_range(end.., "…");
    }
    text
}

/// A share of 1, such as `12.5%`.
pub(crate) fn percent(share: f64) -> String {
    format!("{}%", (share * 1e6).round() / 1e4 + 0.0)
}
