//! The least that an evaluation can do: one look-up, and the hash that the format requires.

use std::hint::black_box;

use conformance::workloads::{Flag, User, Workload};
use flag_sdk::{FlagSet, Format};
use sha1::{Digest, Sha1};

use crate::timing::{Pass, over};

fn fnv(state: u32, text: &str) -> u32 {
    text.bytes().fold(state, |state, byte| (state ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

pub fn floor<'a>(flags: &'a FlagSet, flag: &'a Flag, users: &'a [User]) -> Pass<'a> {
    const FNV_START: u32 = 0x811c_9dc5;
    let found = || flags.flag(black_box(&flag.key)).is_some();
    let seed = fnv(FNV_START, &flag.seed);
    let prefix = match flags.format() {
        Format::Sentry => format!("{}|", flag.key),
        _ => format!("{}.{}.", flag.seed, flag.key),
    };
    let (sha1, mut text) = (Sha1::new_with_prefix(prefix), Vec::new());
    match (flags.format(), flag.workload) {
        (_, Workload::Static | Workload::Targeting | Workload::List | Workload::Prerequisite) => {
            over(users, move |_| found())
        }
        (Format::GrowthBook, _) => over(users, move |user| {
            (found(), fnv(FNV_START, itoa::Buffer::new().format(fnv(seed, &user.id))) % 10_000)
        }),
        (Format::FeatureHub, _) => over(users, move |user| {
            text.clear();
            text.extend_from_slice(user.id.as_bytes());
            text.extend_from_slice(flag.seed.as_bytes());
            (found(), murmur3::murmur3_32_of_slice(&text, 0))
        }),
        _ => over(users, move |user| (found(), sha1.clone().chain_update(&user.id).finalize()[0])),
    }
}
