//! Transports with no fault pass, whatever the format and the clock.
//!
//! Few kits share a runtime here. On a busy machine, many would hold its thread for seconds, which
//! an upstream's transport takes for a frozen process.

use futures_util::future::join_all;
use transport_testkit::Format;

use crate::fetches::{self, Fetcher};
use crate::pushes::{self, Listener};
use crate::remote::{as_in_the_manual, failures};
use crate::subscriptions::{self, Style, Subscriber};

async fn assert_all_pass(format: Format) {
    let raw = |remote| Listener::new(pushes::Fault::None, remote);
    assert_eq!(failures(format, raw).await, [], "raw {format}");

    let polling = |remote| as_in_the_manual(Fetcher(fetches::Fault::None, remote));
    assert_eq!(failures(format, polling).await, [], "polling {format}");

    for style in [Style::Changed, Style::Document] {
        let pushing =
            |remote| as_in_the_manual(Subscriber::new(subscriptions::Fault::None, style, remote));
        assert_eq!(failures(format, pushing).await, [], "{style:?} {format}");
    }
}

#[tokio::test(start_paused = true)]
async fn they_pass_with_paused_time() {
    for &format in Format::ALL {
        assert_all_pass(format).await;
    }
}

#[tokio::test]
async fn they_pass_in_real_time() {
    join_all(Format::ALL.iter().copied().map(assert_all_pass)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn they_pass_on_several_threads() {
    join_all(Format::ALL.iter().copied().map(assert_all_pass)).await;
}
