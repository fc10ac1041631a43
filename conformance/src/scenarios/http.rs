//! What all requests share: TLS, proxies, redirects, compression, limits and secrecy.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use flag_sdk::{ErrorKind, Format, HttpOptions, Mode};
use flate2::write::GzEncoder;
use tokio::sync::Notify;

use super::rig::{NEVER, Rig, same};
use super::{ALL, FEAT, STREAMING, list};
use crate::log::Log;
use crate::server::Route::{Poll, Stream};
use crate::server::{Authority, Proxy, Push, Reply, SECRET, Server, quick};

list! {
    ALL => https_works_with_its_own_authority, an_untrusted_certificate_is_refused,
        credentials_do_not_follow_a_redirect_to_another_origin, keys_appear_in_no_log_error_or_debug_output;
    STREAMING => routine_reconnects_are_no_warnings;
    FEAT => a_certificate_for_another_name_is_refused, https_goes_through_a_proxy,
        a_redirect_within_the_origin_keeps_the_headers, redirects_are_bounded, a_redirect_to_http_is_refused,
        gzip_is_read, bodies_are_limited_after_decompression, a_silent_server_times_out;
}

fn gzip(bytes: &[u8]) -> Result<Reply> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes)?;
    Ok(Reply::usual().body(encoder.finish()?).header("content-encoding", "gzip"))
}

async fn secure(format: Format) -> Result<(Server, HttpOptions)> {
    let authority = Authority::generate()?;
    Ok((Server::start_tls(format, &authority).await?, quick().root_certificates(authority.pem)))
}

async fn https_works_with_its_own_authority(format: Format) -> Result<()> {
    let (server, options) = secure(format).await?;
    let rig = Rig::ready(server.source().http(options).interval(Duration::from_millis(10))).await?;
    server.set("a", 2);
    rig.sees("a", 2).await
}

async fn is_distrusted(server: &Server, rig: Rig) -> Result<()> {
    let error = rig.error().await?;
    ensure!(error.to_string().contains("invalid peer certificate"), "{error}");
    same!((server.requests(Poll).len(), server.requests(Stream).len()), (0, 0));
    Ok(())
}

async fn an_untrusted_certificate_is_refused(format: Format) -> Result<()> {
    let (server, _) = secure(format).await?;
    let stranger = quick().root_certificates(Authority::generate()?.pem);
    is_distrusted(&server, Rig::new(server.source())?).await?;
    is_distrusted(&server, Rig::new(server.source().http(stranger))?).await
}

async fn a_certificate_for_another_name_is_refused(format: Format) -> Result<()> {
    let (server, options) = secure(format).await?;
    let source = server.source().url(server.url().replace("localhost", "127.0.0.1")).http(options);
    is_distrusted(&server, Rig::new(source)?).await
}

async fn https_goes_through_a_proxy(format: Format) -> Result<()> {
    let ((server, options), proxy) = (secure(format).await?, Proxy::start().await?);
    let url = proxy.url().replace("://", "://user:password@");
    let _rig = Rig::ready(server.source().http(options.proxy(url))).await?;
    let tunnel = proxy.requests().pop().ok_or(anyhow!("the proxy was not used"))?;
    same!(tunnel.line, server.origin().replace("https://", "CONNECT "));
    same!(tunnel.header("proxy-authorization"), Some("Basic dXNlcjpwYXNzd29yZA=="));
    same!(tunnel.header("authorization"), None);
    Ok(())
}

fn redirect(to: impl Into<String>) -> Reply {
    Reply::status(307).header("location", to)
}

async fn credentials_do_not_follow_a_redirect_to_another_origin(format: Format) -> Result<()> {
    let (server, other) = (Server::start(format).await?, Server::start(format).await?);
    server.script(Poll, redirect(format!("{}/moved", other.origin())));
    other.script(Poll, Reply::usual().body(other.flags().document(format).to_string()));
    let options = quick().header("x-token", SECRET).user_agent("shop/1");
    let _rig = Rig::ready(server.source().http(options).mode(Mode::Poll)).await?;
    same!(server.request(Poll, 0).await?.header("x-token"), Some(SECRET));
    let followed = other.request(Poll, 0).await?;
    ensure!(!format!("{followed:?}").contains(SECRET), "{followed:?}");
    same!(followed.header("user-agent"), Some("shop/1"));
    Ok(())
}

