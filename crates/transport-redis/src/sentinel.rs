//! Finds the primary that sentinels know by a name.

use std::collections::HashMap;

use flag_repo::{Error, ErrorKind};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::Value;

use crate::link::{Link, redis_error};
use crate::storage_error;
use crate::target::{Address, Target};

/// All the sentinels are asked at once, so that a silent one delays nothing.
pub(crate) async fn connect(target: &Target, name: &str) -> Result<Link, Error> {
    let mut answers: FuturesUnordered<_> =
        target.hosts.iter().map(|it| connect_through(target, it, name)).collect();
    let mut failure = storage_error("the URL has no sentinel");
    while let Some(answer) = answers.next().await {
        match answer {
            Ok(link) => return Ok(link),
            // That the name is not known says more than that a sentinel is down.
            Err(_) if failure.kind() == ErrorKind::Config => {}
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

async fn connect_through(target: &Target, sentinel: &Address, name: &str) -> Result<Link, Error> {
    let mut question = redis::cmd("SENTINEL");
    question.arg("GET-MASTER-ADDR-BY-NAME").arg(name);
    // Without a login of their own, sentinels can have none, or the primary's.
    let login = target.sentinel_login.clone().unwrap_or_default();
    let may_share_login = target.sentinel_login.is_none() && target.login.password().is_some();
    let link = Link::open(target, sentinel, &login).await.map_err(|it| it.at("a sentinel"))?;
    let answer = match link.query(&question).await {
        Err(error) if !error.is_timeout() && may_share_login => {
            let link = Link::open(target, sentinel, &target.login.clone().set_db(0)).await;
            link.map_err(|error| error.at("a sentinel"))?.query(&question).await
        }
        answer => answer,
    };
    let primary: Option<(String, u16)> =
        answer.map_err(|error| redis_error(&error).at("a sentinel"))?;
    let Some((host, port)) = primary else {
        let message = format!("Redis: the sentinels know no primary named {name:?}");
        return Err(Error::new(ErrorKind::Config, message));
    };
    let link = Link::open(target, &Address::Tcp(host, port), &target.login).await?;
    // Unlike `ROLE`, `HELLO` needs no right.
    match link.query::<HashMap<String, Value>>(redis::cmd("HELLO").arg(2)).await {
        Ok(about) if about.get("role") == Some(&Value::BulkString("replica".into())) => {
            Err(storage_error(format_args!("a sentinel names a replica as the primary {name:?}")))
        }
        Err(error) if error.is_io_error() => Err(redis_error(&error)),
        _ => Ok(link),
    }
}
