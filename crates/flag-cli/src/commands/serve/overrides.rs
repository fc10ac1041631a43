//! The file of overrides, which the server follows while it runs.

use std::time::Duration;

use flag_sdk::Client;
use flag_sdk::overrides::{FileOverrides, Interceptor};
use flag_server::Environment;

use crate::output::complain;

const OVERRIDES_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn follow(overrides: FileOverrides, client: Client, environment: Environment) {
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
            environment.announce_overrides(&overrides);
            for misfit in overrides.misfits(&client.snapshots()) {
                complain("warning", misfit);
            }
        }
    }
}
