use sha1::{Digest, Sha1};

pub(super) const BUCKETS: u64 = 100_000;

/// The first 60 bits of the SHA-1 of `{salt}.{flag key}.{context key}`, modulo 100,000.
pub(super) fn bucket(prefix: &str, context_key: &str) -> f64 {
    let digest: [u8; 20] =
        Sha1::new().chain_update(prefix).chain_update(context_key).finalize().into();
    ((u64::from_be_bytes(digest.as_chunks().0[0]) >> 4) % BUCKETS) as f64
}
