//! A process that has the feature `sentry` and makes no sink. It needs a test binary of its own.

#![cfg(all(test, feature = "sentry"))]

use std::sync::Arc;

use flag_sdk::{Context, TestFlags};
use sentry_core::Hub;

#[test]
fn a_warning_does_not_touch_sentry() {
    let client = TestFlags::new().with("text", "x").client();
    let read = move || client.get_or("text", &Context::new("user-123"), true);
    assert!(std::thread::spawn(read).join().unwrap());
    // The main hub belongs to the first thread that uses Sentry.
    assert!(Arc::ptr_eq(&Hub::current(), &Hub::main()));
}
