//! Makes the Rust code in the manual part of the tests.

macro_rules! pages {
    ($($name:ident: $path:literal,)+) => {
        $(#[doc = include_str!(concat!("../../", $path))] mod $name {})+
    };
}

pages! {
    readme: "README.md",
    client: "docs/client.md",
    experiments: "docs/experiments.md",
    freshness: "docs/freshness.md",
    overrides: "docs/overrides.md",
    production: "docs/production.md",
    redis: "docs/redis.md",
    crates: "docs/crates.md",
    testing: "docs/testing.md",
    generate: "docs/generate.md",
    server: "docs/server.md",
    server_relay: "docs/server-relay.md",
    transports: "docs/transports.md",
    growthbook: "docs/growthbook.md",
    featurehub: "docs/featurehub.md",
    sentry: "docs/sentry.md",
    feat: "docs/feat.md",
}
