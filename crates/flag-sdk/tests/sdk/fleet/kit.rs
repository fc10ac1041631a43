//! The reader, against the transport kit.

use conformance::relay::Relay;
use flag_sdk::{Error, ErrorKind, Transport, async_trait};
use tokio::task::JoinSet;
use transport_testkit::{Fixture, Kit};

use super::*;

/// Stands in for writers, since a real one would not store an unreadable or an older document.
struct Published {
    redis: Arc<RedisServer>,
    link: Relay,
    _confirming: JoinSet<()>,
}

fn confirm(redis: &RedisServer) -> anyhow::Result<String> {
    let now = std::time::SystemTime::UNIX_EPOCH.elapsed()?.as_millis();
    redis.run(&format!("HSET {KEY} validUntil {}", now + 5000))
}

fn failed(error: anyhow::Error) -> Error {
    Error::new(ErrorKind::Other, error)
}

#[async_trait]
impl Fixture for Published {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        Ok(Box::new(transport_redis::Reader::new(Redis::new(&self.link.url())?, "shop")))
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        // In a lineage of its own, each document is judged by its version.
        let id = fastrand::u64(..);
        let fields = format!("format 1 digest {id} lineage {id} serial 1 document '{document}'");
        self.redis.run(&format!("HSET {KEY} {fields}\r\nPUBLISH {KEY} {id}")).map_err(failed)?;
        confirm(&self.redis).map(drop).map_err(failed)
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        self.link.set(|link| link.broken = broken);
        Ok(())
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_reader_passes_the_kit() {
    let fixture = async || {
        let (redis, mut confirming) =
            (Arc::new(RedisServer::start().map_err(failed)?), JoinSet::new());
        let confirmed = Arc::clone(&redis);
        confirming.spawn(async move {
            while confirm(&confirmed).is_ok() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        });
        Ok(Published {
            link: Relay::to(redis.port).await.map_err(failed)?,
            redis,
            _confirming: confirming,
        })
    };
    let kit =
        Kit::new().patience(conformance::server::PATIENCE).watch_time(Duration::from_millis(2500));
    kit.run(fixture).await.unwrap();
}
