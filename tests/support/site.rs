//! A folder as an agency would have it.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use super::{PINGS, TAPS, copy_gtfs, headwayd, sample, sample_until};

/// A folder with the sample's first hour, and a configuration that names it.
pub struct Site(pub TempDir);

impl Site {
    pub fn new() -> Self {
        let site = Self(TempDir::new().unwrap());
        copy_gtfs(site.0.path());
        fs::copy(sample("signals.csv"), site.0.path().join("signals.csv")).unwrap();
        site.write("pings.csv", &sample_until(PINGS, "07:00"))
            .write("taps.csv", &sample_until(TAPS, "07:00"))
            .configure("", "")
    }

    pub fn configure(self, positions: &str, taps: &str) -> Self {
        let sources =
            "[gtfs]\nsource = 'gtfs'\n[signals]\nsource = 'signals.csv'\n[positions]\nsource = 'pings.csv'";
        self.write("headwayd.toml", &format!("{sources}\n{positions}\n[taps]\nsource = 'taps.csv'\n{taps}"))
    }

    pub fn write(self, file: &str, text: &str) -> Self {
        fs::write(self.0.path().join(file), text).unwrap();
        self
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    pub fn edit(self, file: &str, change: impl Fn(String) -> String) -> Self {
        let text = change(self.read(file));
        self.write(file, &text)
    }

    pub fn run(&self, args: &str) -> Output {
        headwayd()
            .current_dir(self.0.path())
            .env("HEADWAYD_CONFIG", "headwayd.toml")
            .args(args.split(' '))
            .output()
            .unwrap()
    }

    pub fn succeed(&self, args: &str) -> String {
        let output = self.run(args);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn fail(&self, args: &str) -> String {
        let output = self.run(args);
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    }

    /// The command must fail with a message, and not for lack of memory, when it may map only 600 MB.
    pub fn fail_in_little_memory(&self, args: &str) -> String {
        let output = Command::new("sh")
            .current_dir(self.0.path())
            .env("HEADWAYD_CONFIG", "headwayd.toml")
            .args(["-c", &format!("ulimit -v 600000 && exec \"$0\" {args}"), env!("CARGO_BIN_EXE_headwayd")])
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1), "{said}");
        said
    }

    pub fn replayed(&self) -> [String; 4] {
        self.succeed("replay --out out");
        ["stop_visits.csv", "rides.csv", "efficiency.csv", "all/plans.json"]
            .map(|file| self.read(&format!("out/{file}")))
    }

    pub fn json(&self, file: &str) -> Value {
        serde_json::from_str(&self.read(file)).unwrap()
    }
}
