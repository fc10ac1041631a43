//! The environments that are being served, and the change from one plan to the next.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use flag_sdk::overrides::FileOverrides;
use flag_sdk::{Client, ClientBuilder};
use flag_server::{Environment, Server};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::client::ClientArgs;
use super::overrides;
use super::plan::{Description, Plan, Secrets};
use super::tokens::Tokens;
use crate::input::live::flags_of;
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
        let mut secrets = Vec::new();
        for description in &plan.environments {
            let in_force = self.find(description).and_then(|it| it.tokens.as_ref());
            secrets.push(description.place.of(description.secrets(in_force))?);
        }
        plan.check_secrets(&secrets)?;
        let starts = self.starts(plan, &secrets).await?;

        // From here on, clients write to their caches and to Redis.
        let (mut served, mut environments) = (Vec::new(), Vec::new());
        let mut first_answers = JoinSet::new();
        for ((description, start), secrets) in plan.environments.iter().zip(starts).zip(secrets) {
            let is_successor = matches!(start, Start::New { has_predecessor: true, .. });
            let started = description.place.of(start.finish(description, &secrets))?;
            if is_successor {
                let client = started.client.clone();
                first_answers.spawn(async move { timeout(FIRST_ANSWER, client.refresh()).await });
            }
            environments.push(description.apply_to(&started.bare, &secrets));
            served.push(Served { name: description.name.clone(), started, tokens: secrets.tokens });
        }
        first_answers.join_all().await;
        Ok((plan.server(environments), Next(served)))
    }

    /// Finds whatever is wrong with the plan, and how each of its clients is to start.
    async fn starts(&self, plan: &Plan, secrets: &[Secrets]) -> Result<Vec<Start>> {
        let mut predecessors = Vec::new();
        for (description, secrets) in plan.environments.iter().zip(secrets) {
            predecessors.push(description.place.of(self.try_out(description, secrets).await)?);
        }
        // The flags are copied only now, since they can have changed during the trials.
        let pairs = plan.environments.iter().zip(&predecessors);
        pairs
            .map(|(it, predecessor)| it.place.of(self.start_of(it, predecessor.as_ref())))
            .collect()
    }

    fn find(&self, description: &Description) -> Option<&Served> {
        self.environments.iter().find(|served| served.name == description.name)
    }

    /// The environment's client, if its settings have not changed.
    fn kept(&self, description: &Description) -> Option<&Arc<Started>> {
        let started = &self.find(description)?.started;
        (started.args == description.args.client).then_some(started)
    }

    /// Tries the environment's source, unless nothing is served yet that a mistake could harm.
    /// Returns the client whose flags a new one must start with, so that none are lost.
    async fn try_out(
        &self,
        description: &Description,
        secrets: &Secrets,
    ) -> Result<Option<Client>> {
        let args = &description.args.client;
        if self.environments.is_empty() {
            return Ok(None);
        }
        if let Some(kept) = self.kept(description) {
            check_keys(secrets, &kept.client, args)?;
            return Ok(None);
        }
        let trial = args.trial(description.name.as_deref())?;
        check_keys(secrets, &trial, args)?;
        if args.file.is_some() {
            return Ok(None);
        }
        let has_loaded = |served: &&Served| served.started.client.status().last_update.is_some();
        let mut running = self.environments.iter().filter(has_loaded).map(|it| &it.started);
        if let Some(twin) = running.find(|it| it.args.source.reads_as(&args.source)) {
            return Ok(Some(twin.client.clone()));
        }
        // One fallback can take the place of another.
        let has_fallback = args.source.live.fallback.is_some();
        let would_lose_flags = self.find(description).is_some_and(|old| {
            has_loaded(&old) || old.started.client.status().has_flags() && !has_fallback
        });
        if !would_lose_flags {
            return Ok(None);
        }
        let ready = trial.wait_ready(PATIENCE).await;
        ready.context("the new source would lose the flags that are served")?;
        Ok(Some(trial))
    }

    fn start_of(&self, description: &Description, predecessor: Option<&Client>) -> Result<Start> {
        if let Some(kept) = self.kept(description) {
            return Ok(Start::Kept(Arc::clone(kept)));
        }
        let (args, name) = (&description.args.client, description.name.as_deref());
        let overrides = args.source.parse.override_file()?;
        let builder = Box::new(args.builder(name, overrides.clone(), predecessor)?);
        Ok(Start::New { builder, overrides, has_predecessor: predecessor.is_some() })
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
    New { builder: Box<ClientBuilder>, overrides: Option<FileOverrides>, has_predecessor: bool },
}

impl Start {
    fn finish(self, description: &Description, secrets: &Secrets) -> Result<Arc<Started>> {
        let started = match self {
            Self::Kept(started) => started,
            Self::New { builder, overrides, .. } => {
                Arc::new(Started::new(description, builder.build()?, overrides))
            }
        };
        check_keys(secrets, &started.client, &started.args)?;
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

/// A file's format is known only once a client has read it.
fn check_keys(secrets: &Secrets, client: &Client, args: &ClientArgs) -> Result<()> {
    secrets.check_for(flags_of(client).map(|flags| flags.format()).or(args.source.parse.format))
}
