//! The files that the server reads again while it runs.

use std::path::Path;
use std::time::Duration;

use flag_sdk::Client;
use flag_sdk::overrides::{FileOverrides, Interceptor};
use flag_server::Handle;

use super::tokens::TokenArgs;
use crate::input::signal::Hangups;
use crate::output::complain;
use crate::output::exposures::ExposureFile;

const OVERRIDES_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn on_hangup(
    mut hangups: Hangups,
    tokens: &TokenArgs,
    exposures: Option<&Path>,
    server: &Handle,
) {
    loop {
        hangups.next().await;
        if tokens.are_given() {
            match tokens.read() {
                Ok(tokens) => server.set_tokens(tokens),
                Err(error) => {
                    complain("warning", format_args!("{error:#}; the tokens stay as they were"))
                }
            }
        }
        if let Some(Err(error)) = exposures.map(ExposureFile::open) {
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
        last_error = error;
        if overrides.values() != before {
            server.announce_overrides(&overrides);
            for misfit in overrides.misfits(&client.snapshots()) {
                complain("warning", misfit);
            }
        }
    }
}
