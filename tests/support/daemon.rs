//! The built daemon in a process of its own, on free loopback ports.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

use headwayd::proto::v1::control_service_client::ControlServiceClient;
use serde_json::Value;
use tempfile::TempDir;
use tonic::transport::{Channel, Endpoint};

use super::kafka::{Kafka, RecordCounts};
use super::metrics::Metrics;
use super::{PATIENCE, eventually, headwayd, stdout_of};

pub type Client = ControlServiceClient<Channel>;

/// It is killed when dropped, and its log is printed if the test is failing.
pub struct Daemon {
    process: Child,
    /// Its working folder, which holds its configuration and its log.
    pub folder: TempDir,
    pub grpc_address: String,
    pub http_address: String,
}

pub struct HttpReply {
    pub status: u16,
    pub body: Vec<u8>,
}

impl Daemon {
    /// Starts `headwayd run` with this configuration.
    pub fn run(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("headwayd.toml"), config).unwrap();
        Self::start(folder, &["run", "--config", "headwayd.toml"])
    }

    /// Starts the only member of a cluster on the topic `state`, and returns once it owns its one network.
    pub fn run_in_cluster(kafka: &Kafka, network: &str, network_config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let member_config = format!(
            "cluster = {{ group = 'control', topic = '{}' }}\n\
             networks = [{{ name = '{network}', config = 'network.toml' }}]\n",
            kafka.url("state")
        );
        fs::write(folder.path().join("network.toml"), network_config).unwrap();
        fs::write(folder.path().join("headwayd.toml"), member_config).unwrap();
        let daemon = Self::start(folder, &["run", "--config", "headwayd.toml"]);
        daemon.wait_for_metric("network_owned", &[], 1.0);
        daemon
    }

    /// Starts a command that serves, such as `run` or `demo`, in a folder. It returns once the daemon is listening.
    pub fn start(folder: TempDir, args: &[&str]) -> Self {
        let mut command = headwayd();
        command.args(args);
        Self::spawn(folder, command)
    }

    /// The same, for a command that needs more than arguments.
    pub fn spawn(folder: TempDir, mut command: Command) -> Self {
        let log = File::create(folder.path().join("daemon.log")).unwrap();
        let process = command
            .current_dir(&folder)
            .args(["--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"])
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let mut daemon = Self { process, folder, grpc_address: String::new(), http_address: String::new() };
        let addresses = eventually(|| {
            assert_eq!(daemon.process.try_wait().unwrap(), None, "the daemon has exited");
            let log = daemon.log();
            let line = log.split_once("listening grpc=").and_then(|(_, rest)| rest.split_once('\n'));
            line.map(|(addresses, _)| addresses.to_owned()).ok_or("the daemon is not listening".to_owned())
        });
        let (grpc_address, http_address) = addresses.split_once(" http=").unwrap();
        daemon.grpc_address = grpc_address.to_owned();
        daemon.http_address = http_address.to_owned();
        daemon
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("daemon.log")).unwrap()
    }

    /// Makes calls with the generated client, and blocks until they are done:
    /// `daemon.grpc(async |client| client.get_plan(GetPlanRequest::default()).await)`.
    pub fn grpc<T>(&self, calls: impl AsyncFnOnce(&mut Client) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let endpoint = Endpoint::from_shared(format!("http://{}", self.grpc_address)).unwrap();
            let mut client = Client::new(endpoint.connect().await.unwrap());
            tokio::time::timeout(PATIENCE, calls(&mut client)).await.expect("the daemon answers")
        })
    }

    /// `headwayd ctl --json`, aimed at this daemon. The arguments are separated by spaces.
    pub fn ctl_command(&self, args: &str) -> Command {
        let mut command = headwayd();
        command.args(["ctl", "--json", "--grpc", &self.grpc_address]).args(args.split(' '));
        command
    }

    /// The reply to a `ctl` command that must succeed.
    pub fn ctl(&self, args: &str) -> Value {
        serde_json::from_str(&stdout_of(&mut self.ctl_command(args))).unwrap()
    }

    pub fn http(&self, method: &str, path: &str, json_body: &str) -> HttpReply {
        let mut stream = TcpStream::connect(&self.http_address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        // In HTTP/1.0 the body is never chunked, and ends with the connection.
        let request = format!(
            "{method} {path} HTTP/1.0\r\nHost: {}\r\nContent-Type: application/json\r\n\
             Content-Length: {}\r\n\r\n{json_body}",
            self.http_address,
            json_body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = Vec::new();
        stream.read_to_end(&mut reply).unwrap();
        let blank_line = b"\r\n\r\n";
        let head_length = reply.windows(blank_line.len()).position(|bytes| bytes == blank_line).unwrap();
        let body = reply.split_off(head_length + blank_line.len());
        let status = String::from_utf8(reply).unwrap().split(' ').nth(1).unwrap().parse().unwrap();
        HttpReply { status, body }
    }

    pub fn metrics(&self) -> Metrics {
        let reply = self.http("GET", "/metrics", "");
        assert_eq!(reply.status, 200);
        Metrics::parse(&String::from_utf8(reply.body).unwrap())
    }

    /// One figure from a fresh scrape; see [`Metrics::sum`].
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        self.metrics().sum(name, labels)
    }

    pub fn wait_for_metric(&self, name: &str, labels: &[(&str, &str)], expected: f64) {
        eventually(|| match self.metric(name, labels) {
            Some(value) if value == expected => Ok(()),
            other => Err(format!("{name} {labels:?} is {other:?}, not {expected}")),
        });
    }

    /// The records read so far, whether they were used or not.
    pub fn records_read(&self) -> RecordCounts {
        let metrics = self.metrics();
        let count = |stream| metrics.sum("events_total", &[("stream", stream)]).unwrap_or(0.0) as usize;
        RecordCounts { positions: count("positions"), taps: count("taps") }
    }

    /// Returns once exactly these records have been read, and their minutes priced.
    pub fn wait_for(&self, expected: RecordCounts) {
        eventually(|| {
            let read = self.records_read();
            let complaint = format!("the daemon has read {read:?}, not {expected:?}");
            assert!(read.positions <= expected.positions && read.taps <= expected.taps, "{complaint}");
            if read == expected { Ok(()) } else { Err(complaint) }
        });
    }

    /// Sends a signal, such as `HUP`.
    pub fn signal(&self, name: &str) {
        stdout_of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())]));
    }

    /// Stops it as a service manager would, so that it writes a last checkpoint.
    pub fn stop(&mut self) {
        self.signal("TERM");
        let status = eventually(|| self.process.try_wait().unwrap().ok_or("it is still running".to_owned()));
        assert!(status.success(), "{status}");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // These fail only if it has exited already.
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("The daemon's log:\n{}", self.log());
        }
    }
}
