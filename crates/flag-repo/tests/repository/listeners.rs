use std::sync::{Arc, mpsc};
use std::time::Duration;

use flag_core::{ChangeKind, Context};
use flag_repo::{Event, Events, MemoryRepository, Report, Repository, State, Topic};
use serde_json::json;

use crate::{holding, load, set_a, value};

const PATIENCE: Duration = Duration::from_secs(30);

fn waiting(events: &mut Events) -> Vec<String> {
    let describe = |event| match event {
        Event::Flag(flag) => format!("{:?} {}", flag.kind, flag.key),
        Event::Status(status) => status.state.to_string(),
        other => panic!("{other:?}"),
    };
    std::iter::from_fn(|| events.try_recv()).map(describe).collect()
}

#[test]
fn each_topic_hears_its_own_real_changes() {
    let repository = MemoryRepository::new();
    let mut all = [Topic::flag("a"), Topic::Flags, Topic::Status, Topic::All]
        .map(|topic| repository.subscribe(topic));
    load(&repository, json!({"a": {"defaultValue": 1}, "b": {"defaultValue": 1}}));
    set_a(&repository, 1);
    set_a(&repository, 1);
    repository.report(Report::Confirmed);
    let [one, any, status, all] = all.each_mut().map(waiting);
    assert_eq!(one, ["Added a"]);
    assert_eq!(any, ["Added a", "Added b", "Removed b"]);
    assert_eq!(status, ["ready"]);
    assert_eq!(all, ["Added a", "Added b", "ready", "Removed b"]);
}

#[test]
fn a_change_reaches_flags_through_groups_and_prerequisites() {
    let payload = |member: &str| {
        json!({"savedGroups": {"beta": [member]}, "features": {
            "direct": {"rules": [{"condition": {"id": {"$inGroup": "beta"}}, "force": true}]},
            "child": {"rules": [{"parentConditions": [{"id": "direct", "condition": {"value": true}}], "force": 1}]},
            "apart": {"defaultValue": 1},
        }})
    };
    let repository = holding(payload("x"));
    let mut events = repository.subscribe(Topic::Flags);
    load(&repository, payload("y"));
    assert_eq!(waiting(&mut events), ["Updated child", "Updated direct"]);
}

#[tokio::test]
async fn a_stream_wakes_and_ends_with_the_repository() {
    let repository = MemoryRepository::new();
    let mut events = repository.subscribe(Topic::Status);
    tokio::spawn(async move { set_a(&repository, 1) });
    assert!(matches!(events.recv().await, Some(Event::Status(s)) if s.state == State::Ready));
    assert!(events.recv().await.is_none());
}

#[test]
fn blocked_and_panicking_listeners_hold_nothing_up() {
    let repository = MemoryRepository::new();
    let (_never, gate) = mpsc::channel::<()>();
    let _blocked = repository.subscribe(Topic::Flags).listen(move |_| _ = gate.recv());
    let (heard, hear) = mpsc::channel();
    let _panicking = repository.subscribe(Topic::Flags).listen(move |_| {
        heard.send(()).unwrap();
        panic!("a listener's own fault");
    });
    for round in 0..3 {
        set_a(&repository, round);
        hear.recv_timeout(PATIENCE).unwrap();
        assert_eq!(value(&repository, "a"), round);
    }
}

#[test]
fn a_listener_can_call_back_into_the_repository() {
    let repository = Arc::new(MemoryRepository::new());
    let ((done, wait), inner) = (mpsc::channel(), Arc::clone(&repository));
    let _counting = repository.subscribe(Topic::Flags).listen(move |_| {
        drop(inner.subscribe(Topic::All));
        match value(&*inner, "a").as_u64().unwrap() {
            5 => done.send(inner.status().state).unwrap(),
            count => _ = set_a(&*inner, count + 1),
        }
    });
    set_a(&*repository, 0);
    assert_eq!(wait.recv_timeout(PATIENCE), Ok(State::Ready));
}

#[test]
fn dropping_a_subscription_drops_its_callback() {
    let repository = MemoryRepository::new();
    let (heard, hear) = mpsc::channel();
    drop(repository.subscribe(Topic::All).listen(move |_| heard.send(()).unwrap()));
    set_a(&repository, 1);
    assert_eq!(hear.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn a_listener_far_behind_gets_the_net_effect() {
    let repository = holding(json!({"gone": {"defaultValue": 1}}));
    let mut events = repository.subscribe(Topic::Flags);
    (0..1000).for_each(|round| _ = set_a(&repository, round));
    let heard: Vec<_> = std::iter::from_fn(|| events.try_recv()).collect();
    assert!(heard.len() <= 66, "{}", heard.len());
    let [Event::Flag(a), Event::Flag(gone), .., Event::Flag(last)] = &heard[..] else { panic!() };
    assert_eq!((a.kind, gone.kind), (ChangeKind::Added, ChangeKind::Removed));
    assert_eq!(*last.flags.evaluate("a", &Context::default()).value(), 999);
}
