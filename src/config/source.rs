//! Where records come from and go to.

use std::path::PathBuf;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Source {
    File(PathBuf),
    Http(String),
    Kafka(Topic),
    /// Records arrive only through the gRPC API.
    Push,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Topic {
    pub brokers: String,
    pub name: String,
}

impl TryFrom<String> for Topic {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_legal = |name: &str| {
            (1..=249).contains(&name.len())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        };
        match text.strip_prefix("kafka://").and_then(|rest| rest.split_once('/')) {
            Some((brokers, name))
                if !brokers.is_empty() && !brokers.contains(['\0', '@']) && is_legal(name) =>
            {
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
            None => Ok(Self::File(text.into())),
        }
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            // Keys travel in the user name, the path and the query.
            Self::Http(url) => f.write_str(
                &reqwest::Url::parse(url).map(|url| url.origin().ascii_serialization()).unwrap_or_default(),
            ),
            Self::Kafka(topic) => write!(f, "kafka://{}/{}", topic.brokers, topic.name),
            Self::Push => f.write_str("grpc://"),
        }
    }
}
