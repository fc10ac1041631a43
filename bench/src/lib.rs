//! What the benchmark's programs share.

use flag_sdk::delivery::{Record, Sender};
use flag_sdk::{Error, async_trait};

/// Takes every batch at once.
pub struct Discard;

#[async_trait]
impl Sender for Discard {
    async fn send(&self, _: &[Record]) -> Result<(), Error> {
        Ok(())
    }
}

/// A process's resident memory in megabytes, from Linux's `/proc`.
pub fn resident(process: u32) -> anyhow::Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let mut words = status.split_whitespace().skip_while(|word| *word != "VmRSS:");
    Ok(words.nth(1).unwrap_or_default().parse::<f64>()? / 1e3)
}
