//! A patch that skips a version shows that there are newer flags than ours.

use super::*;

/// A source with version 5, which has had the patch from 8 to 9 and has then lost its subscription.
async fn left_with_a_gap() -> Running {
    let it = Running::start(true).await;
    it.table.notify(patch(9));
    pass(1.0).await;
    it.table.state().subscriber = None;
    pass(1.0).await;
    it
}

#[tokio::test(start_paused = true)]
async fn a_gap_outlives_its_subscription() {
    let it = left_with_a_gap().await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    let fault = it.repository.status().fault.unwrap().to_string();
    assert!(fault.contains("version 9") && fault.contains("version 5"), "{fault}");

    it.table.notify(Notice::document(document(6)));
    it.table.notify(patch(7));
    pass(1.0).await;
    assert_eq!(it.seen(), (Some(7), State::Stale));
    it.table.state().document = document(9);
    pass(30.0).await;
    assert_eq!(it.seen(), (Some(9), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn a_patch_is_not_applied_once_its_subscription_has_ended() {
    let it = left_with_a_gap().await;
    it.table.state().document = document(8);
    pass(590.0).await;
    assert_eq!(it.seen(), (Some(8), State::Stale));
    pass(45.0).await;
    assert_eq!(it.seen(), (Some(8), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn closing_a_lower_gap_does_not_close_a_higher_one() {
    let it = Running::start(true).await;
    it.table.notify(patch(12));
    it.table.notify(patch(7));
    pass(1.0).await;
    it.table.state().document = document(6);
    pass(5.0).await;
    it.table.state().document = document(7);
    pass(60.0).await;
    assert_eq!(it.seen(), (Some(7), State::Stale));
}

#[tokio::test(start_paused = true)]
async fn a_patch_that_never_fits_is_given_up_after_the_wait() {
    let it = Running::start(true).await;
    it.table.notify(patch(7));
    pass(590.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    pass(45.0).await;
    assert_eq!(it.seen(), (Some(5), State::Ready));
    assert!(it.repository.status().last_error.unwrap().to_string().starts_with("gave up"));
    it.table.state().document = document(6);
    pass(31.0).await;
    assert_eq!(it.seen(), (Some(6), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_a_gap_does_not_count_towards_going_back() {
    let it = left_with_a_gap().await;
    pass(580.0).await;
    it.table.state().document = document(4);
    pass(300.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
}

#[tokio::test(start_paused = true)]
async fn a_gap_starts_the_wait_again() {
    let it = Running::start(true).await;
    it.table.state().document = document(4);
    it.table.notify(Notice::changed());
    pass(580.0).await;
    it.table.notify(patch(7));
    pass(590.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    pass(45.0).await;
    assert_eq!(it.seen(), (Some(4), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn the_first_flags_are_served_although_they_leave_a_gap() {
    let table = Table::default();
    let trouble = Some(Trouble::Fails(Error::new(ErrorKind::Network, "down")));
    *table.state() =
        TableState { document: document(5), pushes: true, trouble, ..TableState::default() };
    let it = Running::on(table, |transport| transport).await;
    it.table.notify(patch(9));
    pass(0.1).await;
    it.table.state().trouble = None;
    pass(5.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    let status = it.repository.status();
    assert!(status.provenance == flag_repo::Provenance::Live && status.last_update.is_some());
}

#[tokio::test(start_paused = true)]
async fn two_patches_that_are_swapped_both_apply() {
    let it = Running::start(true).await;
    it.table.notify(patch(7));
    pass(0.1).await;
    it.table.notify(patch(6));
    pass(0.1).await;
    assert_eq!(it.seen().0, Some(7));
}

#[tokio::test(start_paused = true)]
async fn a_restore_during_a_gap_is_adopted_after_one_wait() {
    let it = left_with_a_gap().await;
    pass(100.0).await;
    it.table.state().document = document(4);
    pass(590.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    pass(75.0).await;
    assert_eq!(it.seen(), (Some(4), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn lower_gaps_do_not_keep_a_false_one_open() {
    let it = Running::start(true).await;
    it.table.notify(patch(99));
    for version in [7, 9, 11] {
        pass(190.0).await;
        it.table.state().document = document(version);
        it.table.notify(patch(version));
    }
    pass(65.0).await;
    assert_eq!(it.seen(), (Some(11), State::Ready));
}
