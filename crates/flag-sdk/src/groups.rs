//! GrowthBook's remote saved groups, whose members are kept outside the payload.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use flag_core::growthbook::GroupLookup;
use flag_repo::{Error, async_trait};
use futures_util::future::try_join_all;

use crate::task::attempt;

/// Tells [`Client::for_user`](crate::Client::for_user) which remote saved groups a user is in.
/// With the `redis` feature, `Redis` is one, for the sets that GrowthBook's loader keeps.
#[async_trait]
pub trait GroupResolver: Send + Sync + 'static {
    /// The ids of the groups that list this value of this attribute.
    async fn groups(&self, attribute: &str, value: &str) -> Result<Vec<String>, Error>;

    /// How long a request waits for its look-ups: 250 milliseconds.
    fn timeout(&self) -> Duration {
        Duration::from_millis(250)
    }
}

#[cfg(feature = "redis")]
#[async_trait]
impl GroupResolver for transport_redis::Redis {
    async fn groups(&self, attribute: &str, value: &str) -> Result<Vec<String>, Error> {
        self.query(redis::cmd("SMEMBERS").arg(format!("gb:member:{attribute}:{value}"))).await
    }
}

pub(crate) async fn resolve(
    resolver: &dyn GroupResolver,
    lookups: &[GroupLookup],
) -> Result<Vec<String>, Error> {
    let keys: BTreeSet<_> = lookups.iter().map(|it| (&*it.attribute, &*it.value)).collect();
    let answers =
        try_join_all(keys.iter().map(|(attribute, value)| resolver.groups(attribute, value)));
    let answers = attempt(resolver.timeout(), answers).await?;
    let listed: BTreeMap<_, _> = keys.into_iter().zip(answers).collect();
    let holds = |it: &&GroupLookup| {
        listed.get(&(&*it.attribute, &*it.value)).is_some_and(|ids| ids.contains(&it.listed_as))
    };
    Ok(lookups
        .iter()
        .filter(holds)
        .map(|it| it.group.clone())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect())
}
