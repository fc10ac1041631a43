//! `TestFlags` with typed flags.

use std::sync::Arc;

use flag_sdk::{Context, JsonFlag, Reason, TestFlags, TypedFlag, Value};

const PAYMENTS: TypedFlag<bool> = TypedFlag::new("payments", true);
const SEARCH: JsonFlag<Value> = JsonFlag::new("search", || "bm25".into());

#[test]
fn a_value_for_some_users_leaves_the_others_their_default() {
    let setters: [fn(&TestFlags); 4] = [
        |flags| flags.set_for(PAYMENTS, "bob", false),
        |flags| flags.set_for("payments", "bob", false),
        |flags| flags.set_where(PAYMENTS, "targetingKey", "bob", false),
        |flags| flags.set_variation(PAYMENTS, "bob", [true, false], 1),
    ];
    for set in setters {
        let flags = TestFlags::new();
        let pin = |user| flags.client().pin(Context::new(user));
        set(&flags);
        flags.set_for(SEARCH, "bob", "new");
        assert_eq!(["ann", "bob"].map(|user| pin(user).is_enabled(&PAYMENTS)), [true, false]);
        assert_eq!(*pin("ann").json(&SEARCH), "bm25");
        assert_eq!(pin("ann").details("payments", true).reason, Reason::Default);

        // A null that the test has set is a flag with no value, which is off.
        flags.set_for(PAYMENTS, "cat", Value::Null);
        assert!(!pin("cat").is_enabled(&PAYMENTS));
        flags.set(PAYMENTS, Value::Null);
        assert!(!pin("ann").is_enabled(&PAYMENTS));
    }
}

#[test]
#[allow(clippy::needless_borrows_for_generic_args, reason = "callers pass references too")]
fn remove_takes_a_typed_flag_and_a_key_in_any_form() {
    let removers: [fn(&TestFlags); 9] = [
        |flags| flags.remove(PAYMENTS),
        |flags| flags.remove(&PAYMENTS),
        |flags| flags.remove(JsonFlag::new("payments", Value::default)),
        |flags| flags.remove("payments"),
        |flags| flags.remove(&"payments"),
        |flags| flags.remove(&String::from("payments")),
        |flags| flags.remove(&Arc::new(String::from("payments"))),
        |flags| flags.remove(&std::sync::LazyLock::new(|| Box::new(String::from("payments")))),
        |flags| flags.remove(&Arc::<str>::from("payments")),
    ];
    for remove in removers {
        let flags = TestFlags::new().with(PAYMENTS, false);
        remove(&flags);
        assert!(flags.client().catalog().is_empty());
    }
}
