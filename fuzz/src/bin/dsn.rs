//! Any DSN, URL or key. Nothing connects.

#![no_main]

use transport_http::{Connector, Endpoint, HttpOptions};

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (url, key) = input.split_once('\n').unwrap_or((input, "key"));
    for endpoint in
        [Endpoint::sentry(url), Endpoint::featurehub(url, key), Endpoint::feat(key).url(url)]
    {
        if let Ok(connector) =
            Connector::new(endpoint, HttpOptions::new().no_proxy().system_roots(false))
        {
            assert_eq!(connector.fingerprint().len(), 64);
            connector.check_stream().ok();
        }
    }
});
