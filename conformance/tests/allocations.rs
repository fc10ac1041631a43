//! Evaluation allocates nothing, and loaded flags stay small.

#![cfg(test)]

use allocation_counter::measure;
use conformance::workloads::{USERS, User, Workload, bulk, document, race, users};
use flag_sdk::{Client, FlagSet, Format, Source};

#[test]
fn no_workload_allocates_in_any_format() {
    let contexts: Vec<_> = users().iter().map(User::context).collect();
    for &format in Format::ALL {
        let document = document(format, &race(10_000));
        let flags = FlagSet::parse(document.as_bytes()).unwrap();
        assert_eq!(flags.diagnostics(), []);
        let client = Client::builder().source(Source::bytes(document)).on_exposure(|_| {});
        let client = client.build().unwrap();
        // A thread's first snapshot registers the thread.
        client.is_on("", &contexts[0]);
        for workload in Workload::ALL.into_iter().filter(|it| it.exists_in(format)) {
            let (key, mut on) = (workload.key(), 0);
            let memory = measure(|| {
                for context in &contexts {
                    assert_eq!(flags.evaluate(key, context).is_on(), client.is_on(key, context));
                    on += usize::from(client.is_on(key, context));
                }
            });
            assert_eq!(memory.count_total, 0, "{format} {key}");
            let expected = if workload == Workload::Static { USERS..=USERS } else { 150..=700 };
            assert!(expected.contains(&on), "{format} {key} is on for {on}");
        }
    }
}

#[test]
fn flags_hold_at_most_four_times_their_document() {
    for &format in Format::ALL {
        let (document, mut flags) = (document(format, &bulk(5000)), None);
        let held = measure(|| flags = FlagSet::parse(document.as_bytes()).ok()).bytes_current;
        assert_eq!(flags.map(|flags| flags.len()), Some(5000));
        assert!(held <= 4 * document.len() as i64, "{format}: {held} for {}", document.len());
    }
}

#[test]
fn a_pattern_that_has_been_used_allocates_nothing() {
    for row in conformance::workloads::patterns::rows() {
        let flags = FlagSet::parse(row.document().as_bytes()).unwrap();
        let users: Vec<_> =
            row.texts.iter().map(|it| flag_sdk::Context::default().with("text", &**it)).collect();
        flags.evaluate("f", &users[0]);
        let mut on = 0;
        let memory =
            measure(|| on = users.iter().filter(|it| flags.evaluate("f", it).is_on()).count());
        assert!(
            memory.count_total == 0 && (1..users.len()).contains(&on),
            "{}: {on}, {memory:?}",
            row.name
        );
    }
}