async fn a_redirect_within_the_origin_keeps_the_headers(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    server.set("a", 2);
    server.script(Poll, redirect("datafile"));
    rig.0.refresh().await?;
    same!(rig.value("a"), Some(2));
    Ok(())
}

async fn redirects_are_bounded(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    (0..20).for_each(|_| server.script(Poll, redirect("/again")));
    ensure!(rig.refresh_error().await?.to_string().contains("more than 5 times"));
    same!(server.requests(Poll).len(), 1 + 6);
    Ok(())
}

async fn a_redirect_to_http_is_refused(format: Format) -> Result<()> {
    let ((server, options), plain) = (secure(format).await?, Server::start(format).await?);
    server.script(Poll, redirect(plain.url()));
    let rig = Rig::new(server.source().http(options).mode(Mode::Poll))?;
    ensure!(
        rig.error().await?.to_string().contains("not HTTPS") && plain.requests(Poll).is_empty()
    );
    Ok(())
}

async fn gzip_is_read(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    server.set("a", 2);
    server.script(Poll, Reply::usual().header("content-encoding", "gzip"));
    same!(rig.refresh_error().await?.kind(), ErrorKind::Document);
    server.script(Poll, gzip(server.flags().document(format).to_string().as_bytes())?);
    rig.0.refresh().await?;
    same!(
        (rig.value("a"), server.requests(Poll)[0].header("accept-encoding")),
        (Some(2), Some("gzip"))
    );
    Ok(())
}

async fn bodies_are_limited_after_decompression(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().http(quick().max_bytes(100_000)).mode(Mode::Poll)).await?;
    for reply in [gzip(&[b' '; 200_000])?, Reply::usual().body("[").endless([b' '; 4096])] {
        server.script(Poll, reply);
        same!((rig.refresh_error().await?.kind(), rig.value("a")), (ErrorKind::TooLarge, Some(1)));
    }
    Ok(())
}

async fn a_silent_server_times_out(format: Format) -> Result<()> {
    let options = quick().read_timeout(Duration::from_millis(100));
    for reply in [Reply::usual().held(&Arc::new(Notify::new())), Reply::usual().stall()] {
        let server = Server::start(format).await?;
        server.script(Poll, reply);
        let rig = Rig::ready(server.source().http(options.clone()).mode(Mode::Poll)).await?;
        same!(rig.error().await?.kind(), ErrorKind::Timeout);
    }
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let source = flag_sdk::Source::feat("key").url(format!("https://{}", mute.local_addr()?));
    let rig = Rig::new(source.http(quick().connect_timeout(Duration::from_millis(50))))?;
    ensure!(rig.error().await?.to_string().contains("no connection within"));
    Ok(())
}

async fn keys_appear_in_no_log_error_or_debug_output(format: Format) -> Result<()> {
    let ((log, _guard), server) = (Log::start(), Server::start(format).await?);
    let echo = format!("{{\"error\":\"unknown key {}\"}}", server.key());
    for reply in [
        Reply::status(401).body(&*echo),
        Reply::usual().body(&*echo),
        Reply::usual().body(format!("[\"unknown key {}\"]", server.key())),
        Reply::usual().body(format!("\"unknown key {}\"", server.key())),
        Reply::usual().cut(),
        redirect(format!("ftp://localhost/{SECRET}")),
    ] {
        server.script(Poll, reply);
    }
    let options = quick().header("x-token", SECRET);
    let key = "AQEBAQEBAQEBAQEBAQEBAQ==";
    let source = server.source().http(options.clone()).decryption_key(key).mode(Mode::Poll);
    let before = format!("{source:?} {options:?} {:?}", server.endpoint());
    let rig = Rig::ready(source).await?;
    let invalid = Rig::new(server.source().url(format!("ftp://{SECRET}@localhost"))).err();
    let all = format!("{before} {:?} {invalid:?} {}", rig.0, log.text());
    ensure!(all.contains("401") && !all.contains(SECRET) && !all.contains(key), "{all}");
    Ok(())
}

async fn routine_reconnects_are_no_warnings(format: Format) -> Result<()> {
    let (log, _guard) = Log::start();
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().mode(Mode::Stream).interval(NEVER)).await?;
    for value in 2..6 {
        server.push(&Push::Drop);
        server.set("a", value);
        rig.sees("a", value).await?;
    }
    let text = log.text();
    ensure!(text.contains("opened again") && !text.contains("WARN"), "{text}");
    Ok(())
}
