//! A subscription that opens with the document, in place of fetches that fail.

use super::*;

/// Its subscriptions open with the document, and its fetches have this trouble.
fn with_failing_fetches(trouble: Trouble) -> Table {
    let table = Table::default();
    *table.state() = TableState {
        document: document(5),
        trouble: Some(trouble),
        pushes: true,
        opens_with_document: true,
        ..TableState::default()
    };
    table
}

fn no_fetch_works() -> Trouble {
    Trouble::Fails(Error::new(ErrorKind::Server, "no fetch works"))
}

fn no_fetch_for(seconds: u64) -> Trouble {
    let error = Error::new(ErrorKind::Server, "too many requests");
    Trouble::Fails(error.with_retry_after(Duration::from_secs(seconds)))
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_fails_does_not_cut_off_a_document_on_its_way() {
    let table = with_failing_fetches(no_fetch_works());
    table.state().document_takes = Duration::from_secs(20);
    let it = Running::on(table, |transport| transport).await;
    for _ in 0..21 {
        // Each chunk of an event comes as a heartbeat.
        it.table.notify(Notice::heartbeat());
        pass(1.0).await;
    }
    assert_eq!((it.seen(), it.table.state().subscriptions), ((Some(5), State::Ready), 1));
}

#[tokio::test(start_paused = true)]
async fn a_document_that_always_follows_a_long_silence_comes_in_the_end() {
    let table = with_failing_fetches(no_fetch_works());
    table.state().document_takes = Duration::from_secs(20);
    let it = Running::on(table, |transport| transport).await;
    // It takes six connections for the delay to outgrow the silence, and more if jitter cuts it.
    pass(240.0).await;
    assert_eq!(it.seen(), (Some(5), State::Ready));
    assert!(it.table.state().subscriptions <= 20);
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_opens_without_its_document_is_soon_replaced_each_time() {
    let it = Running::on(with_failing_fetches(no_fetch_works()), |transport| transport).await;
    for version in 6..12 {
        pass(10.0).await;
        reconnect_without_document(&it).await;
        it.table.state().document = document(version);
        pass(10.0).await;
        assert_eq!(it.seen(), (Some(version), State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn a_gap_in_a_subscription_that_has_lasted_is_closed_promptly_each_time() {
    let it = Running::on(with_failing_fetches(no_fetch_works()), |transport| transport).await;
    for version in (7..30).step_by(2) {
        pass(400.0).await;
        it.table.state().document = document(version);
        it.table.notify(patch(version));
        pass(2.0).await;
        assert_eq!(it.seen(), (Some(version), State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_event_is_made_up_for_although_the_fetch_is_put_off() {
    for wait in [20, 60, 3600] {
        let it = Running::on(with_failing_fetches(no_fetch_for(wait)), |transport| transport).await;
        it.table.state().document = document(6);
        pass(302.0).await;
        assert_eq!((it.seen().0, it.table.state().subscriptions), (Some(6), 2), "{wait}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_fails_before_the_document_is_due_counts_once_it_is() {
    let it = Running::on(with_failing_fetches(no_fetch_for(3600)), |transport| transport).await;
    it.table.state().trouble = None;
    it.table.notify(Notice::changed());
    pass(1.0).await;
    it.table.state().trouble = Some(no_fetch_for(3600));
    it.table.state().document = document(6);
    pass(295.0).await;
    assert_eq!(it.table.state().subscriptions, 1);
    pass(7.0).await;
    assert_eq!(it.seen(), (Some(6), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_fails_while_the_document_is_awaited_counts_once_that_is_late() {
    let table = with_failing_fetches(no_fetch_for(3600));
    table.state().document_takes = Duration::from_secs(1000);
    let it = Running::on(table, |transport| transport).await;
    it.table.state().document_takes = Duration::ZERO;
    pass(3.0).await;
    assert_eq!(it.seen(), (Some(5), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn flags_that_go_stale_in_a_freeze_have_a_retry_after_as_their_fault() {
    let it = Running::start(true).await;
    it.table.state().trouble = Some(no_fetch_for(3600));
    it.refresh().await.unwrap_err();
    tokio::time::advance(Duration::from_secs(600)).await;
    pass(0.1).await;
    assert!(it.repository.status().fault.unwrap().to_string().contains("too many requests"));
}

#[tokio::test(start_paused = true)]
async fn flags_that_go_stale_while_fetches_are_put_off_have_that_as_their_fault() {
    let it = Running::on(with_failing_fetches(no_fetch_for(3600)), |transport| transport).await;
    pass(700.0).await;
    let status = it.repository.status();
    assert_eq!(status.state, State::Stale);
    assert!(status.fault.unwrap().to_string().contains("too many requests"));
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_resumes_is_kept_while_fetches_are_put_off() {
    let it = Running::on(with_failing_fetches(no_fetch_for(3600)), |transport| transport).await;
    it.table.notify(Notice::document(document(5)).with_id("5"));
    it.refresh().await.unwrap_err();
    pass(10.0).await;
    reconnect_without_document(&it).await;
    pass(600.0).await;
    it.table.notify(patch(6));
    pass(0.1).await;
    assert_eq!((it.seen().0, it.table.state().subscriptions), (Some(6), 2));
}

#[tokio::test(start_paused = true)]
async fn subscriptions_that_lag_are_spaced_out_and_stay_open_meanwhile() {
    for trouble in
        [no_fetch_works(), no_fetch_for(3600), Trouble::FailsAfter(Duration::from_secs(6))]
    {
        let it = Running::on(with_failing_fetches(trouble), |transport| transport).await;
        it.table.state().document = document(4);
        it.table.state().subscriber = None;
        is_never_closed_for_long(&it).await;
        let subscriptions = it.table.state().subscriptions;
        assert!(subscriptions <= 250, "{subscriptions} in an hour");
        assert_eq!(it.seen(), (Some(5), State::Stale));
    }
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_works_is_renewed_promptly_however_long_fetches_hang() {
    let every_second = |transport: UpstreamTransport| transport.interval(Duration::from_secs(1));
    let it = Running::on(with_failing_fetches(Trouble::Hangs), every_second).await;
    is_never_closed_for_long(&it).await;
}

#[tokio::test(start_paused = true)]
async fn early_endings_are_not_held_against_a_subscription_that_has_worked_since() {
    let it = Running::on(with_failing_fetches(no_fetch_works()), |transport| transport).await;
    for _ in 0..4 {
        it.table.notify(Notice::retry(Duration::from_secs(10)));
        it.table.state().subscriber = None;
        while it.table.state().subscriber.is_none() {
            pass(0.1).await;
        }
    }
    is_never_closed_for_long(&it).await;
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_works_is_renewed_promptly_however_long_fetches_fail() {
    let it = Running::on(with_failing_fetches(no_fetch_works()), |transport| transport).await;
    is_never_closed_for_long(&it).await;
    let subscriptions = it.table.state().subscriptions;
    assert!((12..=16).contains(&subscriptions), "{subscriptions} in an hour");
}

/// Ends the subscription. The next one opens without its document, and later ones have theirs.
async fn reconnect_without_document(it: &Running) {
    it.table.state().document_takes = Duration::from_secs(1000);
    it.table.state().subscriber = None;
    pass(0.1).await;
    it.table.state().document_takes = Duration::ZERO;
}

/// Watches the subscription for an hour.
async fn is_never_closed_for_long(it: &Running) {
    let mut seconds_closed = 0;
    for second in 0..3600 {
        pass(1.0).await;
        let is_closed = it.table.state().subscriber.as_ref().unwrap().is_closed();
        seconds_closed = if is_closed { seconds_closed + 1 } else { 0 };
        assert!(seconds_closed <= 1, "still closed after {second} seconds");
    }
}
