//! Real Redis servers on loopback, for tests and benchmarks.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::free_port;
use crate::server::{Authority, PATIENCE};

/// A `redis-server`. Dropping it kills the process.
#[derive(Debug)]
pub struct RedisServer {
    process: Child,
    /// Its port.
    pub port: u16,
    folder: TempDir,
}

impl RedisServer {
    /// A server that keeps nothing on disk.
    pub fn start() -> Result<Self> {
        Self::with("", &[])
    }

    /// The same, on the port of one that has gone.
    pub fn on(port: u16) -> Result<Self> {
        Self::spawn(port, "", &[])
    }

    /// A server whose second port, which is returned, speaks TLS for `localhost`.
    pub fn secure(authority: &Authority) -> Result<(Self, u16)> {
        let (folder, port) = (TempDir::new()?, free_port()?);
        let file = folder.path().join("pem");
        std::fs::write(&file, [&*authority.issued.0, &authority.issued.1].concat())?;
        let settings = format!(
            "tls-port {port}\ntls-auth-clients no\ntls-cert-file {file:?}\ntls-key-file {file:?}"
        );
        Ok((Self::with(&settings, &[])?, port))
    }

    /// The same for a server that wants a client's certificate from that authority.
    pub fn mutual(authority: &Authority) -> Result<(Self, u16)> {
        let (server, port) = Self::secure(authority)?;
        let (roots, own) = (server.folder.path().join("roots"), server.folder.path().join("own"));
        std::fs::write(&roots, &authority.pem)?;
        std::fs::write(&own, [&*authority.issued.0, &authority.issued.1].concat())?;
        let files =
            format!("tls-ca-cert-file {roots:?} tls-cert-file {own:?} tls-key-file {own:?}");
        let answer = server.run(&format!("CONFIG SET {files} tls-auth-clients yes"))?;
        ensure!(answer == "+OK", "{answer}");
        Ok((server, port))
    }

    /// Stops the process where it is, so that it accepts connections and says nothing.
    pub fn freeze(&self) -> Result<()> {
        let stop = format!("kill -STOP {}", self.process.id());
        ensure!(Command::new("sh").args(["-c", &stop]).status()?.success(), "{stop} failed");
        Ok(())
    }

    /// Kills the process, and starts it again from the snapshot of its last `SAVE`.
    pub fn restart(&mut self) -> Result<()> {
        self.process.kill().and_then(|()| self.process.wait())?;
        self.process = Self::launch(&self.folder, &[])?;
        Ok(())
    }

    /// The value of a field of a hash.
    pub fn field(&self, key: &str, name: &str) -> Result<String> {
        Ok(self.run(&format!("HGET {key} {name}"))?.lines().nth(1).unwrap_or_default().to_owned())
    }

    /// A new node of this one's cluster, as its replica.
    pub fn cluster_replica(&self) -> Result<Self> {
        let replica =
            Self::with(&format!("cluster-enabled yes\ncluster-port {}", free_port()?), &[])?;
        let last_line = |command| {
            Ok::<_, anyhow::Error>(self.run(command)?.lines().last().unwrap_or_default().to_owned())
        };
        replica.run(&format!(
            "CLUSTER MEET 127.0.0.1 {} {}",
            self.port,
            last_line("CONFIG GET cluster-port")?
        ))?;
        replica.until(&format!("CLUSTER REPLICATE {}", last_line("CLUSTER MYID")?), "+OK")?;
        replica.until("INFO replication", "master_link_status:up")?;
        replica.until("CLUSTER INFO", "cluster_state:ok")?;
        Ok(replica)
    }

    /// A replica that has caught up with this server.
    pub fn replica(&self) -> Result<Self> {
        let replica = Self::with(&format!("replicaof 127.0.0.1 {}", self.port), &[])?;
        replica.until("INFO replication", "master_link_status:up")?;
        Ok(replica)
    }

    /// A sentinel that knows this server as `main`.
    pub fn sentinel(&self) -> Result<Self> {
        Self::with(&format!("sentinel monitor main 127.0.0.1 {} 1", self.port), &["--sentinel"])
    }

    /// A cluster of three primaries.
    pub fn cluster() -> Result<Vec<Self>> {
        let (mut nodes, mut first) = (Vec::new(), None);
        for slots in ["0 5000", "5001 10000", "10001 16383"] {
            let bus = free_port()?;
            let node = Self::with(&format!("cluster-enabled yes\ncluster-port {bus}"), &[])?;
            node.run(&format!("CLUSTER ADDSLOTSRANGE {slots}"))?;
            let (port, bus) = *first.get_or_insert((node.port, bus));
            node.run(&format!("CLUSTER MEET 127.0.0.1 {port} {bus}"))?;
            nodes.push(node);
        }
        nodes.iter().try_for_each(|node| node.until("CLUSTER INFO", "cluster_state:ok"))?;
        Ok(nodes)
    }

    fn with(settings: &str, arguments: &[&str]) -> Result<Self> {
        // Another test can take the port before Redis does.
        let start = || Self::spawn(free_port()?, settings, arguments);
        start().or_else(|_| start()).or_else(|_| start())
    }

    fn spawn(port: u16, settings: &str, arguments: &[&str]) -> Result<Self> {
        let (folder, usual) = (TempDir::new()?, "save \"\"\nrepl-diskless-sync-delay 0");
        let usual = if arguments.is_empty() { usual } else { "" };
        std::fs::write(
            folder.path().join("conf"),
            format!("bind 127.0.0.1\nport {port}\n{usual}\n{settings}\n"),
        )?;
        Ok(Self { process: Self::launch(&folder, arguments)?, port, folder })
    }

    fn launch(folder: &TempDir, arguments: &[&str]) -> Result<Child> {
        let mut command = Command::new("redis-server");
        command.arg("./conf").args(arguments).current_dir(folder).stdout(Stdio::piped());
        let mut process = command.spawn().context("cannot run redis-server")?;
        let mut log = BufReader::new(process.stdout.take().context("no output")?).lines();
        let is_up = |line: String| line.contains("Ready to accept") || line.contains("+monitor");
        if !log.any(|line| line.is_ok_and(is_up)) {
            anyhow::bail!("redis-server ended with {} in {folder:?}", process.wait()?);
        }
        std::thread::spawn(move || log.count());
        Ok(process)
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Runs a command in Redis's inline form, and gives the answer as it is on the wire.
    pub fn run(&self, command: &str) -> Result<String> {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port))?;
        socket.write_all(format!("{command}\r\nPING the-end\r\n").as_bytes())?;
        let lines = BufReader::new(socket).lines().map_while(Result::ok);
        let mut lines: Vec<_> = lines.take_while(|line| line != "the-end").collect();
        lines.pop();
        Ok(lines.join("\n"))
    }

    /// Repeats a command until its answer has `text`, since Redis has no event to wait for.
    pub fn until(&self, command: &str, text: &str) -> Result<()> {
        let start = Instant::now();
        while !self.run(command)?.contains(text) {
            ensure!(start.elapsed() < PATIENCE, "{command} does not give {text}");
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        Ok(())
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}
