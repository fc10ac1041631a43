//! What to serve, whether the options or a configuration file say so, and the checks of it that
//! need no client.

use std::net::SocketAddr;
use std::path::{Component, Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use flag_sdk::{Context, Format};
use flag_server::{Environment, Server};

use super::options::{EnvironmentArgs, ServerArgs};
use super::place::Place;
use super::tokens::{self, Tokens};

pub(super) struct Plan {
    pub(super) server: ServerArgs,
    pub(super) place: Place,
    pub(super) environments: Vec<Description>,
}

/// One environment.
pub(super) struct Description {
    /// The one that the options describe has none.
    pub(super) name: Option<String>,
    pub(super) args: EnvironmentArgs,
    pub(super) attributes: Context,
    pub(super) place: Place,
}

/// What admits callers to an environment.
pub(super) struct Secrets {
    /// With `None`, no token is asked for.
    pub(super) tokens: Option<Tokens>,
    pub(super) relay_keys: Vec<String>,
}

impl Plan {
    /// Whether callers need no token.
    pub(super) fn is_open(&self) -> bool {
        matches!(&self.environments[..], [only] if !only.args.tokens.are_given())
    }

    pub(super) fn check(&self) -> Result<()> {
        self.place.of(self.check_server())?;
        for (index, description) in self.environments.iter().enumerate() {
            let checked = self.check_environment(description, &self.environments[..index]);
            description.place.of(checked)?;
        }
        Ok(())
    }

    fn check_server(&self) -> Result<()> {
        let ServerArgs { fixed, no_token, page_token, .. } = &self.server;
        let address = fixed.address()?;
        ensure!(
            is_loopback(address) || !self.is_open() || *no_token,
            "other machines can reach the address {address} of --listen; pass --token{}, or else pass --no-token",
            self.place.or_variable("FLAGCTL_TOKEN")
        );
        ensure!(
            !no_token || self.is_open(),
            "--no-token cannot be used with a token or with several environments"
        );
        if let Some(address) = fixed.admin_address()? {
            ensure!(
                is_loopback(address) || page_token.is_some(),
                "other machines can reach the admin address {address} of --admin-listen; pass --page-token or set FLAGCTL_PAGE_TOKEN"
            );
        }
        page_token.iter().try_for_each(|token| tokens::check("--page-token", token))
    }

    fn check_environment(&self, description: &Description, earlier: &[Description]) -> Result<()> {
        let EnvironmentArgs { tokens, relay, relay_key, client, .. } = &description.args;
        client.source.check_serves_anyone("serve")?;
        ensure!(*relay || relay_key.is_empty(), "--relay-key needs --relay");
        ensure!(
            !relay || !client.source.parse.has_overrides(),
            "--overrides cannot be used with --relay, since they cannot be written as every vendor's rules"
        );
        ensure!(
            self.is_open() || tokens.are_given() || *relay,
            "nothing chooses it among the others; give it `tokens` or `relay`, or `tokens = []` to admit nobody"
        );
        let live = &client.source.live;
        for other in earlier {
            let (name, theirs) = (other.label(), &other.args.client);
            if let Some((ours, theirs)) = live.cache.as_ref().zip(theirs.source.live.cache.as_ref())
            {
                ensure!(resolved(ours) != resolved(theirs), "{name} has the same --cache");
            }
            let is_same_redis = client.to_redis.is_some() && client.to_redis == theirs.to_redis;
            ensure!(
                !is_same_redis || live.redis_name() != theirs.source.live.redis_name(),
                "{name} has the same --to-redis; give each a --redis-name of its own"
            );
        }
        Ok(())
    }

    /// Refuses a text that would admit its holder to more than one thing.
    pub(super) fn check_secrets(&self, all: &[Secrets]) -> Result<()> {
        let mut seen = Vec::<(&str, &str, &Description)>::new();
        for (description, secrets) in self.environments.iter().zip(all) {
            let tokens = secrets.tokens.iter().flat_map(Tokens::all).map(|text| ("token", text));
            let keys = secrets.relay_keys.iter().map(|text| ("relay's key", text));
            for (kind, text) in tokens.chain(keys) {
                let refuse = |why: String| Err(description.place.explain_at(text, anyhow!(why)));
                let is_the_pages = self.server.page_token.as_ref() == Some(text);
                // With options alone, one token can open both the flags and the page.
                if is_the_pages && (description.name.is_some() || description.args.relay) {
                    return refuse(format!("a {kind} is also the page's token"));
                }
                match seen.iter().find(|(_, other, _)| other == text) {
                    Some((other_kind, _, owner)) if owner.name != description.name => {
                        return refuse(format!(
                            "a {kind} is also a {other_kind} of {}",
                            owner.label()
                        ));
                    }
                    Some((other_kind, ..)) if *other_kind != kind => {
                        return refuse("a token is also the relay's key, and would open the rules; give the relay another with --relay-key".into());
                    }
                    _ => seen.push((kind, text, description)),
                }
            }
        }
        Ok(())
    }

    pub(super) fn server(&self, environments: Vec<Environment>) -> Server {
        let ServerArgs { fixed, page_token, allow_origin, allow_host, .. } = &self.server;
        let mut server = Server::with_environments(environments);
        for host in [&fixed.listen].into_iter().chain(&fixed.admin_listen).chain(allow_host) {
            server = server.allow_host(host);
        }
        if let Some(token) = page_token {
            server = server.page_token(token);
        }
        for origin in allow_origin {
            server = server.allow_origin(origin);
        }
        if let Some(streams) = fixed.max_streams {
            server = server.max_streams(streams);
        }
        if fixed.no_page { server.without_page() } else { server }
    }
}

impl Description {
    fn label(&self) -> String {
        format!("the environment {:?}", self.name.as_deref().unwrap_or_default())
    }

    /// Reads the token file, if there is one. `in_force` are the environment's tokens until now.
    pub(super) fn secrets(&self, in_force: Option<&Tokens>) -> Result<Secrets> {
        Ok(Secrets { tokens: self.args.tokens.read(in_force)?, relay_keys: self.relay_keys()? })
    }

    fn relay_keys(&self) -> Result<Vec<String>> {
        let EnvironmentArgs { relay, relay_key, client, .. } = &self.args;
        if !relay || !relay_key.is_empty() {
            relay_key.iter().try_for_each(|key| tokens::check("--relay-key", key))?;
            return Ok(relay_key.clone());
        }
        ensure!(
            client.source.is_vendor(client.file.as_deref()),
            "--relay needs --relay-key, since a file or Redis has no key that SDKs could present"
        );
        let keys = client.source.keys_of_sdks();
        // Where two keys have a feature of one name, only the first one's is kept.
        ensure!(
            keys.len() < 2,
            "--relay cannot tell the features of several keys apart; give each key an environment \
             of its own in a configuration file, or serve them together with --relay-key"
        );
        Ok(keys)
    }

    /// The environment with these settings, from one that has its client and nothing else.
    pub(super) fn apply_to(&self, bare: &Environment, secrets: &Secrets) -> Environment {
        let (client, mut environment) = (&self.args.client, bare.clone());
        environment = environment
            .attributes(self.attributes.clone())
            .poll_interval(client.source.poll_interval(client.file.as_deref()));
        if let Some(tokens) = &secrets.tokens {
            environment = tokens.add_to(environment);
        }
        for key in &secrets.relay_keys {
            environment = environment.relay(key);
        }
        if let Some(path) = &client.file {
            environment = environment.edited_file(path);
        }
        if self.args.record_bulk { environment.record_bulk() } else { environment }
    }
}

impl Secrets {
    pub(super) fn check_for(&self, format: Option<Format>) -> Result<()> {
        if format == Some(Format::FeatureHub)
            && self.relay_keys.iter().any(|key| !key.contains('*'))
        {
            bail!(
                "--relay-key needs a * in it, or FeatureHub's SDKs will not evaluate the flags themselves"
            );
        }
        Ok(())
    }
}

fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// One spelling for all those of a path, whose file and folders need not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let mut resolved = std::env::current_dir().unwrap_or_default();
    for part in path.components() {
        if part == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(part);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    resolved
}
