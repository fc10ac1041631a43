//! Patterns as people write them, beside the `regex` and `regress` crates.

use std::time::Instant;

use anyhow::{Result, ensure};
use conformance::workloads::patterns::rows;
use flag_sdk::{Context, FlagSet};
use serde_json::json;

use crate::report::{Targets, row, table};
use crate::timing::{Samples, over, rounds};

pub fn peers(targets: &mut Targets) -> Result<()> {
    table(
        "Patterns, in ns",
        &["Pattern and text", "flag-sdk", "`regex`", "`regress`", "First use, in µs"],
    );
    // Each peer's time includes one evaluation of ours with no pattern.
    let rule = json!({"condition": {"text": "none"}, "force": true});
    let frame = FlagSet::parse(json!({"f": {"rules": [rule]}}).to_string().as_bytes())?;
    let (mut to_regex, mut to_regress, mut first_uses) = (Vec::new(), Vec::new(), Vec::new());
    for it in rows() {
        let users: Vec<_> =
            it.texts.iter().map(|text| (Context::default().with("text", &**text), text)).collect();
        let first_use = |_| {
            let flags = FlagSet::parse(it.document().as_bytes())?;
            let start = Instant::now();
            flags.evaluate("f", &users[0].0);
            anyhow::Ok(start.elapsed().as_secs_f64() * 1e6)
        };
        let first_use = Samples((0..5).map(first_use).collect::<Result<_>>()?);
        let flags = FlagSet::parse(it.document().as_bytes())?;
        let regex =
            regex::RegexBuilder::new(&it.source).case_insensitive(it.ignore_case).build()?;
        let regress =
            regress::Regex::with_flags(&it.source, if it.ignore_case { "i" } else { "" })?;
        for (user, text) in &users {
            ensure!(
                flags.evaluate("f", user).is_on() == regex.is_match(text),
                "{}: {text}",
                it.name
            );
        }
        let times @ [ours, regex, regress] = &rounds([
            over(&users, |(user, _)| flags.evaluate("f", user).is_on()),
            over(&users, |(user, text)| frame.evaluate("f", user).is_on() | regex.is_match(text)),
            over(&users[..32], |(user, text)| {
                frame.evaluate("f", user).is_on() | regress.find(text).is_some()
            }),
        ]);
        row(it.name, times.iter().chain([&first_use]));
        to_regex.push(ours.per(regex));
        to_regress.push(ours.per(regress));
        first_uses.push(first_use);
    }
    let worst = |all: &[Samples]| {
        all.iter()
            .max_by(|a, b| a.median().total_cmp(&b.median()))
            .cloned()
            .expect("there are rows")
    };
    let mut product = to_regex[0].clone();
    for ratios in &to_regex[1..] {
        product = product.with(ratios, |a, b| a * b);
    }
    let mean = product.map(|it| it.powf(1.0 / to_regex.len() as f64));
    targets.at_most("Patterns: times `regex`, in the geometric mean", &mean, 1.5);
    targets.at_most("Patterns: times `regex`, at worst", &worst(&to_regex), 5.0);
    targets.at_most("Patterns: times `regress`, at worst", &worst(&to_regress), 1.0);
    targets.at_most("Patterns: the longest first use, in µs", &worst(&first_uses), 1000.0);
    Ok(())
}
