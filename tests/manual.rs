//! What the manual shows exists. `docs/compatibility.md` promises it to programs.

mod support;

use std::fs;
use std::path::Path;

use support::{headwayd, stdout_of};

/// A word that starts like this and goes on with a capital names a gRPC call.
const CALL_VERBS: [&str; 8] = ["Get", "List", "Watch", "Set", "Push", "Export", "Approve", "Reject"];

#[test]
fn the_commands_flags_metrics_and_calls_in_the_manual_exist() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap();
    let mut manual = read(Path::new("README.md"));
    for page in fs::read_dir(root.join("docs")).unwrap() {
        let path = page.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "md") {
            manual += &read(&path);
        }
    }

    for piece in manual.split(['\n', '`', '$', '|', '#']) {
        if let Some(command) = piece.trim_start().strip_prefix("headwayd ") {
            assert_help_has(command);
        }
    }

    // Many metrics have a series only while something is wrong, so no one scrape would show them all.
    let files = fs::read_dir(root.join("src/serve/metrics")).unwrap();
    let metrics: String = files.map(|file| read(&file.unwrap().path())).collect();
    let service = read(Path::new("proto/headwayd/v1/control.proto"));
    for word in manual.split(|letter: char| !letter.is_alphanumeric() && letter != '_') {
        if let Some(metric) = word.strip_prefix("headwayd_") {
            assert!(metrics.contains(&format!("\"{metric}\"")), "there is no metric {word}");
        }
        let noun = CALL_VERBS.iter().find_map(|verb| word.strip_prefix(verb));
        if noun.is_some_and(|noun| noun.starts_with(char::is_uppercase)) {
            assert!(service.contains(&format!(" {word}")), "there is no call or message {word}");
        }
    }
}

/// `command` is what follows `headwayd`, such as `ctl reload --force`.
fn assert_help_has(command: &str) {
    let depth = if command.starts_with("ctl ") { 2 } else { 1 };
    let (flags, others): (Vec<_>, Vec<_>) =
        command.split_whitespace().partition(|word| word.starts_with("--"));
    let help = stdout_of(headwayd().args(others.iter().take(depth)).arg("--help"));
    for flag in flags {
        assert!(help.split_whitespace().any(|word| word == flag), "`headwayd {command}` has no flag {flag}");
    }
}
