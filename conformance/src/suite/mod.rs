//! GrowthBook's official `cases.json`.

mod evaluation;
mod helpers;

use std::path::Path;

use anyhow::Result;
use serde_json::{Map, Value};

use crate::report::Report;
use crate::{read_json, stem};

/// Runs every section of the suite in `file`.
pub fn run(file: &Path, report: &mut Report) -> Result<()> {
    run_sections(&stem(file), &read_json(file)?, report);
    Ok(())
}

/// Runs a suite that is already in memory. An unknown section is named, and counted as skipped.
pub fn run_sections(label: &str, suite: &Map<String, Value>, report: &mut Report) {
    for (name, cases) in suite.iter().filter(|(name, _)| *name != "specVersion") {
        let section = format!("growthbook/{label}/{name}");
        let check = checker(name).filter(|_| cases.is_array());
        if check.is_none() {
            report.remark(format!("UNKNOWN SECTION {section}: its cases were not run"));
        }
        let cases = cases.as_array().map_or(std::slice::from_ref(cases), Vec::as_slice);
        for (index, case) in cases.iter().enumerate() {
            let name = format!("{index} {}", case[0].as_str().unwrap_or_default());
            match check {
                Some(check) => report.case((&section, &name), || check(case), || case.to_string()),
                None => report.skip(&section, &name),
            }
        }
    }
}

fn checker(section: &str) -> Option<fn(&Value) -> Result<()>> {
    Some(match section {
        "evalCondition" => evaluation::condition,
        "feature" | "contextualBandit" => evaluation::feature,
        "run" => evaluation::run,
        "stickyBucket" => evaluation::sticky_bucket,
        "urlRedirect" => evaluation::url_redirect,
        "hash" => helpers::hash,
        "getBucketRange" => helpers::bucket_range,
        "chooseVariation" => helpers::choose_variation,
        "getQueryStringOverride" => helpers::query_string_override,
        "inNamespace" => helpers::in_namespace,
        "getEqualWeights" => helpers::equal_weights,
        "decrypt" => helpers::decrypt,
        _ => return None,
    })
}
