//! The environments that are being served, and the change from one plan to the next.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use flag_sdk::overrides::FileOverrides;
use flag_sdk::{Client, ClientBuilder};
use flag_server::{Environment, Server};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::client::ClientArgs;
use super::overrides;
use super::plan::{Description, Plan, Secrets};
use super::tokens::Tokens;
use crate::output::complain;

/// How long new sources have to bring flags, before they take the place of ones that have some.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Running {
    environments: Vec<Served>,
    /// The clients that are no longer served, and still save what they hold.
    closing: JoinSet<()>,
}

struct Served {
    name: Option<String>,
    source: Arc<Source>,
    tokens: Option<Tokens>,
}

/// A client, which lasts for as long as its settings do.
struct Source {
    args: ClientArgs,
    client: Client,
    /// The environment with this client, and with no token or other setting.
    bare: Environment,
    _following_overrides: JoinSet<()>,
}

/// A plan whose clients have been started, and that is not yet in force.
pub(super) struct Next(Vec<Served>);

impl Running {
    /// Starts the clients that `plan` needs. After an error nothing has changed.
    pub(super) async fn prepare(&self, plan: &Plan) -> Result<(Server, Next)> {
        let descriptions = || plan.environments.iter();
        let secrets = each(descriptions(), |description| {
            description.secrets(self.find(description).and_then(|it| it.tokens.as_ref()))
        })?;
        plan.check_secrets(&secrets)?;

        // No client starts until the settings of all are known to be sound.
        let starts = each(descriptions(), |description| self.start_of(description))?;
        let (mut served, mut environments) = (Vec::new(), Vec::new());
        for ((description, start), secrets) in descriptions().zip(starts).zip(secrets) {
            let source = start.finish(description, &secrets);
            let source = source.map_err(|error| description.place.explain(error))?;
            environments.push(description.apply_to(&source.bare, &secrets));
            served.push(Served { name: description.name.clone(), source, tokens: secrets.tokens });
        }

        let deadline = Instant::now() + PATIENCE;
        for (description, new) in descriptions().zip(&served) {
            if self.find(description).is_some_and(|old| old.source.client.status().has_flags()) {
                let left = deadline.saturating_duration_since(Instant::now());
                let ready = new.source.client.wait_ready(left).await;
                let ready = ready.context("the new source would lose the flags that are served");
                ready.map_err(|error| description.place.explain(error))?;
            }
        }
        Ok((plan.server(environments), Next(served)))
    }

    fn find(&self, description: &Description) -> Option<&Served> {
        self.environments.iter().find(|served| served.name == description.name)
    }

    fn start_of(&self, description: &Description) -> Result<Start> {
        let args = &description.args.client;
        if let Some(kept) = self.find(description).filter(|served| served.source.args == *args) {
            return Ok(Start::Kept(Arc::clone(&kept.source)));
        }
        let overrides = args.source.parse.override_file()?;
        let builder = args.builder(description.name.as_deref(), overrides.clone())?;
        Ok(Start::New(Box::new(builder), overrides))
    }

    /// Notes that the server has `next`, and closes the clients that it no longer serves.
    pub(super) fn adopt(&mut self, Next(next): Next) {
        for old in std::mem::replace(&mut self.environments, next) {
            if !self.environments.iter().any(|new| Arc::ptr_eq(&new.source, &old.source)) {
                self.closing.spawn(async move {
                    if let Err(error) = old.source.client.close().await {
                        complain("warning", error);
                    }
                });
            }
        }
        while self.closing.try_join_next().is_some() {}
    }

    /// A file that has been moved away is there again at once, and not only at the next exposure.
    pub(super) fn create_exposure_files(&self) {
        for served in &self.environments {
            if let Err(error) = served.source.args.exposures.create_file() {
                complain("warning", format_args!("{error:#}"));
            }
        }
    }

    pub(super) async fn close(self) -> Result<()> {
        let mut closing = JoinSet::new();
        for served in self.environments {
            closing.spawn(async move { served.source.client.close().await });
        }
        let results = closing.join_all().await;
        self.closing.join_all().await;
        Ok(results.into_iter().collect::<Result<(), _>>()?)
    }
}

/// Where an environment's client comes from.
enum Start {
    Kept(Arc<Source>),
    New(Box<ClientBuilder>, Option<FileOverrides>),
}

impl Start {
    fn finish(self, description: &Description, secrets: &Secrets) -> Result<Arc<Source>> {
        let source = match self {
            Self::Kept(source) => source,
            Self::New(builder, overrides) => {
                Arc::new(Source::new(description, builder.build()?, overrides))
            }
        };
        // A file's format is known once it has been read.
        let loaded = source.client.snapshots().first().and_then(|it| Some(it.loaded()?.format()));
        secrets.check_for(loaded.or(source.args.source.parse.format))?;
        Ok(source)
    }
}

impl Source {
    fn new(description: &Description, client: Client, overrides: Option<FileOverrides>) -> Self {
        let bare = match &description.name {
            Some(name) => Environment::named(name, client.clone()),
            None => Environment::new(client.clone()),
        };
        let mut following = JoinSet::new();
        if let Some(overrides) = overrides {
            bare.announce_overrides(&overrides);
            following.spawn(overrides::follow(overrides, client.clone(), bare.clone()));
        }
        Self {
            args: description.args.client.clone(),
            client,
            bare,
            _following_overrides: following,
        }
    }
}

/// Does `work` for each environment, and puts an error at that environment's place.
fn each<'d, T>(
    descriptions: impl Iterator<Item = &'d Description>,
    work: impl Fn(&Description) -> Result<T>,
) -> Result<Vec<T>> {
    descriptions.map(|it| work(it).map_err(|error| it.place.explain(error))).collect()
}
