//! Each workload in each vendor's format.

use serde_json::{Value, json};

use super::{Flag, MARKET, VERSION, Workload};

pub(super) fn growthbook(flag: &Flag) -> Value {
    let Flag { key, seed, ids, .. } = flag;
    let force = |condition| json!({"condition": condition, "force": true});
    let rules = match flag.workload {
        Workload::Static => return json!({"defaultValue": true}),
        Workload::Targeting => json!([
            force(json!({"email": {"$regex": format!("@{}$", flag.domain.replace('.', "\\."))}})),
            force(json!({"country": {"$in": MARKET.0}, "plan": MARKET.1})),
            force(json!({"version": {"$vgte": VERSION}})),
        ]),
        Workload::Rollout => {
            json!([{"force": true, "coverage": 0.5, "hashAttribute": "id", "hashVersion": 2, "seed": seed}])
        }
        Workload::Experiment => json!([{
            "key": key, "variations": [false, true], "weights": [0.5, 0.5], "coverage": 1,
            "meta": [{"key": "0"}, {"key": "1"}], "hashAttribute": "id", "hashVersion": 2, "seed": seed,
        }]),
        Workload::List => json!([force(json!({"id": {"$in": ids}}))]),
        Workload::Prerequisite => json!([
            {"parentConditions": [{"id": Workload::Targeting.key(), "condition": {"value": true}, "gate": true}]},
            {"force": true},
        ]),
    };
    json!({"defaultValue": false, "rules": rules})
}

pub(super) fn featurehub(flag: &Flag) -> Value {
    let test = |field, kind, conditional, values: Value| json!({"fieldName": field, "type": kind, "conditional": conditional, "values": values});
    let when = |attributes: &[Value]| json!({"value": true, "attributes": attributes});
    let share = |value| json!({"value": value, "percentage": 500_000});
    let strategies = match flag.workload {
        Workload::Static | Workload::Prerequisite => json!([]),
        Workload::Targeting => json!([
            when(&[test("email", "STRING", "ENDS_WITH", json!([format!("@{}", flag.domain)]))]),
            when(&[
                test("country", "STRING", "EQUALS", json!(MARKET.0)),
                test("plan", "STRING", "EQUALS", json!([MARKET.1])),
            ]),
            when(&[test("version", "SEMANTIC_VERSION", "GREATER_EQUALS", json!([VERSION]))]),
        ]),
        Workload::Rollout => json!([share(true)]),
        Workload::Experiment => json!([share(false), share(true)]),
        Workload::List => json!([when(&[test("userkey", "STRING", "EQUALS", json!(flag.ids))])]),
    };
    json!({"id": flag.seed, "key": flag.key, "l": false, "version": 1, "type": "BOOLEAN",
           "value": flag.workload == Workload::Static, "strategies": strategies})
}

/// Sentry's tags can only be equal, so its targeting is no match for the others'.
pub(super) fn sentry(flag: &Flag) -> Value {
    let when = |tags| json!({"type": "match", "tags": tags, "result": true});
    let half = json!({"type": "rollout", "percentage": 0.5, "result": true});
    let evaluation = match flag.workload {
        Workload::Static | Workload::Prerequisite => json!([{"type": "match", "result": true}]),
        Workload::Targeting => json!([
            when(json!({"email": format!("person1@{}", flag.domain)})),
            when(json!({"country": MARKET.0, "plan": MARKET.1})),
            when(json!({"version": VERSION})),
        ]),
        Workload::Rollout => json!([half]),
        Workload::Experiment => json!([half, {"type": "match", "result": false}]),
        Workload::List => json!([when(json!({"userId": flag.ids}))]),
    };
    json!({"kind": "boolean", "evaluation": evaluation})
}

fn feat_test(path: &str, operator: &str, values: Value) -> Value {
    json!({"attributePath": path, "operator": operator, "values": values})
}

fn feat_targeting(domain: &str) -> [Value; 3] {
    [
        json!([feat_test("user.email", "ends_with", json!([format!("@{domain}")]))]),
        json!([
            feat_test("user.country", "is_one_of", json!(MARKET.0)),
            feat_test("user.plan", "is_one_of", json!([MARKET.1])),
        ]),
        json!([feat_test("user.version", "semver_gte", json!([VERSION]))]),
    ]
}

pub(super) fn feat_segment() -> Value {
    let rules = feat_targeting("example.com").map(|conditions| json!({"conditions": conditions}));
    json!({"key": "targeted", "rules": rules})
}

pub(super) fn feat(flag: &Flag) -> Value {
    let when = |conditions| json!({"groups": [{"conditions": conditions}], "variationId": "on"});
    let mut definition = json!({
        "key": flag.key, "salt": flag.seed, "isEnabled": true, "offVariationId": "off",
        "variations": [{"id": "off", "value": false}, {"id": "on", "value": true}],
        "defaultVariationId": "off",
    });
    let (member, value) = match flag.workload {
        Workload::Static => ("defaultVariationId", json!("on")),
        Workload::Targeting => ("rules", json!(feat_targeting(&flag.domain).map(when))),
        Workload::Rollout | Workload::Experiment => {
            definition["defaultVariationId"] = Value::Null;
            let shares = ["off", "on"].map(|id| json!({"variationId": id, "weight": 50_000}));
            ("defaultRollout", json!({"bucketingContextKindKey": "user", "variations": shares}))
        }
        Workload::List => {
            ("rules", json!([when(json!([feat_test("user.key", "is_one_of", json!(flag.ids))]))]))
        }
        Workload::Prerequisite => {
            ("rules", json!([when(json!([feat_test("", "segment_match", json!(["targeted"]))]))]))
        }
    };
    definition[member] = value;
    definition
}
