//! One connection to one server. Its time limit is on silence, so a reply can be of any size.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use redis::aio::MultiplexedConnection;
use redis::{
    Arg, AsyncConnectionConfig, Cmd, FromRedisValue, RedisConnectionInfo, RedisError, RedisResult,
};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use crate::socket::{LastHeard, Socket};
use crate::target::{Address, Target};
use crate::{lock, storage_error};

/// How long connecting may take, with TLS and the login.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that owes an answer and is silent for this long is given up.
pub(crate) const SILENCE: Duration = Duration::from_secs(3);
/// A command can lie in buffers on its way, where its progress does not show. It is allowed the
/// time that it takes at this many bytes a second.
const SLOWEST_UPLOAD: f64 = 250_000.0;

/// The connection closes when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Link {
    pub(crate) address: Address,
    connection: MultiplexedConnection,
    last_heard: LastHeard,
    task: Arc<JoinSet<()>>,
}

impl Link {
    pub(crate) async fn open(
        target: &Target,
        address: &Address,
        login: &RedisConnectionInfo,
    ) -> Result<Self, Error> {
        in_time(async {
            let socket = Socket::open(target, address).await?;
            let last_heard = Arc::clone(&socket.last_heard);
            let config = AsyncConnectionConfig::new().set_response_timeout(None);
            let opened = MultiplexedConnection::new_with_config(login, socket, config).await;
            let (connection, io) = opened.map_err(|error| redis_error(&error))?;
            let mut task = JoinSet::new();
            task.spawn(io);
            Ok(Self { address: address.clone(), connection, last_heard, task: Arc::new(task) })
        })
        .await
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.task, &other.task)
    }

    pub(crate) async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        self.unless_silent(command, command.query_async(&mut self.connection.clone())).await
    }

    /// For a key whose slot is being moved to this node.
    pub(crate) async fn query_asking<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let (mut both, mut connection) = (redis::pipe(), self.connection.clone());
        both.cmd("ASKING").ignore().add_command(command.clone());
        let (answer,) = self.unless_silent(command, both.query_async(&mut connection)).await?;
        Ok(answer)
    }

    async fn unless_silent<T>(
        &self,
        command: &Cmd,
        answer: impl Future<Output = RedisResult<T>>,
    ) -> RedisResult<T> {
        let size =
            |argument| if let Arg::Simple::<&[u8]>(bytes) = argument { bytes.len() } else { 0 };
        let bytes: usize = command.args_iter().map(size).sum();
        let sent_by = Instant::now() + Duration::from_secs_f64(bytes as f64 / SLOWEST_UPLOAD);
        let silence = async {
            loop {
                let deadline = sent_by.max(*lock(&self.last_heard)) + SILENCE;
                if Instant::now() >= deadline {
                    break;
                }
                sleep_until(deadline).await;
            }
        };
        tokio::select! {
            biased;
            answer = answer => answer,
            () = silence => Err(io::Error::new(io::ErrorKind::TimedOut, format!("silent for {SILENCE:?}")).into()),
        }
    }
}

pub(crate) async fn in_time<T>(
    connect: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let late = |_| Error::new(ErrorKind::Timeout, "Redis: no connection was made in time");
    timeout(CONNECT_TIMEOUT, connect).await.map_err(late)?
}

pub(crate) fn redis_error(error: &RedisError) -> Error {
    match error.code() {
        Some("WRONGTYPE") => Error::new(ErrorKind::Refused, error).at("Redis"),
        _ if error.is_timeout() => Error::new(ErrorKind::Timeout, error).at("Redis"),
        _ => storage_error(error),
    }
}
