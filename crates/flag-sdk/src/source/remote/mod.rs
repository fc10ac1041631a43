//! The flags that a server has evaluated for users other than the client's own.

mod limits;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_core::{Context, FlagSet, Inputs, ParseOptions};
use flag_repo::{Description, Error, ErrorKind, RemoteEvaluator, Report, Repository, Transport};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::Instant;

use self::limits::Limits;
use crate::lock;
use crate::recent::Recent;
use crate::task::{attempt, runtime, unblock};

/// A failure answers for its user for this long, so that an outage is not met with a flood.
const FAILURE_LIFETIME: Duration = Duration::from_secs(1);

type Flags = Option<Arc<FlagSet>>;
type Answer = Shared<BoxFuture<'static, Result<Arc<FlagSet>, Error>>>;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub(super) users: usize,
    pub(super) lifetime: Duration,
    pub(super) timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { users: 1000, lifetime: Duration::from_secs(60), timeout: Duration::from_secs(2) }
    }
}

pub(crate) struct UserFlagCache {
    evaluator: Arc<dyn RemoteEvaluator>,
    transport: Arc<dyn Transport>,
    parse: ParseOptions,
    settings: Settings,
    /// Where faults are reported.
    repository: Arc<dyn Repository>,
    /// By the text of their request.
    users: Mutex<Recent<String, User>>,
    limits: Arc<Limits>,
    /// The fetches that are under way. Dropping it ends them, and it is `None` once stopped.
    tasks: Mutex<Option<JoinSet<()>>>,
}

#[derive(Default)]
struct User {
    fetch: Option<Fetch>,
    last_good: Flags,
}

struct Fetch {
    answer: Answer,
    started: Instant,
    /// The transport's when the fetch began.
    change_count: u64,
}

impl UserFlagCache {
    /// There is one only for a transport that can ask about any user.
    pub(super) fn new(
        transport: &Arc<dyn Transport>,
        description: &Description,
        mut parse: ParseOptions,
        settings: Settings,
        repository: &Arc<dyn Repository>,
    ) -> Option<Self> {
        if let Some(format) = description.format {
            parse = parse.format(format);
        }
        Some(Self {
            evaluator: description.evaluator.clone()?,
            transport: Arc::clone(transport),
            parse,
            settings,
            repository: Arc::clone(repository),
            users: Mutex::new(Recent::new(settings.users)),
            limits: Arc::new(Limits::new(settings.timeout)),
            tasks: Mutex::new(Some(JoinSet::new())),
        })
    }

    /// The user's flags; or else the last that the user had, and why. If the source is not `open`,
    /// nothing is fetched.
    pub(crate) async fn flags(
        &self,
        context: &Context,
        inputs: &Inputs,
        open: Result<(), Error>,
    ) -> (Flags, Option<Error>) {
        let request = self.evaluator.request(context, inputs);
        let (answer, last_good) = {
            let mut users = lock(&self.users);
            let user = users.entry(&request);
            (self.answer_for(user, request, open), user.last_good.clone())
        };
        match attempt(self.settings.timeout, async { answer?.await }).await {
            Ok(flags) => (Some(flags), None),
            Err(error) => {
                let error = error.at("cannot fetch a user's flags");
                self.repository.report(Report::Degraded(error.clone()));
                (last_good, Some(error))
            }
        }
    }

    /// Ends the fetches that are under way, and with them their connections.
    pub(super) async fn stop(&self) {
        let tasks = lock(&self.tasks).take();
        if let Some(mut tasks) = tasks {
            tasks.shutdown().await;
        }
    }

    /// The answer of the user's last fetch if that still holds, and otherwise of a new one.
    fn answer_for(
        &self,
        user: &mut User,
        request: String,
        open: Result<(), Error>,
    ) -> Result<Answer, Error> {
        let change_count = self.transport.change_count();
        if let Some(fetch) = &user.fetch {
            let lifetime = match fetch.answer.clone().now_or_never() {
                None => Duration::MAX,
                Some(Err(_)) => FAILURE_LIFETIME,
                Some(Ok(flags)) => {
                    user.last_good = Some(flags);
                    self.settings.lifetime
                }
            };
            if fetch.change_count == change_count && fetch.started.elapsed() < lifetime {
                return Ok(fetch.answer.clone());
            }
        }
        open?;
        self.limits.admit()?;
        let answer = self.fetch(request, user.last_good.clone())?;
        user.fetch = Some(Fetch { answer: answer.clone(), started: Instant::now(), change_count });
        Ok(answer)
    }

    /// It is a task of its own, so that a caller who gives up does not cut it off for the others.
    fn fetch(&self, request: String, previous: Flags) -> Result<Answer, Error> {
        let (evaluator, limits) = (Arc::clone(&self.evaluator), Arc::clone(&self.limits));
        let parse = self.parse.clone();
        // Most definitions are the same for everyone, and so are kept once.
        let similar = previous.or_else(|| self.repository.snapshot().loaded().cloned());
        let work = async move {
            let document = limits.run(evaluator.fetch(&request)).await?;
            let compile = move || match similar {
                Some(similar) => Ok(parse.reparse(&document, &similar)?),
                None => Ok(parse.parse(&document)?),
            };
            unblock(compile).await.map(Arc::new)
        };
        let (sender, answer) = oneshot::channel();
        if let Some(tasks) = &mut *lock(&self.tasks) {
            while tasks.try_join_next().is_some() {}
            tasks.spawn_on(async move { _ = sender.send(work.await) }, &runtime()?);
        }
        let cut_off = |_| Error::new(ErrorKind::Closed, "the request was cut off");
        Ok(answer.map(move |answer| answer.map_err(cut_off)?).boxed().shared())
    }
}
