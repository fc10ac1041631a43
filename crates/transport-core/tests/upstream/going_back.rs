//! The rule for versions that go back.

use super::*;

/// A source with version 5, whose upstream has just begun to serve version 4.
async fn gone_back(wait: Option<Duration>) -> Running {
    let it = Running::with(true, |transport| match wait {
        Some(wait) => transport.adopt_older_after(wait).interval(Duration::from_secs(30)),
        None => transport.interval(Duration::from_secs(60)),
    })
    .await;
    it.table.state().document = document(4);
    it.table.state().fetches.clear();
    it.table.notify(Notice::changed());
    it
}

fn last_error(it: &Running) -> String {
    it.repository.status().last_error.unwrap().to_string()
}

#[tokio::test(start_paused = true)]
async fn an_older_version_is_adopted_after_ten_minutes_of_fetches_over_new_connections() {
    let it = gone_back(None).await;
    pass(599.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    assert_eq!((it.table.fetches(), it.table.state().reconnects), (20, 20));
    for part in ["as version 4", "we have version 5", "600s", "adopt_older_after"] {
        assert!(last_error(&it).contains(part), "{}", last_error(&it));
    }
    pass(2.0).await;
    assert_eq!((it.seen(), it.repository.status().replacements), ((Some(4), State::Ready), 1));
    assert!(
        last_error(&it).starts_with("adopted") && last_error(&it).contains("adopt_older_after")
    );
}

#[tokio::test(start_paused = true)]
async fn polls_go_on_for_ten_intervals_after_an_adoption() {
    let it = gone_back(Some(Duration::from_secs(20))).await;
    pass(21.0).await;
    assert_eq!(it.seen(), (Some(4), State::Ready));
    let before = it.table.fetches();
    it.table.notify(Notice::document(document(4)));
    pass(305.0).await;
    assert_eq!(it.table.fetches(), before + 10);
    pass(200.0).await;
    assert_eq!(it.table.fetches(), before + 10);
}

#[tokio::test(start_paused = true)]
async fn many_answers_do_not_shorten_the_wait() {
    let it = gone_back(None).await;
    for _ in 0..100 {
        it.refresh().await.unwrap();
    }
    assert_eq!(it.seen(), (Some(5), State::Stale));
}

#[tokio::test(start_paused = true)]
async fn a_failed_fetch_is_no_answer() {
    let it = gone_back(Some(Duration::from_secs(20))).await;
    pass(9.5).await;
    it.table.state().trouble = Some(Trouble::Fails(Error::new(ErrorKind::Network, "down")));
    pass(100.0).await;
    it.table.state().trouble = None;
    for _ in 0..10 {
        assert_eq!(it.seen(), (Some(5), State::Stale));
        it.refresh().await.unwrap();
    }
    assert_eq!(it.seen(), (Some(4), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn anything_as_new_as_ours_starts_the_wait_again() {
    for (notice, value) in [(Notice::document(document(5)), 5), (patch(6), 6)] {
        let it = gone_back(None).await;
        pass(580.0).await;
        it.table.notify(notice);
        it.table.notify(Notice::changed());
        pass(590.0).await;
        assert_eq!(it.seen(), (Some(value), State::Stale));
        pass(11.0).await;
        assert_eq!(it.seen(), (Some(4), State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn the_shortest_wait_still_takes_twenty_answers_and_the_longest_never_ends() {
    let [shortest, longest] = [Duration::ZERO, Duration::MAX].map(Some);
    let it = gone_back(shortest).await;
    pass(1.0).await;
    assert_eq!((it.seen(), it.table.fetches()), ((Some(4), State::Ready), 20));
    let it = gone_back(longest).await;
    pass(5000.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
}

#[tokio::test(start_paused = true)]
async fn polls_that_fail_after_an_adoption_do_not_count_against_the_stream() {
    let it = gone_back(Some(Duration::from_secs(20))).await;
    pass(21.0).await;
    let before = it.table.fetches();
    it.table.state().trouble = Some(Trouble::Fails(Error::new(ErrorKind::Network, "down")));
    pass(100.0).await;
    assert!(it.table.fetches() > before);
    assert_eq!((it.seen(), it.table.state().subscriptions), ((Some(4), State::Ready), 1));
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_told_of_the_restore_replaces_the_polls_again_after_the_adoption() {
    let it = gone_back(Some(Duration::from_secs(20))).await;
    it.table.notify(Notice::document(document(4)));
    pass(21.0).await;
    it.table.state().trouble = Some(Trouble::Fails(Error::new(ErrorKind::Network, "down")));
    pass(100.0).await;
    assert_eq!(it.seen(), (Some(4), State::Ready));
}
