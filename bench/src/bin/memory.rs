//! The memory that loaded flags hold. It is a program of its own, since counting allocations would
//! slow the engines that allocate most.

use anyhow::{Result, ensure};
use conformance::workloads::{bulk, document};
use flag_sdk::delivery::Delivery;
use flag_sdk::{Client, Context, FlagSet, Format, Source};

fn main() -> Result<()> {
    // Resident memory is read before the large documents have grown the heap.
    exposures().and(flags())
}

/// The queue is emptied only after each million users, so it is full for most of the time.
fn exposures() -> Result<()> {
    let (runtime, flags) =
        (tokio::runtime::Builder::new_current_thread().enable_all().build()?, bulk(4));
    let _entered = runtime.enter();
    let builder = Client::builder().source(Source::bytes(document(Format::GrowthBook, &flags)));
    let (client, mut held) = (builder.deliver(Delivery::new(bench::Discard)).build()?, Vec::new());
    for million in 0..10 {
        for user in 0..1_000_000 {
            client.is_on(&flags[3].key, &Context::new(format!("{million}-{user}")));
        }
        held.push(bench::resident(std::process::id())?);
        runtime.block_on(client.flush())?;
    }
    let (early, late) = (held[1], held[9]);
    println!(
        "\nWith a full queue the process holds {early:.0} MB after 2 million users, and {late:.0} MB after 10."
    );
    ensure!(late <= early * 1.1, "missed: flat memory over 10 million users");
    Ok(())
}

fn flags() -> Result<()> {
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
