//! The server's token file.

use conformance::http::Connection;

use crate::run::{Files, run};
use crate::served::Served;

async fn serve(files: &Files, content: &str, more: &str) -> Served {
    let file = files.write("tokens", content);
    Served::start("", &format!("samples/growthbook.json --token-file {file} {more}")).await
}

#[tokio::test]
async fn a_comment_is_no_token_and_the_log_says_so_once() {
    let files = Files::new();
    let mut server = serve(&files, "#web\nleaked\nkept\n", "").await;
    assert_eq!(server.statuses(["#web", "leaked", "kept"]).await, [401, 200, 200]);
    files.write("tokens", "#web\n  # leaked, für Zoë\nkept\n");
    server.reload().await;
    assert_eq!(server.statuses(["#web", "leaked", "kept"]).await, [401, 401, 200]);
    assert_eq!((server.times_logged("comment"), server.times_logged("web")), (1, 0));
}

#[tokio::test]
async fn a_comment_can_be_in_any_encoding() {
    for mark in [&b""[..], b"\xef\xbb\xbf"] {
        let files = Files::new();
        let mut server = serve(&files, "kept\nleaked", "").await;
        files.write("tokens", [mark, b"kept\n# r\xe9voqu\xe9\n# leaked\n"].concat());
        server.reload().await;
        assert_eq!(server.statuses(["kept", "leaked", "#"]).await, [200, 401, 401]);
    }
    let files = Files::new();
    let file = files.write("tokens", b"kept\nr\xe9voqu\xe9");
    run(&format!("serve absent.json --token-file {file}")).assert_refused("line 2");
}

#[tokio::test]
async fn the_last_token_can_be_commented_out() {
    for commented in ["# leaked", "#leaked", "## leaked, on Friday", "# leaked(March)"] {
        let files = Files::new();
        let mut server = serve(&files, "leaked", "--token fixed").await;
        files.write("tokens", commented);
        server.reload().await;
        server.reload().await;
        assert_eq!(server.times_logged("stay as they were"), 0);
        assert_eq!(server.statuses(["fixed", "leaked", "#leaked"]).await, [200, 401, 401]);
    }
}

#[tokio::test]
async fn a_reload_that_locks_every_caller_out_is_warned_of() {
    let files = Files::new();
    let mut server = serve(&files, "leaked", "").await;
    files.write("tokens", "# leaked");
    server.reload().await;
    assert_eq!(server.times_logged("no token is left"), 1);
    assert_eq!(server.statuses(["leaked", "", "#"]).await, [401; 3]);
}

#[tokio::test]
async fn a_file_with_no_token_changes_nothing() {
    for (more, fixed) in [("--token fixed", 200), ("", 401)] {
        let files = Files::new();
        let mut server = serve(&files, "old", more).await;
        for content in ["", "\r\n \n", "\u{feff}", "# The old tokens\n# older\n# old-site\n"] {
            files.write("tokens", content);
            server.reload().await;
            assert_eq!(server.statuses(["fixed", "old", "new"]).await, [fixed, 200, 401]);
        }
        assert_eq!(server.times_logged("stay as they were"), 4);
    }
}

#[tokio::test]
async fn an_empty_file_at_the_start_needs_another_token() {
    let files = Files::new();
    let server = serve(&files, "", "--token fixed").await;
    assert_eq!(server.statuses(["fixed", "", "#"]).await, [200, 401, 401]);
    let file = files.write("tokens", "#web\n");
    run(&format!("serve absent.json --token-file {file}")).assert_refused("it has no token");
}

#[tokio::test]
async fn every_kind_of_line_end_counts_once() {
    let files = Files::new();
    let server = serve(&files, "# mac\ra\rb\r\nc\n", "").await;
    assert_eq!(server.statuses(["a", "b", "c"]).await, [200; 3]);
    let file = files.write("tokens", "a\r\nb\rc\nd # web");
    run(&format!("serve absent.json --token-file {file}")).assert_refused("line 4");
}

#[tokio::test]
async fn a_revoked_tokens_stream_ends() {
    let files = Files::new();
    let mut server = serve(&files, "old\nnew", "").await;
    let headers = ["x-api-key: old"];
    let mut stream = Connection::begin(server.at, "GET /ofrep/v1/events", &headers).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    files.write("tokens", "new");
    server.reload().await;
    let end = tokio::time::timeout(conformance::server::PATIENCE, stream.rest()).await;
    assert!(end.unwrap().unwrap().ends_with("0\r\n\r\n"));
}
