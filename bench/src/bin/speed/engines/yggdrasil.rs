use anyhow::{Result, ensure};
use conformance::workloads::{Flag, MARKET, User, VERSION, Workload};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use unleash_yggdrasil::state::EnrichedContext;
use unleash_yggdrasil::{Context, EngineState, UpdateMessage};

use super::{Calls, Engine, KEY};

pub struct Yggdrasil(EngineState);

fn test(name: &str, operator: &str, values: Value) -> Value {
    json!({"contextName": name, "operator": operator, "values": values})
}

fn when(constraints: &[Value]) -> Value {
    json!({"name": "default", "constraints": constraints})
}

fn feature(flag: &Flag) -> Value {
    let mut feature = json!({"name": flag.key, "enabled": true, "strategies": []});
    let (member, value) = match flag.workload {
        Workload::Static => return feature,
        Workload::Targeting => (
            "strategies",
            json!([
                when(&[test("email", "STR_ENDS_WITH", json!([format!("@{}", flag.domain)]))]),
                when(&[
                    test("country", "IN", json!(MARKET.0)),
                    test("plan", "IN", json!([MARKET.1]))
                ]),
                when(&[
                    json!({"contextName": "version", "operator": "SEMVER_GTE", "value": VERSION})
                ]),
            ]),
        ),
        Workload::Rollout => {
            let parameters = json!({"rollout": "50", "stickiness": "userId", "groupId": flag.seed});
            ("strategies", json!([{"name": "flexibleRollout", "parameters": parameters}]))
        }
        Workload::Experiment => {
            let variant = |name| json!({"name": name, "weight": 500, "stickiness": "userId"});
            ("variants", json!([variant("0"), variant("1")]))
        }
        Workload::List => ("strategies", json!([when(&[test("userId", "IN", json!(flag.ids))])])),
        Workload::Prerequisite => ("dependencies", json!([{"feature": Workload::Targeting.key()}])),
    };
    feature[member] = value;
    feature
}

impl Engine for Yggdrasil {
    type Context = Context;

    fn document(flags: &[Flag]) -> String {
        json!({"version": 2, "features": Value::from_iter(flags.iter().map(feature))}).to_string()
    }

    fn load(document: &str) -> Result<Self> {
        let state = EngineState::default();
        let warnings =
            state.take_state(UpdateMessage::FullResponse(serde_json::from_str(document)?));
        ensure!(warnings.is_none(), "{warnings:?}");
        Ok(Self(state))
    }

    fn context(user: &User) -> Context {
        let properties = [
            ("email", user.email.clone()),
            ("country", user.country.to_owned()),
            ("plan", user.plan.to_owned()),
            ("version", user.version.clone()),
            ("org", user.org.clone()),
            ("age", user.age.to_string()),
            ("beta", user.beta.to_string()),
        ];
        Context {
            user_id: Some(user.id.clone()),
            session_id: None,
            environment: None,
            app_name: None,
            current_time: None,
            remote_address: None,
            properties: Some(properties.map(|(name, value)| (name.to_owned(), value)).into()),
        }
    }

    #[inline]
    fn is_on(&self, key: &str, workload: Workload, context: &Context) -> bool {
        match workload {
            Workload::Experiment => self.0.get_variant(key, context, &None).name == "1",
            _ => self.0.check_enabled(&EnrichedContext::from(context, key, None)) == Some(true),
        }
    }
}

impl Yggdrasil {
    fn only(member: &str, value: Value) -> Result<Self> {
        let feature = json!({"name": KEY, "enabled": true, member: value});
        Self::load(&json!({"version": 2, "features": [feature]}).to_string())
    }
}

impl Calls for Yggdrasil {
    fn for_customers(orgs: &[String]) -> Result<Self> {
        let strategies = orgs.iter().map(|org| when(&[test("org", "IN", json!([org]))]));
        Self::only("strategies", strategies.collect())
    }

    fn serving(value: &Value) -> Result<Self> {
        let payload = json!({"type": "json", "value": value.to_string()});
        Self::only("variants", json!([{"name": "0", "weight": 1000, "payload": payload}]))
    }

    fn decode<T: DeserializeOwned>(&self, key: &str, context: &Context) -> Option<T> {
        serde_json::from_str(&self.0.get_variant(key, context, &None).payload?.value).ok()
    }

    fn all(&self, context: &Context) -> usize {
        std::hint::black_box(self.0.resolve_all(context, &None)).map_or(0, |all| all.len())
    }
}
