//! The environments that are being served, and the change from one plan to the next.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use flag_sdk::overrides::FileOverrides;
use flag_sdk::{Client, ClientBuilder, FlagSet};
use flag_server::{Environment, Server};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::client::ClientArgs;
use super::overrides;
use super::plan::{Description, Plan, Secrets};
use super::tokens::Tokens;
use crate::output::complain;

/// How long a new source has to bring flags, before it takes the place of one that has some.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a reload waits for the new clients, so that they are not served as stale for a moment.
const FIRST_ANSWER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Running {
    environments: Vec<Served>,
    /// The clients that are no longer served, and still save what they hold.
    closing: JoinSet<()>,
}

struct Served {
    name: Option<String>,
    started: Arc<Started>,
    tokens: Option<Tokens>,
}

/// A client, which lasts for as long as its settings do.
struct Started {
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
        let mut secrets = Vec::new();
        for description in descriptions() {
            let read =
                description.secrets(self.find(description).and_then(|it| it.tokens.as_ref()));
            secrets.push(read.map_err(|error| description.place.explain(error))?);
        }
        plan.check_secrets(&secrets)?;

        // No client that stores or publishes starts until all the settings are known to be sound.
        let mut forerunners = Vec::new();
        for description in descriptions() {
            let forerunner = self.forerunner(description).await;
            forerunners.push(forerunner.map_err(|error| description.place.explain(error))?);
        }
        let mut starts = Vec::new();
        for (description, forerunner) in descriptions().zip(&forerunners) {
            let start = self.start_of(description, forerunner.as_ref());
            starts.push(start.map_err(|error| description.place.explain(error))?);
        }
        let (mut served, mut environments) = (Vec::new(), Vec::new());
        for ((description, start), secrets) in descriptions().zip(starts).zip(secrets) {
            let started = start.finish(description, &secrets);
            let started = started.map_err(|error| description.place.explain(error))?;
            environments.push(description.apply_to(&started.bare, &secrets));
            served.push(Served { name: description.name.clone(), started, tokens: secrets.tokens });
        }

        let deadline = Instant::now() + FIRST_ANSWER;
        for (new, _) in served.iter().zip(&forerunners).filter(|(_, it)| it.is_some()) {
            // Without an answer it has its forerunner's flags, and is stale.
            let left = deadline.saturating_duration_since(Instant::now());
            new.started.client.wait_ready(left).await.ok();
        }
        Ok((plan.server(environments), Next(served)))
    }

    fn find(&self, description: &Description) -> Option<&Served> {
        self.environments.iter().find(|served| served.name == description.name)
    }

    /// The environment's client, if its settings have not changed.
    fn kept(&self, description: &Description) -> Option<&Arc<Started>> {
        let started = &self.find(description)?.started;
        (started.args == description.args.client).then_some(started)
    }

    /// A client whose flags the environment's new one starts with, so that none are lost. That is
    /// a running one with the same live source, or else a trial of the new source.
    async fn forerunner(&self, description: &Description) -> Result<Option<Client>> {
        let args = &description.args.client;
        if self.kept(description).is_some() || args.file.is_some() {
            return Ok(None);
        }
        let has_flags = |served: &&Served| served.started.client.status().has_flags();
        let mut running = self.environments.iter().filter(has_flags).map(|it| &it.started);
        if let Some(twin) = running.find(|it| it.args.source.reads_as(&args.source)) {
            return Ok(Some(twin.client.clone()));
        }
        if self.find(description).filter(has_flags).is_none() {
            return Ok(None);
        }
        let trial = args.trial(description.name.as_deref())?;
        let ready = trial.wait_ready(PATIENCE).await;
        ready.context("the new source would lose the flags that are served")?;
        Ok(Some(trial))
    }

    fn start_of(&self, description: &Description, forerunner: Option<&Client>) -> Result<Start> {
        if let Some(kept) = self.kept(description) {
            return Ok(Start::Kept(Arc::clone(kept)));
        }
        let (args, name) = (&description.args.client, description.name.as_deref());
        let overrides = args.source.parse.override_file()?;
        let latest = forerunner.and_then(flags_of);
        let builder = args.builder(name, overrides.clone(), latest.as_deref())?;
        Ok(Start::New(Box::new(builder), overrides))
    }

    /// Notes that the server has `next`, and closes the clients that it no longer serves.
    pub(super) fn adopt(&mut self, Next(next): Next) {
        for old in std::mem::replace(&mut self.environments, next) {
            if !self.environments.iter().any(|new| Arc::ptr_eq(&new.started, &old.started)) {
                self.closing.spawn(async move {
                    if let Err(error) = old.started.client.close().await {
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
            if let Err(error) = served.started.args.exposures.create_file() {
                complain("warning", format_args!("{error:#}"));
            }
        }
    }

    pub(super) async fn close(self) -> Result<()> {
        let mut closing = JoinSet::new();
        for served in self.environments {
            closing.spawn(async move { served.started.client.close().await });
        }
        let results = closing.join_all().await;
        self.closing.join_all().await;
        Ok(results.into_iter().collect::<Result<(), _>>()?)
    }
}

/// Where an environment's client comes from.
enum Start {
    Kept(Arc<Started>),
    New(Box<ClientBuilder>, Option<FileOverrides>),
}

impl Start {
    fn finish(self, description: &Description, secrets: &Secrets) -> Result<Arc<Started>> {
        let started = match self {
            Self::Kept(started) => started,
            Self::New(builder, overrides) => {
                Arc::new(Started::new(description, builder.build()?, overrides))
            }
        };
        // A file's format is known once it has been read.
        let loaded = flags_of(&started.client).map(|flags| flags.format());
        secrets.check_for(loaded.or(started.args.source.parse.format))?;
        Ok(started)
    }
}

impl Started {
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

fn flags_of(client: &Client) -> Option<Arc<FlagSet>> {
    client.snapshots().first()?.loaded().cloned()
}
