//! Real Redis servers and sentinels.

use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::reserved_address;
use crate::harness::*;

pub struct Redis {
    pub address: SocketAddr,
    pub process: Process,
    config: String,
    pub folder: TempDir,
    _range: PortRange,
}

impl Redis {
    pub fn start() -> Self {
        Self::with("")
    }

    /// `config` is lines for redis.conf, with `PORT` for its own port and `NEXT_PORT` for another. It keeps nothing on disk.
    pub fn with(config: &str) -> Self {
        let (range, folder) = (PortRange::claim(), TempDir::new().unwrap());
        let address = reserved_address(&range);
        let config = format!("bind 127.0.0.1\nport PORT\ndir {:?}\n{config}", folder.path());
        let config = config.replace("NEXT_PORT", &(address.port() + 1).to_string());
        let config = config.replace("PORT", &address.port().to_string());
        Self { address, process: launch(&folder, &config, address), config, folder, _range: range }
    }

    /// Kills it if it still runs, and starts an empty one.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = launch(&self.folder, &self.config, self.address);
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    pub fn setup(&self) -> Setup {
        Gateway::setup().flag("--state", self.url())
    }

    /// A figure of `INFO memory`.
    pub fn memory(&self, name: &str) -> u64 {
        self.ask::<redis::InfoDict>(("INFO", "memory")).get(name).unwrap()
    }

    /// Sets `maxmemory` this far above what it uses now.
    pub fn leave_room(&self, octets: u64) {
        self.ask::<()>(("CONFIG", "SET", "maxmemory", self.memory("used_memory") + octets));
    }

    /// As another program might.
    pub fn fill(&self) {
        self.ask::<()>(("CONFIG", "SET", "maxmemory", 0));
        self.ask::<()>(("SETRANGE", "ballast", 16 << 20, "x"));
        self.ask::<()>(("CONFIG", "SET", "maxmemory", 16 << 20));
    }

    /// Undoes [`fill`](Self::fill).
    pub fn empty_again(&self) {
        self.ask::<()>(("DEL", "ballast"));
    }

    #[track_caller]
    pub fn ask<T: redis::FromRedisValue>(&self, words: impl redis::ToRedisArgs) -> T {
        let mut connection = redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        redis::Cmd::new().arg(words).query(&mut connection).unwrap()
    }
}

fn launch(folder: &TempDir, config: &str, address: SocketAddr) -> Process {
    let (path, is_sentinel) = (folder.path().join("redis.conf"), config.contains("sentinel monitor"));
    std::fs::write(
        &path,
        format!("{config}\n{}", if is_sentinel { "" } else { "save \"\"\nrepl-diskless-sync-delay 0" }),
    )
    .unwrap();
    let process =
        Process::spawn(Command::new("redis-server").arg(path).args(is_sentinel.then_some("--sentinel")));
    wait_until("Redis to listen", || TcpStream::connect(address).is_ok());
    process
}

/// A certificate authority, and a certificate from it for 127.0.0.1.
pub struct Certificates(TempDir);

impl Certificates {
    pub fn make() -> Self {
        let folder = TempDir::new().unwrap();
        let script = "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
            $new -subj /CN=authority -keyout ca.key -out ca.pem
            $new -subj /CN=redis -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key \
                -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        run(Command::new("sh").args(["-ec", script]).current_dir(&folder));
        Self(folder)
    }

    /// `ca`, `cert` or `key`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(format!("{name}.pem"))
    }
}
