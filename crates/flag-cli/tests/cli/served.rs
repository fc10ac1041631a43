//! A running `flagctl serve`, and its log.

use std::net::SocketAddr;
use std::process::Stdio;

use conformance::http::ask;
use conformance::server::PATIENCE;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr, Command};

use crate::run::root;

pub(crate) const SINGLE: &str = "POST /ofrep/v1/evaluate/flags/button-colour";

pub(crate) struct Served {
    pub(crate) process: Child,
    pub(crate) at: SocketAddr,
    log: Lines<BufReader<ChildStderr>>,
    /// The messages that have been read from the log.
    logged: Vec<String>,
}

impl Served {
    /// Runs `before` in a shell, and then the server in its place.
    pub(crate) async fn start(before: &str, words: &str) -> Self {
        let listen = if words.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
        let script = format!("{before} exec \"$0\" serve {listen} --log-format json {words}");
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_flagctl")]).current_dir(root()).env_clear();
        let mut process = shell.stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let log = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut it = Self { process, log, logged: Vec::new(), at: ([127, 0, 0, 1], 0).into() };
        it.at = on_loopback(&it.logs("listening").await);
        it
    }

    pub(crate) fn admin(&self) -> SocketAddr {
        on_loopback(self.logged.iter().find(|it| it.starts_with("admin: ")).unwrap())
    }

    /// Waits for a message. Each line on the way must be JSON.
    pub(crate) async fn logs(&mut self, wanted: &str) -> String {
        loop {
            let line = tokio::time::timeout(PATIENCE, self.log.next_line()).await;
            let line = line.unwrap_or_else(|_| panic!("no {wanted:?} after {:?}", self.logged));
            let line: Value = line.unwrap().expect("the server ended").parse().unwrap();
            assert!(line["time"].is_string() && line["level"].is_string());
            let message = line["message"].as_str().unwrap();
            self.logged.push(message.to_owned());
            if message.contains(wanted) {
                return message.to_owned();
            }
        }
    }

    /// How many of the messages that have been read contain `text`.
    pub(crate) fn times_logged(&self, text: &str) -> usize {
        self.logged.iter().filter(|message| message.contains(text)).count()
    }

    pub(crate) async fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.process.id().unwrap());
        assert!(Command::new("/bin/sh").args(["-c", &script]).status().await.unwrap().success());
    }

    pub(crate) async fn reload(&mut self) {
        self.signal("HUP").await;
        self.logs("reloaded").await;
    }

    pub(crate) async fn stop(&mut self) {
        self.signal("TERM").await;
        assert!(self.process.wait().await.unwrap().success());
    }

    /// The status of an evaluation with each token.
    pub(crate) async fn statuses(&self, tokens: [&str; 3]) -> Vec<u16> {
        let mut statuses = Vec::new();
        for token in tokens {
            let (header, body) = (format!("x-api-key: {token}"), json!({"context": {"id": token}}));
            statuses
                .push(ask(self.at, SINGLE, &[&header], &body.to_string()).await.unwrap().status);
        }
        statuses
    }
}

/// The port that a message ends with, on loopback.
fn on_loopback(message: &str) -> SocketAddr {
    ([127, 0, 0, 1], message.rsplit(':').next().unwrap().parse().unwrap()).into()
}
