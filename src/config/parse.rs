//! Reads the TOML, reporting every bad key and not only the first.

use std::fs::File;
use std::path::Path;

use serde_path_to_error::Segment;
use toml::Value;
use toml::de::{DeTable, DeValue};

use super::Config;
use super::secret::Secret;
use crate::base::problem::{Findings, Problem, suggest};
use crate::formats::archive::read_text;

const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_MISTAKES: usize = 100;

impl Config {
    /// Returns what could be understood of the file, and puts its mistakes in `findings`.
    pub fn read(path: &Path, findings: &mut Findings) -> Option<Self> {
        let text = findings.keep(read_text(path, File::open(path), MAX_FILE_BYTES))?;
        let place = |offset: Option<usize>| match offset.and_then(|offset| text.get(..offset)) {
            Some(before) => format!("{} line {}", path.display(), before.matches('\n').count() + 1),
            None => path.display().to_string(),
        };
        let syntax = |error: toml::de::Error| {
            let remedy = "mend the TOML; text goes in quotes, and a Windows path in single quotes";
            Problem::new(place(error.span().map(|span| span.start)), error.message().trim(), remedy)
        };
        let mut value = Value::Table(findings.keep(text.parse().map_err(syntax))?);
        let spans = DeValue::Table(findings.keep(DeTable::parse(&text).map_err(syntax))?.into_inner());

        let folder = path.parent().unwrap_or(Path::new(""));
        findings.keep(reveal_sources(&mut value, path, folder))?;

        // Serde stops at the first mistake, so each is reported and removed, and the rest is tried again.
        let mut mistakes = 0;
        while mistakes < MAX_MISTAKES {
            let error = match serde_path_to_error::deserialize::<_, Self>(value.clone()) {
                Ok(mut config) => {
                    config.resolve_paths(folder);
                    return Some(Self { origin: Some(path.to_owned()), ..config });
                }
                Err(error) => error,
            };
            let segments: Vec<_> = error.path().iter().cloned().collect();
            if retype(&mut value, &segments, error.inner().message()).is_some() {
                continue;
            }
            mistakes += 1;
            let (fault, remedy) = explain(error.inner().message());
            let line = place(offset_of(&spans, &segments));
            let key = error.path().to_string();
            // A header's name may be the whole header, by mistake.
            let key = key.find(".headers.").map_or(&*key, |index| &key[..index + ".headers".len()]);
            findings.error(Problem::new(format_args!("{line}, {key}"), fault, remedy));
            remove(&mut value, &segments)?;
        }
        None
    }
}

/// Replaces each source that is given as `{ env }` or `{ file }` with its text.
fn reveal_sources(root: &mut Value, path: &Path, folder: &Path) -> Result<(), Problem> {
    for table in ["gtfs", "positions", "taps", "signal_events"] {
        let Some(source @ Value::Table(_)) = root.get_mut(table).and_then(|table| table.get_mut("source"))
        else {
            continue;
        };
        let place = format!("{}, {table}.source", path.display());
        let mut secret: Secret = source.clone().try_into().map_err(|_| {
            Problem::new(&place, "is no source", "give text, { file = \"PATH\" } or { env = \"NAME\" }")
        })?;
        if let Some(file) = secret.path_mut() {
            *file = folder.join(&file);
        }
        *source = Value::String(secret.reveal(&place)?);
    }
    Ok(())
}

/// Serde quotes text that it did not expect, which may be a key or a password.
fn without_text(message: &str) -> String {
    match message.split_once("string \"").zip(message.rsplit_once("\", expected")) {
        Some(((before, _), (_, after))) => format!("{before}text, expected{after}"),
        None => message.to_owned(),
    }
}

/// Turns serde's "unknown field `x`, expected one of `a`, `b`" into a suggestion.
fn explain(message: &str) -> (String, String) {
    let mut names = message.split('`').skip(1).step_by(2);
    match (message.strip_prefix("unknown "), names.next()) {
        (Some(rest), Some(given)) => {
            let kind = if rest.starts_with("field") { "key" } else { "value" };
            let fallback = format!("use one of {}", names.clone().collect::<Vec<_>>().join(", "));
            (format!("`{given}` is not a known {kind}"), suggest(given, names, &fallback))
        }
        _ => (without_text(message.trim()), "see docs/configuration.md for what this key takes".to_owned()),
    }
}

/// Returns the byte offset of the value at `path`, or else of the nearest table or list around it.
fn offset_of(root: &DeValue, path: &[Segment]) -> Option<usize> {
    let (first, rest) = path.split_first()?;
    let child = match first {
        Segment::Map { key } => root.get(key.as_str())?,
        Segment::Seq { index } => root.get(*index)?,
        _ => return None,
    };
    offset_of(child.get_ref(), rest).or(Some(child.span().start))
}

/// Reads `2.0` as a count, and `71` as an id. In a list of ids, all are read so at once.
/// Returns `None` if nothing was changed.
fn retype(value: &mut Value, path: &[Segment], message: &str) -> Option<()> {
    let wants_text = message.ends_with("expected a string");
    match (path, value) {
        ([Segment::Seq { .. }], Value::Array(items)) if wants_text => {
            let mut is_changed = false;
            for item in items {
                is_changed |= number_to_text(item).is_some();
            }
            is_changed.then_some(())
        }
        ([Segment::Map { key }, rest @ ..], value) => retype(value.get_mut(key)?, rest, message),
        ([Segment::Seq { index }, rest @ ..], value) => retype(value.get_mut(*index)?, rest, message),
        ([], value) if wants_text => number_to_text(value),
        ([], value @ Value::Float(_)) if message.contains("expected u") => {
            *value = Value::Integer(whole_number(value)?);
            Some(())
        }
        _ => None,
    }
}

fn whole_number(value: &Value) -> Option<i64> {
    match *value {
        Value::Integer(number) => Some(number),
        Value::Float(number) if number.fract() == 0.0 => Some(number as i64),
        _ => None,
    }
}

fn number_to_text(value: &mut Value) -> Option<()> {
    *value = Value::String(whole_number(value)?.to_string());
    Some(())
}

/// Removes the value at `path`, or returns `None` if there is none.
fn remove(value: &mut Value, path: &[Segment]) -> Option<()> {
    match (path, value) {
        ([Segment::Map { key }], Value::Table(table)) => table.remove(key).map(drop),
        ([Segment::Seq { index }], Value::Array(items)) if *index < items.len() => {
            items.remove(*index);
            Some(())
        }
        ([Segment::Map { key }, rest @ ..], value) => remove(value.get_mut(key)?, rest),
        ([Segment::Seq { index }, rest @ ..], value) => remove(value.get_mut(*index)?, rest),
        _ => None,
    }
}
