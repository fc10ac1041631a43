//! What is told of the subscription once an outage of the whole upstream has ended.

use super::*;

fn error(message: &str) -> Error {
    Error::new(ErrorKind::Server, message)
}

impl Running {
    /// Fetches fail for so many seconds, and subscriptions get `refusal` from the same moment on.
    async fn after_outage(seconds: f64, refusal: Error) -> Self {
        let it = Self::start(true).await;
        it.table.state().trouble = Some(Trouble::Fails(error("no fetch")));
        it.table.state().refusal = Some(refusal);
        it.table.state().subscriber = None;
        pass(seconds).await;
        it.refresh().await.unwrap_err();
        assert_eq!(it.seen(), (Some(5), State::Stale));
        it.table.state().trouble = None;
        it
    }

    fn last_error(&self) -> String {
        self.repository.status().last_error.unwrap().to_string()
    }
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_only_has_not_tried_again_yet_is_no_new_fault() {
    let plain = error("no subscription");
    let with_short_wait = plain.clone().with_retry_after(Duration::from_secs(29));
    for (seconds, refusal) in [(5.0, plain.clone()), (600.0, plain), (5.0, with_short_wait)] {
        let it = Running::after_outage(seconds, refusal).await;
        it.table.state().refusal = None;
        it.refresh().await.unwrap();
        pass(120.0).await;
        assert_eq!((it.last_error().as_str(), it.seen().1), ("no fetch", State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_fails_again_is_told_of_once_with_its_new_error() {
    let it = Running::after_outage(600.0, error("an old error")).await;
    it.table.state().refusal = Some(error("a new error"));
    it.refresh().await.unwrap();
    pass(61.0).await;
    assert_eq!(it.last_error(), "the stream is down: a new error");

    it.table.state().refusal = Some(error("a third error"));
    pass(600.0).await;
    assert_eq!(it.last_error(), "the stream is down: a new error");
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_may_not_try_again_is_told_of_at_once() {
    let an_hour = Duration::from_secs(3600);
    for refusal in [error("no").permanent(), error("no").with_retry_after(an_hour)] {
        let it = Running::after_outage(20.0, refusal).await;
        it.refresh().await.unwrap();
        assert_eq!(it.last_error(), "the stream is down: no");
    }
}

#[tokio::test(start_paused = true)]
async fn an_old_error_is_not_told_once_the_upstream_has_no_subscriptions() {
    let it = Running::after_outage(20.0, error("no subscription")).await;
    it.table.state().trouble = Some(Trouble::Fails(error("no fetch")));
    it.table.state().refusal = None;
    it.table.state().pushes = false;
    pass(31.0).await;
    it.table.state().trouble = None;
    it.refresh().await.unwrap();
    assert_eq!(it.last_error(), "no fetch");
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_must_wait_is_told_of_with_the_error_that_asked_for_it() {
    let it = Running::after_outage(20.0, error("an old error")).await;
    it.table.state().trouble = Some(Trouble::Fails(error("no fetch")));
    it.table.state().refusal = Some(error("too often").with_retry_after(Duration::from_secs(3600)));
    pass(31.0).await;
    it.table.state().trouble = None;
    it.refresh().await.unwrap();
    assert_eq!(it.last_error(), "the stream is down: too often");
}

#[tokio::test(start_paused = true)]
async fn a_subscription_is_told_of_with_its_latest_error_while_a_fetch_hangs() {
    let it = Running::start(true).await;
    it.table.state().trouble = Some(Trouble::Hangs);
    it.table.state().refusal = Some(error("an old error"));
    it.table.state().subscriber = None;
    pass(1.0).await;
    it.table.state().refusal = Some(error("too often").with_retry_after(Duration::from_secs(3600)));
    pass(120.0).await;
    it.table.state().trouble = None;
    pass(120.0).await;
    assert_eq!(it.last_error(), "the stream is down: too often");
}
