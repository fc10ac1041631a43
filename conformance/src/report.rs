//! Counts and failures.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::Result;

/// A section shows this many of its failures in full.
const FAILURES_SHOWN: usize = 50;

/// How many cases ended each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Cases with the expected result.
    pub passed: usize,
    /// Cases with another.
    pub failed: usize,
    /// Cases that could not be run or have no expected result.
    pub skipped: usize,
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed, {} skipped", self.passed, self.failed, self.skipped)
    }
}

/// The results of a run. `Display` prints the failures and then a table.
#[derive(Debug, Default)]
pub struct Report {
    filter: String,
    /// By `vendor/section`.
    sections: BTreeMap<String, Counts>,
    remarks: Vec<String>,
}

impl Report {
    /// A report on the cases whose full name contains `filter`.
    pub fn new(filter: String) -> Self {
        Self { filter, ..Self::default() }
    }

    /// Whether the filter lets a case through.
    pub fn wants(&self, section: &str, name: &str) -> bool {
        self.filter.is_empty() || format!("{section}/{name}").contains(&self.filter)
    }

    /// Runs a case, unless it is filtered out. `input` is asked for if it fails.
    pub fn case(
        &mut self,
        (section, name): (&str, &str),
        check: impl FnOnce() -> Result<()>,
        input: impl FnOnce() -> String,
    ) {
        if !self.wants(section, name) {
            return;
        }
        let counts = self.sections.entry(section.to_owned()).or_default();
        let Err(error) = check() else { return counts.passed += 1 };
        counts.failed += 1;
        if counts.failed <= FAILURES_SHOWN || !self.filter.is_empty() {
            self.remarks
                .push(format!("FAILED {section}/{name}\n  {error:#}\n  input: {}", input()));
        } else if counts.failed == FAILURES_SHOWN + 1 {
            self.remarks
                .push(format!("More failures in {section}: give it as the filter to see all."));
        }
    }

    /// Counts a case as skipped.
    pub fn skip(&mut self, section: &str, name: &str) {
        if self.wants(section, name) {
            self.sections.entry(section.to_owned()).or_default().skipped += 1;
        }
    }

    /// Adds a line above the table.
    pub fn remark(&mut self, text: String) {
        self.remarks.push(text);
    }

    /// The counts of the sections whose name starts with `prefix`.
    pub fn total_of(&self, prefix: &str) -> Counts {
        let sections = self.sections.iter().filter(|(name, _)| name.starts_with(prefix));
        sections.fold(Counts::default(), |sum, (_, counts)| Counts {
            passed: sum.passed + counts.passed,
            failed: sum.failed + counts.failed,
            skipped: sum.skipped + counts.skipped,
        })
    }

    /// The counts of all sections.
    pub fn total(&self) -> Counts {
        self.total_of("")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.remarks.iter().try_for_each(|remark| writeln!(f, "{remark}\n"))?;
        // A suite's sections are named `vendor/file/section`; each file also gets its sum.
        let mut rows = self.sections.clone();
        for (file, _) in self.sections.keys().filter_map(|name| name.rsplit_once('/')) {
            if file.contains('/') {
                rows.insert(format!("{file} (all)"), self.total_of(&format!("{file}/")));
            }
        }
        let width = rows.keys().map(String::len).max().unwrap_or(0);
        writeln!(f, "{:width$}  {:>7}  {:>7}  {:>7}", "", "passed", "failed", "skipped")?;
        for (name, Counts { passed, failed, skipped }) in rows {
            writeln!(f, "{name:width$}  {passed:>7}  {failed:>7}  {skipped:>7}")?;
        }
        writeln!(f, "conformance: {}", self.total())
    }
}
