//! A real nginx on loopback, as a cache or a balancer in front of scripted servers.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::free_port;
use crate::server::{PATIENCE, Server};

/// A running nginx. Dropping it kills the process.
#[derive(Debug)]
pub struct Nginx {
    process: Child,
    port: u16,
    folder: TempDir,
}

impl Nginx {
    /// Keeps each answer to a poll for 60 seconds, and passes streams through.
    pub fn cache(origin: &Server) -> Result<Self> {
        let origin = origin.origin();
        let locations = format!(
            "location ~ ^/sub/|/stream$ {{ proxy_pass {origin}; proxy_buffering off; }}
             location / {{ proxy_pass {origin}; proxy_cache polls; proxy_cache_valid 200 60s; }}"
        );
        Self::start("proxy_cache_path cache keys_zone=polls:1m;", &locations)
    }

    /// Chooses one of the replicas for each of a client's connections.
    pub fn balancer(replicas: &[Server]) -> Result<Self> {
        let mut upstream = "upstream replicas { hash $connection;".to_owned();
        for replica in replicas {
            upstream += &format!(" server {};", replica.origin().trim_start_matches("http://"));
        }
        Self::start(&format!("{upstream} }}"), "location / { proxy_pass http://replicas; }")
    }

    /// Serves the files of `folder`, as JSON that is in gzip already, as quickly as it can.
    pub fn gzipped_files(folder: &Path) -> Result<Self> {
        let tuning =
            "sendfile on; tcp_nopush on; open_file_cache max=10; keepalive_requests 100000000;";
        let kind = "default_type application/json; add_header Content-Encoding gzip;";
        Self::start(tuning, &format!("root {}; {kind}", folder.display()))
    }

    fn start(declarations: &str, locations: &str) -> Result<Self> {
        // Another test can take the port before nginx does.
        let launch = || Self::launch(declarations, locations);
        launch().or_else(|_| launch()).or_else(|_| launch())
    }

    fn launch(declarations: &str, locations: &str) -> Result<Self> {
        let folder = TempDir::new()?;
        let port = free_port()?;
        let settings = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{
               access_log off; proxy_http_version 1.1;
               client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
               uwsgi_temp_path temp; scgi_temp_path temp;
               {declarations}
               server {{ listen 127.0.0.1:{port}; {locations} }}
             }}"
        );
        fs::write(folder.path().join("conf"), settings)?;
        let mut command = Command::new("nginx");
        command.arg("-p").arg(folder.path()).args(["-c", "conf", "-e", "log"]);
        let mut nginx =
            Self { process: command.spawn().context("cannot run nginx")?, port, folder };

        // It writes its pid once it listens, and has no event to wait for.
        let start = Instant::now();
        while !nginx.folder.path().join("pid").exists() {
            let is_running = nginx.process.try_wait()?.is_none();
            let log = fs::read_to_string(nginx.folder.path().join("log")).unwrap_or_default();
            ensure!(is_running && start.elapsed() < PATIENCE, "nginx did not start: {log}");
            std::thread::sleep(Duration::from_millis(10));
        }
        TcpStream::connect(("127.0.0.1", port))?;
        Ok(nginx)
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// Empties the cache, whose 60 seconds go by the real clock.
    pub fn purge(&self) -> Result<()> {
        for entry in self.folder.path().join("cache").read_dir()? {
            fs::remove_file(entry?.path())?;
        }
        Ok(())
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}
