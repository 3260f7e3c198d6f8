//! Decodes one Kafka message, and sets it aside as a dead letter if none of it can be read.

use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use crate::event::{Record, Rejection, Stream};
use crate::ingest::intake::{DeadLetter, SourceHealth, reject_future};
use crate::ingest::payload::Decoder;

const LOGGED_PAYLOAD_BYTES: usize = 200;

pub struct Decoded {
    pub offset: i64,
    pub records: Vec<Record>,
    pub dead_letter: Option<Box<DeadLetter>>,
}

pub fn decode(
    decoder: &mut Decoder,
    message: &BorrowedMessage,
    health: &SourceHealth,
    keeps_dead_letters: bool,
) -> Decoded {
    let (payload, stream, mut records) = (message.payload().unwrap_or_default(), decoder.stream, Vec::new());
    decoder.decode(payload, &mut records);
    let is_unreadable = |fault: &Rejection| !fault.is_ordinary() && *fault != Rejection::NoPosition;
    let fault = records
        .iter()
        .filter_map(|record| record.as_ref().err().copied())
        .find(is_unreadable)
        .filter(|_| records.iter().all(Result::is_err));
    reject_future(&mut records);
    let dead_letter = fault.and_then(|reason| {
        let id = format!("{}/{}/{}", message.topic(), message.partition(), message.offset());
        if health.may_log(stream, "undecodable") {
            // A tap holds a card id, so none of it is logged. Nor is anything that may be a tap in the wrong topic.
            let is_safe = stream == Stream::Positions
                && payload.windows(3).any(|word| word.eq_ignore_ascii_case(b"lat"));
            let sample =
                is_safe.then(|| String::from_utf8_lossy(&payload[..payload.len().min(LOGGED_PAYLOAD_BYTES)]));
            tracing::warn!(
                record = id,
                reason = reason.name(),
                bytes = payload.len(),
                ?sample,
                "a record cannot be decoded"
            );
        }
        keeps_dead_letters.then(|| Box::new(DeadLetter { id, reason, payload: payload.to_vec() }))
    });
    Decoded { offset: message.offset(), records, dead_letter }
}
