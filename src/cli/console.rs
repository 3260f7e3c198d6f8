//! Standard output and standard error.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use crate::base::problem::{Findings, Problem};
use crate::base::text::printable;

/// An outcome is how a command ends: with success, or with the problems to show.
pub type Outcome = Result<(), Findings>;

/// Prints text for people, with any control characters but its own line ends replaced.
pub fn print(text: &dyn Display) -> Outcome {
    write_out(&text.to_string().split('\n').map(printable).collect::<Vec<_>>().join("\n"))
}

pub fn print_json(value: &impl Serialize) -> Outcome {
    let text = serde_json::to_string_pretty(value)
        .map_err(|error| Problem::new("the result", error, "report this as a bug"))?;
    write_out(&(text + "\n"))
}

/// Writes text as it is. A reader that has had enough, such as `head`, ends the command quietly.
pub fn write_out(text: &str) -> Outcome {
    match io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Findings::default()),
        Err(error) => Err(Problem::new("standard output", error, "check where it goes").into()),
        Ok(()) => Ok(()),
    }
}

/// Writes errors and warnings to standard error.
pub fn complain(findings: &Findings) {
    // There is nowhere left to report a failure to report.
    let _ = io::stderr().write_all(findings.to_string().as_bytes());
}
