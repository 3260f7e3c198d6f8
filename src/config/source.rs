//! Where records come from and go to.

use std::path::{Path, PathBuf};

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// The path that stands for standard input.
pub const STANDARD_INPUT: &str = "-";
/// This is Kafka's own limit.
const MAX_TOPIC_NAME_BYTES: usize = 249;

/// A source is where a stream's records come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// Files, folders or standard input.
    Files(Vec<PathBuf>),
    Http(String),
    Kafka(Topic),
    /// Records arrive only through the gRPC API.
    Push,
}

/// A topic is a Kafka topic and the brokers that hold it, written `kafka://BROKERS/TOPIC`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Topic {
    pub brokers: String,
    pub name: String,
}

impl std::fmt::Display for Topic {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "kafka://{}/{}", self.brokers, self.name)
    }
}

fn is_broker_list(text: &str) -> bool {
    !text.is_empty() && !text.contains(['\0', '@'])
}

fn is_topic_name(text: &str) -> bool {
    (1..=MAX_TOPIC_NAME_BYTES).contains(&text.len())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

/// Such text must not be taken for a path, since a message about the file would show the URL's key.
fn is_broken_url(text: &str) -> bool {
    let lower = text.trim().to_lowercase();
    let has_query = text.split_once('?').is_some_and(|(_, query)| query.contains('='));
    let has_scheme = ["http:", "https:", "http//", "https//"].iter().any(|start| lower.starts_with(start));
    (has_query || has_scheme) && !Path::new(text).exists()
}

impl TryFrom<String> for Topic {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.strip_prefix("kafka://").and_then(|rest| rest.split_once('/')) {
            Some((brokers, name)) if is_broker_list(brokers) && is_topic_name(name) => {
                Ok(Self { brokers: brokers.to_owned(), name: name.to_owned() })
            }
            _ => Err("write a topic as kafka://BROKERS/TOPIC, such as kafka://localhost:9092/avl".to_owned()),
        }
    }
}

impl TryFrom<String> for Source {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("kafka", _)) => text.try_into().map(Self::Kafka),
            Some(("http" | "https", _)) => reqwest::Url::parse(&text)
                .map(|_| Self::Http(text))
                .map_err(|error| format!("bad URL: {error}")),
            Some(("grpc", "")) => Ok(Self::Push),
            Some(_) => {
                Err("a source is a file, an http(s):// URL, kafka://BROKERS/TOPIC, or grpc://".to_owned())
            }
            None if text.trim().is_empty() => {
                Err("it is empty; name a source, or leave the key out".to_owned())
            }
            None if is_broken_url(&text) => {
                Err("it looks like a URL; start it with http:// or https://".to_owned())
            }
            None => Ok(Self::Files(vec![text.into()])),
        }
    }
}

impl Source {
    pub(super) fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let paths = if let Self::Files(paths) = self { paths.as_mut_slice() } else { &mut [] };
        paths.iter_mut().filter(|path| path.as_os_str() != STANDARD_INPUT)
    }

    /// Makes one source of several, which must then all be files.
    pub fn join(sources: Vec<Self>) -> Result<Option<Self>, &'static str> {
        let mut joined = None;
        for source in sources {
            joined = Some(match (joined, source) {
                (None, source) => source,
                (Some(Self::Files(earlier)), Self::Files(paths)) => Self::Files([earlier, paths].concat()),
                _ => return Err("only files can be read several at a time"),
            });
        }
        Ok(joined)
    }
}

impl<'de> Deserialize<'de> for Source {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SourceVisitor)
    }
}

/// This reads a source, or a list of files.
struct SourceVisitor;

impl<'de> Visitor<'de> for SourceVisitor {
    type Value = Source;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Source, E> {
        text.to_owned().try_into().map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Source, A::Error> {
        let mut sources = Vec::new();
        while let Some(source) = items.next_element()? {
            sources.push(source);
        }
        Source::join(sources).map_err(A::Error::custom)?.ok_or_else(|| A::Error::custom("the list is empty"))
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Files(paths) => match paths.as_slice() {
                [only] => only.display().fmt(f),
                [first, others @ ..] => write!(f, "{} and {} more", first.display(), others.len()),
                [] => Ok(()),
            },
            // Only the origin is shown, because a key can be in the user name, the path or the query.
            Self::Http(url) => match reqwest::Url::parse(url) {
                Ok(url) => f.write_str(&url.origin().ascii_serialization()),
                Err(_) => Ok(()),
            },
            Self::Kafka(topic) => topic.fmt(f),
            Self::Push => f.write_str("grpc://"),
        }
    }
}
