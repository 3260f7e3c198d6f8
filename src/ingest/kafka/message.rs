//! Decodes one Kafka message, and sets it aside as a dead letter if none of it can be read.

use std::borrow::Cow;

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use crate::event::offsets::Cursor;
use crate::event::{Record, Stream};
use crate::ingest::health::SourceHealth;
use crate::ingest::intake::{DeadLetter, reject_future};
use crate::ingest::payload::{Decoder, unreadable_reason};

const LOGGED_PAYLOAD_BYTES: usize = 200;

/// This is a decoded message: the records that it held, and where its partition stands after it.
pub struct Decoded {
    pub stream: Stream,
    pub cursor: Cursor,
    pub records: Vec<Record>,
    pub dead_letter: Option<Box<DeadLetter>>,
}

pub fn decode(
    decoder: &mut Decoder,
    message: &BorrowedMessage,
    cursor: Cursor,
    health: &SourceHealth,
    keeps_dead_letters: bool,
) -> Decoded {
    let payload = message.payload().unwrap_or_default();
    let mut records = decoder.decode_value(message.payload());
    let fault = unreadable_reason(&records);
    reject_future(&mut records);

    let mut dead_letter = None;
    if let Some(reason) = fault {
        let id = format!("{}/{}/{}", message.topic(), message.partition(), message.offset());
        if health.may_log(decoder.stream, "undecodable") {
            let sample = loggable_sample(decoder.stream, payload);
            tracing::warn!(
                record = id,
                reason = reason.name(),
                bytes = payload.len(),
                ?sample,
                "a record cannot be decoded"
            );
        }
        if keeps_dead_letters {
            dead_letter = Some(Box::new(DeadLetter { id, reason, payload: payload.to_vec() }));
        }
    }
    Decoded { stream: decoder.stream, cursor, records, dead_letter }
}

/// A tap holds a card id, so none of it is logged. Nor is anything that may be a tap in the wrong topic.
fn loggable_sample(stream: Stream, payload: &[u8]) -> Option<Cow<'_, str>> {
    let names_latitude = payload.windows(b"lat".len()).any(|word| word.eq_ignore_ascii_case(b"lat"));
    if stream != Stream::Positions || !names_latitude {
        return None;
    }
    Some(String::from_utf8_lossy(&payload[..payload.len().min(LOGGED_PAYLOAD_BYTES)]))
}
