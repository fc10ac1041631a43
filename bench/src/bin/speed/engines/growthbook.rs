use anyhow::{Context, Result, anyhow};
use conformance::workloads::{User, Workload};
pub use growthbook_rust::client::GrowthBookClient;
use growthbook_rust::client::{GrowthBookClientBuilder, GrowthBookClientTrait};
use growthbook_rust::dto::GrowthBookResponse;
pub use growthbook_rust::growthbook::GrowthBook;
use growthbook_rust::model_public::{GrowthBookAttribute, GrowthBookAttributeValue as Value};

use super::Engine;

impl Engine for GrowthBook {
    type Context = Option<Vec<GrowthBookAttribute>>;

    /// With all of them, one pass over the list would take seconds.
    const USERS: usize = 16;

    fn load(document: &str) -> Result<Self> {
        let response: GrowthBookResponse = serde_json::from_str(document)?;
        Ok(Self {
            features: response.features.context("no features")?,
            forced_variations: None,
            attributes: None,
            sticky_bucket_service: None,
            saved_groups: Default::default(),
        })
    }

    fn context(user: &User) -> Self::Context {
        let text = |text: &str| Value::String(text.to_owned());
        let attributes = [
            ("id", text(&user.id)),
            ("email", text(&user.email)),
            ("country", text(user.country)),
            ("plan", text(user.plan)),
            ("version", text(&user.version)),
            ("org", text(&user.org)),
            ("age", Value::Int(user.age.into())),
            ("beta", Value::Bool(user.beta)),
        ];
        Some(
            attributes.map(|(name, value)| GrowthBookAttribute::new(name.to_owned(), value)).into(),
        )
    }

    fn is_on(&self, key: &str, _: Workload, context: &Self::Context) -> bool {
        self.check(key, context).on
    }
}

impl Engine for GrowthBookClient {
    type Context = <GrowthBook as Engine>::Context;

    /// With features of its own and no URL, the client makes no request.
    fn load(document: &str) -> Result<Self> {
        let builder = GrowthBookClientBuilder::new().features(GrowthBook::load(document)?.features);
        tokio::runtime::Runtime::new()?
            .block_on(builder.build())
            .map_err(|error| anyhow!("{error:?}"))
    }

    fn context(user: &User) -> Self::Context {
        GrowthBook::context(user)
    }

    fn is_on(&self, key: &str, _: Workload, context: &Self::Context) -> bool {
        GrowthBookClientTrait::is_on(self, key, context.clone())
    }
}
