//! The memory that loaded flags hold. It is a program of its own, since counting allocations would
//! slow the engines that allocate most.

use anyhow::{Result, ensure};
use conformance::workloads::{bulk, document};
use flag_sdk::{FlagSet, Format};

fn main() -> Result<()> {
    println!("\n## Memory held\n");
    println!("| Format | 5,000 flags | Times the document | 50,000 flags over 5,000 |");
    println!("| --- | --- | --- | --- |");
    let mut met = true;
    for &format in Format::ALL {
        let [(size, few), (_, many)] = [5000, 50_000].map(|count| {
            let (document, mut flags) = (document(format, &bulk(count)), None);
            let held =
                allocation_counter::measure(|| flags = Some(FlagSet::parse(document.as_bytes())));
            (document.len() as f64, held.bytes_current as f64)
        });
        println!("| {format} | {:.1} MB | {:.2} | {:.1} |", few / 1e6, few / size, many / few);
        met &= few / size <= 4.0 && many / few <= 12.0;
    }
    ensure!(met, "missed: at most 4 times the document, and 12 times for ten times the flags");
    Ok(())
}
