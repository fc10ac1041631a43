use std::time::UNIX_EPOCH;

use flag_repo::{Applied, Error, ErrorKind, MemoryRepository, Report, Repository, State, Update};

use crate::{set_a, value};

#[test]
fn the_state_follows_updates_and_reports() {
    let repository = MemoryRepository::new();
    let error = Error::new(ErrorKind::Network, "down");
    let after = |report| {
        repository.report(report);
        repository.status().state
    };
    assert_eq!(after(Report::Confirmed), State::NotReady);
    assert_eq!(after(Report::Interrupted(error.clone())), State::NotReady);
    set_a(&repository, 1);
    assert_eq!(after(Report::Degraded(error.clone())), State::Ready);
    assert_eq!(after(Report::Interrupted(error.clone())), State::Stale);
    assert_eq!(after(Report::Confirmed), State::Ready);
    assert_eq!(after(Report::Failed(error.clone())), State::Failed);
    assert_eq!(after(Report::Stopped), State::Stopped);
    assert_eq!(repository.status().last_error, Some(error));
    assert_eq!(value(&repository, "a"), 1);
}

#[test]
fn a_bad_document_keeps_the_flags_and_their_time() {
    let repository = MemoryRepository::new();
    set_a(&repository, 1);
    let loaded = repository.status().last_update;
    let error = repository.apply(Update::document("<html>")).unwrap_err();
    let status = repository.status();
    assert_eq!((status.state, status.last_update), (State::Stale, loaded));
    assert_eq!((error.kind(), status.last_error), (ErrorKind::Document, Some(error)));
    assert_eq!(value(&repository, "a"), 1);
}

#[test]
fn a_cached_document_is_stale_and_never_replaces_flags() {
    let repository = MemoryRepository::new();
    let cached = Update::cached(r#"{"a": {"defaultValue": 0}}"#, UNIX_EPOCH);
    repository.apply(cached).unwrap();
    let status = repository.status();
    assert_eq!((status.state, status.last_update), (State::Stale, Some(UNIX_EPOCH)));
    set_a(&repository, 1);
    assert_eq!(repository.apply(cached), Ok(Applied::Outdated));
    assert_eq!(repository.status().state, State::Ready);
}

#[test]
fn updates_after_the_first_are_caught_until_released() {
    let repository = MemoryRepository::new();
    repository.hold_updates(true);
    assert!(matches!(set_a(&repository, 1), Applied::Changed(_)));
    assert_eq!([set_a(&repository, 2), set_a(&repository, 3)], [Applied::Held, Applied::Held]);
    assert!(repository.status().held && value(&repository, "a") == 1);
    repository.release();
    assert!(!repository.status().held && value(&repository, "a") == 3);
    assert_eq!(set_a(&repository, 4), Applied::Held);
    repository.hold_updates(false);
    assert_eq!(value(&repository, "a"), 4);
}

#[test]
fn a_snapshot_does_not_change() {
    let repository = MemoryRepository::new();
    let before = repository.snapshot();
    set_a(&repository, 1);
    assert!(before.loaded().is_none() && before.is_empty());
    assert_eq!(repository.snapshot().len(), 1);
}

#[test]
fn listeners_hear_when_a_confirmation_runs_out() {
    let repository = MemoryRepository::new();
    repository.apply(Update::document(r#"{"a": {"defaultValue": 1}}"#)).unwrap();
    let (sender, heard) = std::sync::mpsc::channel();
    let _listening =
        repository.subscribe(flag_repo::Topic::Status).listen(move |it| _ = sender.send(it));
    for seconds in [3600.0, 0.02] {
        repository.report(Report::ValidFor(std::time::Duration::from_secs_f64(seconds)));
    }
    let event = heard.recv_timeout(std::time::Duration::from_secs(5)).unwrap();
    assert!(matches!(event, flag_repo::Event::Status(status) if status.state == State::Stale));
}

#[test]
fn a_gap_in_the_patches_makes_the_flags_stale() {
    let repository = MemoryRepository::new();
    repository
        .apply(Update::document(r#"{"schemaVersion": 1, "version": 1, "flags": {}}"#))
        .unwrap();
    let applied = repository.apply(Update::patch(r#"{"from": 2, "to": 3}"#));
    assert_eq!((applied, repository.status().state), (Ok(flag_repo::Applied::Gap), State::Stale));
}
