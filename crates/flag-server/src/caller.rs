//! Somebody who has been admitted to an environment's flags.

use std::sync::Arc;

use flag_sdk::{Context, Format, UserFlags, Value};

use crate::Environment;
use crate::changes::View;

pub(crate) struct Caller {
    pub(crate) environment: Arc<Environment>,
    pub(crate) view: Arc<View>,
    /// That of the caller's token, unless the server asks for none.
    pub(crate) ticket: Option<Arc<str>>,
}

impl Caller {
    /// One who needs no token, and sees every flag.
    pub(crate) fn without_token(environment: &Arc<Environment>) -> Self {
        let view = Arc::clone(&environment.whole_view);
        Self { environment: Arc::clone(environment), view, ticket: None }
    }

    #[inline]
    pub(crate) fn sees(&self, key: &str) -> bool {
        self.view.scope.has(key)
    }

    /// The tag of the flags that the caller sees.
    pub(crate) async fn tag(&self) -> Arc<str> {
        self.environment.state.changes.tag(&self.view).await
    }

    /// Tries for a moment to get the flags that have the tag `wanted`.
    pub(crate) async fn catch_up(&self, wanted: &str) {
        self.environment.state.changes.catch_up(&self.view, wanted).await;
    }

    /// The flags of a user, in whose context the environment's attributes win.
    pub(crate) fn user(&self, mut context: Context) -> impl Future<Output = UserFlags> {
        for (name, value) in self.environment.attributes.iter() {
            impose(&mut context, name, value);
            // feat's rules read the user's attributes in this object, if there is one.
            if name != "user"
                && context.get("user").is_some_and(Value::is_object)
                && self.has_feat()
            {
                impose(&mut context, "user", &Value::from_iter([(name, value.clone())]));
            }
        }
        self.environment.client().for_user(context)
    }

    fn has_feat(&self) -> bool {
        self.environment.client().snapshots().iter().any(|flags| flags.format() == Format::Feat)
    }
}

fn impose(context: &mut Context, name: &str, ours: &Value) {
    let mut value = context.get(name).cloned().unwrap_or_default();
    merge(&mut value, ours);
    context.set(name, value);
}

/// Of two objects, the members that only `theirs` has stay.
fn merge(theirs: &mut Value, ours: &Value) {
    match (theirs, ours) {
        (Value::Object(theirs), Value::Object(ours)) => {
            for (name, value) in ours {
                merge(theirs.entry(name).or_insert(Value::Null), value);
            }
        }
        (theirs, ours) => theirs.clone_from(ours),
    }
}
