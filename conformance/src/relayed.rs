//! Our own server, as a relay of one source.

use anyhow::Result;
use flag_sdk::{Client, Endpoint, Format, Source};
use flag_server::{Environment, Server};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// A running relay. Dropping it closes its sockets.
#[derive(Debug)]
pub struct Relayed {
    /// The relay's own client.
    pub client: Client,
    /// Its port on loopback.
    pub port: u16,
    _serving: JoinSet<()>,
}

impl Relayed {
    /// The relay's key, which suits every vendor.
    pub const KEY: &str = "s3cr3t*key";

    /// Starts to relay `source`.
    pub async fn start(source: Source) -> Result<Self> {
        let client = Client::builder().source(source).build()?;
        let server = Server::with_environments([Environment::new(client.clone()).relay(Self::KEY)]);
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (port, mut serving) = (listener.local_addr()?.port(), JoinSet::new());
        serving.spawn(server.serve(listener, std::future::pending()));
        Ok(Self { client, port, _serving: serving })
    }

    /// A relay at `port`, as one vendor's endpoint.
    pub fn endpoint(format: Format, port: u16) -> Endpoint {
        let url = format!("http://127.0.0.1:{port}");
        match format {
            Format::GrowthBook => Endpoint::growthbook(Self::KEY).url(url),
            Format::FeatureHub => Endpoint::featurehub(url, Self::KEY),
            Format::Sentry => Endpoint::sentry(format!("http://{}@127.0.0.1:{port}/42", Self::KEY)),
            _ => Endpoint::feat(Self::KEY).url(url),
        }
    }
}
