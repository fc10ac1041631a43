//! The channel on which writers announce changes.

use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::{StreamExt, stream};
use redis::aio::{PubSub, PubSubSink, PubSubStream};
use tokio::sync::watch;
use tokio::time::timeout;
use transport_core::{Notice, Notices};

use crate::link::{SILENCE, in_time, redis_error};
use crate::socket::Socket;
use crate::store::Store;

/// A subscription is tested this often, since a dead one is silent.
const PING: Duration = Duration::from_secs(15);

struct Subscription {
    sink: PubSubSink,
    messages: PubSubStream,
    /// When the commands' connection is given up, this one is likely on the wrong server too.
    losses: watch::Receiver<u64>,
}

pub(super) async fn open(store: &Store) -> Result<Notices, Error> {
    let (redis, losses) = (&store.redis, store.redis.losses());
    let address = redis.link_for(store.key.as_bytes()).await?.address;
    let subscribe = async {
        let socket = Socket::open(&redis.target, &address).await?;
        let mut channel =
            PubSub::new(&redis.target.login, socket).await.map_err(|it| redis_error(&it))?;
        match channel.subscribe(&store.key).await {
            Ok(()) => Ok(channel.split()),
            Err(error) if error.code() == Some("NOPERM") => {
                let message = format!(
                    "Redis: the user may not subscribe to {:?}, so changes are found by looking every second",
                    store.key
                );
                Err(Error::new(ErrorKind::Refused, message).permanent())
            }
            Err(error) => Err(redis_error(&error)),
        }
    };
    let (sink, messages) = in_time(subscribe).await?;
    Ok(stream::unfold(Subscription { sink, messages, losses }, Subscription::next).boxed())
}

impl Subscription {
    async fn next(mut self) -> Option<(Result<Notice, Error>, Self)> {
        loop {
            let message = tokio::select! {
                message = timeout(PING, self.messages.next()) => message,
                _ = self.losses.changed() => return None,
            };
            match message {
                Ok(message) => return message.map(|_| (Ok(Notice::changed()), self)),
                Err(_) => timeout(SILENCE, self.sink.ping::<()>()).await.ok()?.ok()?,
            }
        }
    }
}
