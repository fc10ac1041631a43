//! Load from `wrk`, with one thread and 32 connections.

use std::net::SocketAddr;
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// Requests a second, and the 99th percentile in microseconds.
pub fn wrk(server: SocketAddr, script: &str, seconds: u32) -> Result<[f64; 2]> {
    const REPORT: &str = "function done(all, latency) \
        print('figures', all.requests / all.duration * 1e6, latency:percentile(99)) end";
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, format!("{script}{REPORT}"))?;
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-c32", &format!("-d{seconds}"), &format!("http://{server}"), "-s"]);
    let output =
        String::from_utf8(wrk.arg(file.path()).output().context("cannot run wrk")?.stdout)?;
    ensure!(!output.contains("Non-2xx") && !output.contains("errors"), "requests failed: {output}");
    let mut words = output.split_whitespace().skip_while(|word| *word != "figures").skip(1);
    let mut next = || words.next()?.parse().ok();
    next().zip(next()).map(Into::into).with_context(|| format!("wrk gave no figures: {output}"))
}
