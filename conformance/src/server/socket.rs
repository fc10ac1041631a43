//! Accepts connections and writes replies.

use std::future::pending;
use std::time::Duration;

use anyhow::Result;
use flag_sdk::Format;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::reply::Ending;
use super::{Push, Reply, Request, State, vendor};

const HEARTBEAT: Duration = Duration::from_millis(50);

pub(super) async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    format: Format,
    state: watch::Sender<State>,
) {
    let mut connections = JoinSet::new();
    while let Ok((socket, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        if state.borrow().down {
            continue;
        }
        let (state, tls) = (state.clone(), tls.clone());
        state.send_modify(|state| {
            state.accepted += 1;
            state.connections += 1;
            state.most_connections = state.most_connections.max(state.connections);
        });
        connections.spawn(async move {
            // A client that leaves early is no fault of the server's.
            secure(socket, tls, format, &state).await.ok();
            state.send_modify(|state| state.connections -= 1);
        });
    }
}

async fn secure(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    format: Format,
    state: &watch::Sender<State>,
) -> Result<()> {
    socket.set_nodelay(true)?;
    match tls {
        Some(tls) => serve(tls.accept(socket).await?, format, state).await,
        None => serve(socket, format, state).await,
    }
}

async fn serve(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    format: Format,
    state: &watch::Sender<State>,
) -> Result<()> {
    while answer(&mut socket, format, state).await? {}
    Ok(())
}

/// Answers one request. Returns whether the connection stays open.
async fn answer(
    socket: &mut (impl AsyncRead + AsyncWrite + Unpin),
    format: Format,
    state: &watch::Sender<State>,
) -> Result<bool> {
    let request = Request::read(socket).await?;
    let client_closes = request.header("connection") == Some("close");
    let ((sender, pushes), mut reply) = (mpsc::unbounded_channel(), Reply::usual());
    state.send_modify(|state| {
        let scripted = state.script.iter().position(|(route, _)| *route == request.route);
        let scripted = scripted.and_then(|index| state.script.remove(index)).map(|it| it.1);
        let habit = state.habits.iter().find(|(route, _)| *route == request.route);
        let scripted = scripted.or_else(|| habit.map(|(_, reply)| reply.clone()));
        reply = scripted.unwrap_or_default().over(vendor::answer(format, state, &request));
        if matches!(reply.ending, Some(Ending::Live)) {
            state.streams.push(sender);
        }
        state.requests.push(request);
    });
    let stays_open = state.borrow().keeps_alive
        && !client_closes
        && matches!(reply.ending, None | Some(Ending::Whole));
    let (mut reader, mut writer) = tokio::io::split(socket);
    tokio::select! {
        _ = reader.read_u8() => Ok(false),
        result = write(&mut writer, reply, pushes, format, stays_open) => result.map(|()| stays_open),
    }
}

async fn write(
    socket: &mut (impl AsyncWrite + Unpin),
    reply: Reply,
    mut pushes: mpsc::UnboundedReceiver<Push>,
    format: Format,
    stays_open: bool,
) -> Result<()> {
    if let Some(gate) = &reply.gate {
        gate.notified().await;
    }
    let (status, body) = (reply.status.unwrap_or(200), reply.body.unwrap_or_default());
    let headers: String =
        reply.headers.iter().map(|(name, it)| format!("{name}: {it}\r\n")).collect();
    let framing = if matches!(status, 204 | 304) { "" } else { "transfer-encoding: chunked\r\n" };
    let closing = if stays_open { "" } else { "connection: close\r\n" };
    let head = format!("HTTP/1.1 {status} X\r\n{headers}{framing}{closing}\r\n");
    socket.write_all(head.as_bytes()).await?;
    let ending = reply.ending.unwrap_or(Ending::Whole);
    let halved = matches!(ending, Ending::Cut | Ending::Stall);
    chunk(socket, &body[..if halved { body.len() / 2 } else { body.len() }]).await?;
    match ending {
        Ending::Whole if !framing.is_empty() => socket.write_all(b"0\r\n\r\n").await?,
        Ending::Whole | Ending::Cut => {}
        Ending::Stall => pending().await,
        Ending::Repeat(bytes) => loop {
            chunk(socket, &bytes).await?;
        },
        Ending::Live => {
            let mut between_events = true;
            loop {
                match tokio::time::timeout(HEARTBEAT, pushes.recv()).await {
                    Ok(Some(Push::Bytes(bytes))) => {
                        between_events = bytes.ends_with(b"\n\n");
                        chunk(socket, &bytes).await?;
                    }
                    Ok(Some(Push::Mute)) => pending().await,
                    Ok(Some(Push::Drop) | None) => break,
                    Err(_) if between_events => chunk(socket, &vendor::heartbeat(format)).await?,
                    Err(_) => {}
                }
            }
        }
    }
    Ok(if stays_open { socket.flush().await } else { socket.shutdown().await }?)
}

async fn chunk(socket: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> Result<()> {
    if !bytes.is_empty() {
        let size = format!("{:x}\r\n", bytes.len());
        socket.write_all(&[size.as_bytes(), bytes, b"\r\n"].concat()).await?;
    }
    Ok(socket.flush().await?)
}
