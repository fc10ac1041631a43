//! GrowthBook's official `cases.json`.

mod evaluation;
mod helpers;

use std::path::Path;

use anyhow::Result;
use flag_core::ParseOptions;
use serde_json::{Map, Value};

use crate::report::Report;
use crate::{read_json, stem};

/// Runs every section of the suite in `file`.
pub fn run(file: &Path, report: &mut Report) -> Result<()> {
    run_sections(&stem(file), &read_json(file)?, report);
    Ok(())
}

/// The sections about making a payload smaller, which is a server's work.
const NOT_OURS: [&str; 2] = ["pruneCondition", "reducePayload"];
/// The first version of the suite that is written for strict types.
const STRICT_SINCE: [u32; 2] = [0, 9];

/// Runs a suite that is already in memory. A section that is not run is named, and counted as
/// skipped.
pub fn run_sections(label: &str, suite: &Map<String, Value>, report: &mut Report) {
    let version = suite.get("specVersion").and_then(Value::as_str).unwrap_or_default();
    let version: Vec<u32> = version.split('.').map_while(|part| part.parse().ok()).collect();
    let options = ParseOptions::new().strict_types(version[..] >= STRICT_SINCE[..]);
    for (name, cases) in suite.iter().filter(|(name, _)| *name != "specVersion") {
        match cases.as_object() {
            Some(nested) => {
                for (inner, cases) in nested {
                    run_section(
                        &format!("growthbook/{label}/{name}.{inner}"),
                        inner,
                        cases,
                        &options,
                        report,
                    );
                }
            }
            None => {
                run_section(&format!("growthbook/{label}/{name}"), name, cases, &options, report)
            }
        }
    }
}

fn run_section(
    section: &str,
    kind: &str,
    cases: &Value,
    options: &ParseOptions,
    report: &mut Report,
) {
    let check = checker(kind).filter(|_| cases.is_array());
    let cases = cases.as_array().map_or(std::slice::from_ref(cases), Vec::as_slice);
    if NOT_OURS.contains(&kind) {
        report.remark(format!(
            "SKIPPED {section}: {} cases, since we do not reduce payloads",
            cases.len()
        ));
    } else if check.is_none() {
        report.remark(format!("UNKNOWN SECTION {section}: its cases were not run"));
    }
    for (index, case) in cases.iter().enumerate() {
        let name = format!("{index} {}", case[0].as_str().unwrap_or_default());
        match check {
            Some(check) => {
                report.case((section, &name), || check(case, options), || case.to_string())
            }
            None => report.skip(section, &name),
        }
    }
}

fn checker(section: &str) -> Option<fn(&Value, &ParseOptions) -> Result<()>> {
    Some(match section {
        "evalCondition" => evaluation::condition,
        "feature" | "contextualBandit" => evaluation::feature,
        "run" => evaluation::run,
        "stickyBucket" => evaluation::sticky_bucket,
        "urlRedirect" => evaluation::url_redirect,
        "hash" => |case, _| helpers::hash(case),
        "getBucketRange" => |case, _| helpers::bucket_range(case),
        "chooseVariation" => |case, _| helpers::choose_variation(case),
        "getQueryStringOverride" => |case, _| helpers::query_string_override(case),
        "inNamespace" => |case, _| helpers::in_namespace(case),
        "getEqualWeights" => |case, _| helpers::equal_weights(case),
        "decrypt" => |case, _| helpers::decrypt(case),
        _ => return None,
    })
}
