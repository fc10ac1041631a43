//! The files that the server reads again while it runs.

use std::time::Duration;

use flag_sdk::Client;
use flag_sdk::overrides::{FileOverrides, Interceptor};
use flag_server::Handle;

use super::exposures::ExposureArgs;
use super::tokens::Tokens;
use crate::input::signal::Hangups;
use crate::output::complain;

const OVERRIDES_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn on_hangup(
    mut hangups: Hangups,
    mut tokens: Option<Tokens>,
    exposures: &ExposureArgs,
    server: &Handle,
) {
    loop {
        hangups.next().await;
        if let Some(tokens) = &mut tokens {
            match tokens.reload() {
                Ok(()) => server.set_tokens(tokens.all()),
                Err(error) => {
                    complain("warning", format_args!("{error:#}; the tokens stay as they were"))
                }
            }
        }
        if let Err(error) = exposures.create_file() {
            complain("warning", format_args!("{error:#}"));
        }
        complain("reloaded", "after SIGHUP");
    }
}

pub(super) async fn follow_overrides(overrides: FileOverrides, client: Client, server: Handle) {
    let mut last_error = None;
    loop {
        tokio::time::sleep(OVERRIDES_INTERVAL).await;
        let (before, file) = (overrides.values(), overrides.clone());
        let Ok(reloaded) = tokio::task::spawn_blocking(move || file.reload()).await else { return };
        let error = reloaded.err().map(|error| error.to_string());
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            complain("warning", format_args!("{error}; the overrides stay as they were"));
        }
        if error.is_none() && last_error.is_some() {
            complain("info", "the overrides can be read again");
        }
        last_error = error;
        if overrides.values() != before {
            server.announce_overrides(&overrides);
            for misfit in overrides.misfits(&client.snapshots()) {
                complain("warning", misfit);
            }
        }
    }
}
