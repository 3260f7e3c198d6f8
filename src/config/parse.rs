//! Reads the TOML, reporting every bad key and not only the first.

use std::fs::File;
use std::path::Path;

use serde_path_to_error::Segment;
use toml::Value;
use toml::de::{DeTable, DeValue};

use super::Config;
use crate::base::problem::{Findings, Problem, suggest};
use crate::formats::archive::read_text;

const MAX_BYTES: u64 = 4 << 20;
const MAX_MISTAKES: usize = 100;

impl Config {
    /// What could be understood of the file; its mistakes are in `findings`.
    pub fn read(path: &Path, findings: &mut Findings) -> Option<Self> {
        let text = read_text(path, File::open(path), MAX_BYTES, findings);
        let text = findings.keep(text)?;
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

        let mut mistakes = 0;
        while mistakes < MAX_MISTAKES {
            let error = match serde_path_to_error::deserialize::<_, Self>(value.clone()) {
                Ok(mut config) => {
                    config.anchor(path.parent().unwrap_or(Path::new("")));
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
            findings.error(Problem::new(
                format_args!("{}, {}", place(offset_of(&spans, &segments)), error.path()),
                fault,
                remedy,
            ));
            remove(&mut value, &segments)?;
        }
        None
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
        _ => (message.trim().to_owned(), "see docs/configuration.md for what this key takes".to_owned()),
    }
}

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
fn retype(value: &mut Value, path: &[Segment], message: &str) -> Option<()> {
    let whole = |value: &Value| {
        value
            .as_integer()
            .or(value.as_float().filter(|number| number.fract() == 0.0).map(|number| number as i64))
    };
    let as_text = |value: &mut Value| whole(value).map(|number| *value = Value::String(number.to_string()));
    let wants_text = message.ends_with("expected a string");
    match (path, value) {
        ([Segment::Seq { .. }], Value::Array(items)) if wants_text => {
            (items.iter_mut().filter_map(as_text).count() > 0).then_some(())
        }
        ([Segment::Map { key }, rest @ ..], value) => retype(value.get_mut(key)?, rest, message),
        ([Segment::Seq { index }, rest @ ..], value) => retype(value.get_mut(*index)?, rest, message),
        ([], value) if wants_text => as_text(value),
        ([], value @ Value::Float(_)) if message.contains("expected u") => {
            whole(value).map(|number| *value = Value::Integer(number))
        }
        _ => None,
    }
}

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
