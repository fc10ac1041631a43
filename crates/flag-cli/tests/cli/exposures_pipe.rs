//! A named pipe as the server's file of exposures.

use std::process::Stdio;

use conformance::http::{ask, evaluate};
use conformance::server::PATIENCE;
use serde_json::{Value, json};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, BufReader};
use tokio::net::unix::pipe;
use tokio::process::Command;
use tokio::time::timeout;

use crate::run::{Files, root};
use crate::served::Served;

/// A line with a note of this size is larger than a pipe's buffer.
const HUGE: usize = 200_000;

async fn make_pipe(files: &Files, mode: &str) -> String {
    let path = files.path("pipe");
    assert!(Command::new("mkfifo").args(["-m", mode, &path]).status().await.unwrap().success());
    path
}

/// It can write too, so that it sees no end while no server has the pipe open.
fn read_pipe(path: &str) -> BufReader<pipe::Receiver> {
    BufReader::new(pipe::OpenOptions::new().read_write(true).open_receiver(path).unwrap())
}

async fn serve(path: &str) -> Served {
    Served::start("", &format!("samples/growthbook.json --exposures {path}")).await
}

async fn expose(server: &Served, user: &str, note_size: usize) {
    let context = json!({"id": user, "note": "x".repeat(note_size)});
    evaluate(server.at, Some("button-colour"), context).await.unwrap();
}

/// The server then holds an exposure of the user `waiting`.
async fn serve_until_no_reader_is_found(path: &str) -> Served {
    let mut server = serve(path).await;
    expose(&server, "waiting", 0).await;
    server.logs("the pipe has no reader").await;
    server
}

async fn next_line(reader: &mut (impl AsyncBufRead + Unpin)) -> String {
    let mut line = String::new();
    timeout(PATIENCE, reader.read_line(&mut line)).await.unwrap().unwrap();
    line
}

async fn next_user(reader: &mut (impl AsyncBufRead + Unpin)) -> Value {
    next_line(reader).await.parse::<Value>().unwrap()["hashValue"].take()
}

#[tokio::test]
async fn a_reader_sees_an_end_after_each_batch() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let server = serve(&path).await;
    for user in ["first", "second", "third"] {
        let cat = Command::new("cat").arg(&path).stdout(Stdio::piped()).kill_on_drop(true).spawn();
        expose(&server, user, 0).await;
        let output = timeout(PATIENCE, cat.unwrap().wait_with_output()).await.unwrap().unwrap();
        assert_eq!(next_user(&mut output.stdout.as_slice()).await, user);
    }
}

#[tokio::test]
async fn a_line_whose_reader_left_halfway_comes_again_on_a_line_of_its_own() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let mut stalled = read_pipe(&path);
    let mut server = serve(&path).await;
    expose(&server, "huge", HUGE).await;
    timeout(PATIENCE, stalled.fill_buf()).await.unwrap().unwrap();
    drop(stalled);
    server.logs("cannot deliver").await;

    let mut reader = read_pipe(&path);
    assert!(next_line(&mut reader).await.parse::<Value>().is_err());
    assert_eq!(next_user(&mut reader).await, "huge");
}

#[tokio::test]
async fn a_server_that_ends_at_a_full_pipe_leaves_only_whole_lines() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let mut stalled = read_pipe(&path);
    let mut server = serve(&path).await;
    for user in 0..300 {
        expose(&server, &user.to_string(), 1000).await;
    }
    server.signal("TERM").await;
    timeout(PATIENCE, server.process.wait()).await.unwrap().unwrap();

    let server = serve(&path).await;
    expose(&server, "new", 0).await;
    while next_user(&mut stalled).await != "new" {}
}

#[tokio::test]
async fn a_pipe_that_is_made_anew_gets_the_exposures_that_found_no_reader() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let _server = serve_until_no_reader_is_found(&path).await;
    let elsewhere = Files::new();
    std::fs::rename(make_pipe(&elsewhere, "600").await, &path).unwrap();
    assert_eq!(next_user(&mut read_pipe(&path)).await, "waiting");
}

#[tokio::test]
async fn a_pipe_that_is_removed_gives_way_to_a_file_with_what_has_waited() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let mut server = serve_until_no_reader_is_found(&path).await;
    std::fs::remove_file(&path).unwrap();
    server.logs("works again").await;
    assert_eq!(next_user(&mut std::fs::read(&path).unwrap().as_slice()).await, "waiting");
}

#[tokio::test]
async fn a_missing_reader_shows_in_the_health_and_is_warned_of_once() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let mut server = serve_until_no_reader_is_found(&path).await;
    let health = ask(server.at, "GET /health", &[], "").await.unwrap().body;
    assert!(health.contains("the pipe has no reader"), "{health}");

    let mut reader = read_pipe(&path);
    assert_eq!(next_user(&mut reader).await, "waiting");
    server.logs("works again").await;
    assert_eq!(server.times_logged("the pipe has no reader"), 1);
}

#[tokio::test]
async fn a_reader_that_comes_while_the_server_ends_gets_what_has_waited() {
    let files = Files::new();
    let path = make_pipe(&files, "600").await;
    let mut server = serve_until_no_reader_is_found(&path).await;
    server.signal("TERM").await;
    let mut reader = read_pipe(&path);
    server.logs("works again").await;
    assert_eq!(next_user(&mut reader).await, "waiting");
    assert!(server.process.wait().await.unwrap().success());
}

#[tokio::test]
async fn a_pipe_with_no_reader_holds_up_neither_a_reload_nor_the_end() {
    let files = Files::new();
    let mut server = serve(&make_pipe(&files, "600").await).await;
    server.reload().await;
    expose(&server, "lost", 0).await;
    server.signal("TERM").await;
    let end = timeout(PATIENCE, server.process.wait()).await;
    assert!(!end.unwrap().unwrap().success(), "an exposure is lost");
}

#[tokio::test]
async fn a_pipe_that_cannot_be_written_is_refused_at_the_start() {
    let files = Files::new();
    let path = make_pipe(&files, "400").await;
    let flagctl = env!("CARGO_BIN_EXE_flagctl");
    let mut command = Command::new(flagctl);
    if rustix::process::geteuid().is_root() {
        command = Command::new("setpriv");
        command.args(["--bounding-set=-dac_override", flagctl]);
    }
    command.args(["serve", "samples/growthbook.json", "--listen", "127.0.0.1:0"]);
    command.args(["--exposures", &path]).current_dir(root()).kill_on_drop(true);
    let output = timeout(PATIENCE, command.output()).await.unwrap().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(error.contains(&path) && error.contains("Permission denied"), "{error}");
    assert_eq!(output.status.code(), Some(2));
}
