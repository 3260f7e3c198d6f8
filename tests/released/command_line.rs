//! Subcommands, flags, their values and their variables, as `-h` lists them.

use crate::snapshot::{Items, assert_kept};
use crate::support::{headwayd, stdout_of};

/// A line of help that is indented further than this continues the entry above it.
const ENTRY_INDENT: usize = 6;

#[derive(Default)]
struct Interface {
    commands: Items,
    variables: Items,
}

#[test]
fn commands_flags_and_variables_stay() {
    let mut interface = Interface::default();
    interface.add_command("headwayd");
    assert_kept("commands.txt", &interface.commands);
    assert_kept("variables.txt", &interface.variables);
}

impl Interface {
    fn add_command(&mut self, command: &str) {
        let help = stdout_of(headwayd().args(command.split(' ').skip(1)).arg("-h"));
        self.commands.insert(command.to_owned());
        for (index, entry) in entries(&help, "Arguments:").iter().enumerate() {
            let argument = format!("{command} (argument {})", index + 1);
            self.add_values(&argument, entry);
            self.commands.insert(argument);
        }
        for entry in entries(&help, "Options:") {
            self.add_flag(command, &entry);
        }
        for entry in entries(&help, "Commands:") {
            let name = entry.split(' ').next().unwrap();
            if name != "help" {
                self.add_command(&format!("{command} {name}"));
            }
        }
    }

    /// An entry is like `-m, --mode <MODE>  What it does [env: HEADWAYD_MODE=] [possible values: advise, auto]`.
    fn add_flag(&mut self, command: &str, entry: &str) {
        let usage = entry.split("  ").next().unwrap();
        let value = if usage.contains('<') { " VALUE" } else { "" };
        for name in usage.split([',', ' ']).filter(|word| word.starts_with('-')) {
            let flag = format!("{command} {name}");
            self.commands.insert(format!("{flag}{value}"));
            self.add_values(&flag, entry);
            if let Some(note) = bracketed(entry, "[env: ") {
                let variable = note.split('=').next().unwrap();
                self.variables.insert(format!("{variable} sets {flag}"));
            }
        }
    }

    fn add_values(&mut self, argument: &str, entry: &str) {
        if let Some(values) = bracketed(entry, "[possible values: ") {
            self.commands.extend(values.split(", ").map(|value| format!("{argument} = {value}")));
        }
    }
}

fn bracketed<'a>(entry: &'a str, opening: &str) -> Option<&'a str> {
    let (_, rest) = entry.split_once(opening)?;
    rest.split(']').next()
}

/// The entries under one heading, each as one line.
fn entries(help: &str, heading: &str) -> Vec<String> {
    let section = help.lines().skip_while(|line| *line != heading).skip(1);
    let mut entries: Vec<String> = Vec::new();
    for line in section.take_while(|line| line.starts_with(' ')) {
        let text = line.trim_start();
        if line.len() - text.len() <= ENTRY_INDENT {
            entries.push(text.to_owned());
        } else {
            *entries.last_mut().unwrap() += &format!("  {text}");
        }
    }
    entries
}
