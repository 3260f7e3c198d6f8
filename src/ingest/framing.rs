//! The headers that a schema registry's serialisers put before a payload.

/// This begins a Schema Registry header, and can begin neither JSON nor protobuf.
const MAGIC_BYTE: u8 = 0;
const SCHEMA_ID_BYTES: usize = 4;
/// These begin Avro's own single-object encoding and its container file.
const AVRO_MAGICS: [&[u8]; 2] = [b"\xc3\x01", b"Obj\x01"];

/// Returns what follows a Schema Registry header, if the payload has one.
pub fn after_registry_header(payload: &[u8]) -> Option<&[u8]> {
    payload.strip_prefix(&[MAGIC_BYTE])?.get(SCHEMA_ID_BYTES..)
}

/// Skips the list that says which message of a registered `.proto` file follows.
///
/// It is a count and that many indexes, each a zigzag varint.
pub fn after_message_indexes(mut body: &[u8]) -> Option<&[u8]> {
    let count = prost::encoding::decode_varint(&mut body).ok()? / 2;
    for _ in 0..count {
        prost::encoding::decode_varint(&mut body).ok()?;
    }
    Some(body)
}

/// Returns whether a payload that could not be decoded is likely to be Avro.
pub fn seems_avro(payload: &[u8]) -> bool {
    match after_registry_header(payload) {
        Some(body) => {
            let is_broken_json = body.starts_with(b"{") || body.starts_with(b"[");
            !is_broken_json && body.iter().any(|&byte| byte != 0)
        }
        None => AVRO_MAGICS.iter().any(|magic| payload.starts_with(magic)),
    }
}
