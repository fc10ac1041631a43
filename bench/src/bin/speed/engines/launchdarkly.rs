use std::collections::HashMap;

use anyhow::Result;
use conformance::workloads::{self, MARKET, User, VERSION, Workload};
use launchdarkly_server_sdk_evaluation::{Context, ContextBuilder, Flag, Segment, Store, evaluate};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Calls, Engine, KEY};

pub struct LaunchDarkly(HashMap<String, Flag>);

/// Only a prerequisite is read through this, which has to hand out a copy.
impl Store for LaunchDarkly {
    fn flag(&self, key: &str) -> Option<Flag> {
        self.0.get(key).cloned()
    }

    fn segment(&self, _: &str) -> Option<Segment> {
        None
    }
}

fn test(name: &str, op: &str, values: Value) -> Value {
    json!({"attribute": name, "op": op, "values": values, "negate": false})
}

fn when(clauses: &[Value]) -> Value {
    json!({"id": "", "clauses": clauses, "variation": 1, "trackEvents": false})
}

fn blank(key: &str, salt: &str) -> Value {
    json!({
        "key": key, "version": 1, "on": true, "salt": salt, "variations": [false, true],
        "offVariation": 0, "fallthrough": {"variation": 0}, "targets": [], "rules": [],
        "prerequisites": [], "clientSide": false,
    })
}

fn flag(flag: &workloads::Flag) -> (String, Value) {
    let mut it = blank(&flag.key, &flag.seed);
    let halves = [0, 1].map(|variation| json!({"variation": variation, "weight": 50_000}));
    match flag.workload {
        Workload::Static => it["fallthrough"] = json!({"variation": 1}),
        Workload::Targeting => {
            let mut not_older = test("version", "semVerLessThan", json!([VERSION]));
            not_older["negate"] = true.into();
            it["rules"] = json!([
                when(&[test("email", "endsWith", json!([format!("@{}", flag.domain)]))]),
                when(&[
                    test("country", "in", json!(MARKET.0)),
                    test("plan", "in", json!([MARKET.1]))
                ]),
                when(&[not_older]),
            ]);
        }
        Workload::Rollout => it["fallthrough"] = json!({"rollout": {"variations": halves}}),
        Workload::Experiment => {
            it["fallthrough"] =
                json!({"rollout": {"kind": "experiment", "seed": 7, "variations": halves}});
        }
        Workload::List => it["targets"] = json!([{"values": flag.ids, "variation": 1}]),
        Workload::Prerequisite => {
            it["fallthrough"] = json!({"variation": 1});
            it["prerequisites"] = json!([{"key": Workload::Targeting.key(), "variation": 1}]);
        }
    }
    (flag.key.clone(), it)
}

impl Engine for LaunchDarkly {
    type Context = Context;

    fn document(flags: &[workloads::Flag]) -> String {
        Value::from_iter(flags.iter().map(flag)).to_string()
    }

    fn load(document: &str) -> Result<Self> {
        Ok(Self(serde_json::from_str(document)?))
    }

    fn context(user: &User) -> Context {
        ContextBuilder::new(&user.id)
            .set_string("email", &user.email)
            .set_string("country", user.country)
            .set_string("plan", user.plan)
            .set_string("version", &user.version)
            .set_string("org", &user.org)
            .set_float("age", user.age.into())
            .set_bool("beta", user.beta)
            .build()
            .expect("the user has a key")
    }

    #[inline]
    fn is_on(&self, key: &str, _: Workload, context: &Context) -> bool {
        let value = self.0.get(key).and_then(|flag| evaluate(self, flag, context, None).value);
        value.and_then(|value| value.as_bool()) == Some(true)
    }
}

impl LaunchDarkly {
    fn only(member: &str, value: Value) -> Result<Self> {
        let mut flag = blank(KEY, "");
        flag[member] = value;
        Self::load(&json!({KEY: flag}).to_string())
    }
}

impl Calls for LaunchDarkly {
    fn for_customers(orgs: &[String]) -> Result<Self> {
        Self::only(
            "rules",
            orgs.iter().map(|org| when(&[test("org", "in", json!([org]))])).collect(),
        )
    }

    fn serving(value: &Value) -> Result<Self> {
        Self::only("variations", json!([value]))
    }

    fn decode<T: DeserializeOwned>(&self, key: &str, context: &Context) -> Option<T> {
        let value = evaluate(self, self.0.get(key)?, context, None).value?;
        serde_json::from_value(value.as_json()?).ok()
    }

    fn all(&self, context: &Context) -> usize {
        let details = |flag| evaluate(self, flag, context, None).map(Clone::clone);
        let all = self.0.iter().map(|(key, flag)| (key.clone(), details(flag)));
        std::hint::black_box(all.collect::<HashMap<_, _>>()).len()
    }
}
