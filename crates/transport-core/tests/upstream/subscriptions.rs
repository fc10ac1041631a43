//! What a subscription costs, and what it may replace.

use flag_repo::{Event, Topic};

use super::*;

#[tokio::test(start_paused = true)]
async fn subscriptions_that_a_gateway_cuts_keep_to_the_servers_retry() {
    let it = Running::start(true).await;
    let mut age = 0;
    for _ in 0..180 {
        if it.table.state().subscriber.is_some() {
            it.table.notify(Notice::retry(Duration::from_secs(10)));
            age += 1;
        }
        pass(1.0).await;
        if age == 3 {
            (it.table.state().subscriber, age) = (None, 0);
            pass(0.01).await;
        }
        assert_eq!(it.seen(), (Some(5), State::Ready));
    }
    // A subscription and its fetch every 13 seconds, after two that may come at once.
    let requests = it.table.fetches() + it.table.state().subscriptions;
    assert!(requests <= 36, "{requests} requests in three minutes");
}

#[tokio::test(start_paused = true)]
async fn one_push_does_not_put_a_fleets_safety_fetches_in_step() {
    let fleet = join_all((0..30).map(|_| Running::start(true))).await;
    for it in &fleet {
        it.table.state().document = document(6);
        it.table.notify(Notice::document(document(6)));
    }
    let fetches = || fleet.iter().map(|it| it.table.fetches()).sum::<usize>();
    let (at_first, mut most_in_a_second) = (fetches(), 0);
    for _ in 0..301 {
        let before = fetches();
        pass(1.0).await;
        most_in_a_second = most_in_a_second.max(fetches() - before);
    }
    assert_eq!(fetches() - at_first, 30);
    assert!(most_in_a_second < 12, "{most_in_a_second} of 30 fetched in one second");
}

#[tokio::test(start_paused = true)]
async fn a_routine_ending_or_a_notice_does_not_flash_stale() {
    for is_ending in [true, false] {
        let it = Running::with(true, |transport| transport.interval(Duration::from_secs(1))).await;
        it.table.notify(Notice::document(document(5)));
        pass(7.0).await;
        let mut statuses = it.repository.subscribe(Topic::Status);
        if is_ending {
            it.table.state().subscriber = None;
        } else {
            it.table.notify(Notice::changed());
        }
        pass(5.0).await;
        while let Some(Event::Status(status)) = statuses.try_recv() {
            assert_eq!(status.state, State::Ready, "{status:?}");
        }
        assert_eq!(it.seen(), (Some(5), State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_a_notice_called_for_is_repeated_once_if_it_brings_nothing() {
    let it = Running::start(true).await;
    it.table.notify(Notice::document(document(5)));
    it.table.notify(Notice::changed());
    pass(1.0).await;
    let before = it.table.fetches();
    pass(30.0).await;
    assert_eq!(it.table.fetches(), before + 1);
    pass(200.0).await;
    assert_eq!(it.table.fetches(), before + 1);

    it.table.state().document = document(6);
    it.table.notify(Notice::changed());
    pass(200.0).await;
    assert_eq!((it.seen(), it.table.fetches()), ((Some(6), State::Ready), before + 2));
}
