//! Format 2 kept each of format 1's Kafka offsets until its partition had brought a record. Format 3 has only cursors.

use rmpv::Value;

use crate::store::format::tree;

/// Format 1 did not say which of these streams had read a topic. A stream looks only for the cursors of its own topic.
const STREAMS: [&str; 2] = ["positions", "taps"];

pub fn replace(offsets: &mut Value) -> Option<()> {
    let mut bare_offsets = tree::remove(offsets, "partitions")?;
    let mut cursors = match tree::remove(offsets, "cursors") {
        Some(Value::Map(cursors)) => cursors,
        _ => Vec::new(),
    };
    for (partition, next_offset) in tree::entries(&mut bare_offsets)? {
        for stream in STREAMS {
            let key = Value::Array(vec![stream.into(), partition.clone()]);
            if !cursors.iter().any(|(known, _)| *known == key) {
                cursors.push((key, cursor(next_offset.clone())));
            }
        }
    }
    if !cursors.is_empty() {
        tree::insert(offsets, "cursors", Value::Map(cursors))?;
    }
    Some(())
}

/// Format 1 did not record a partition's last message. No broker keeps this offset, so nothing is compared with it.
fn cursor(next_offset: Value) -> Value {
    let no_message = vec![
        ("offset".into(), (-1).into()),
        ("digest".into(), 0.into()),
        ("newest_stamp_millis".into(), i64::MIN.into()),
    ];
    Value::Map(vec![("next_offset".into(), next_offset), ("last_message".into(), Value::Map(no_message))])
}
