//! The API's messages as JSON, with the field names of the protos.

use std::sync::LazyLock;

use prost::{Message, Name};
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, SerializeOptions};
use serde_json::Value;

use crate::base::text::printable;

fn descriptor<M: Name>() -> Option<MessageDescriptor> {
    static POOL: LazyLock<Option<DescriptorPool>> =
        LazyLock::new(|| DescriptorPool::decode(crate::proto::DESCRIPTORS).ok());
    POOL.as_ref()?.get_message_by_name(&M::full_name())
}

/// Converts a message to JSON. A figure that is absent is left out, but zeros and empty lists are kept.
pub fn to_json<M: Message + Name>(message: &M) -> Value {
    let options = SerializeOptions::new()
        .use_proto_field_name(true)
        .skip_default_fields(false)
        .stringify_64_bit_integers(false);
    let Some(descriptor) = descriptor::<M>() else { return Value::Null };
    let Ok(dynamic) = DynamicMessage::decode(descriptor, message.encode_to_vec().as_slice()) else {
        return Value::Null;
    };
    dynamic.serialize_with_options(serde_json::value::Serializer, &options).unwrap_or_default()
}

pub fn from_json<M: Message + Name + Default>(bytes: &[u8]) -> Result<M, String> {
    let descriptor = descriptor::<M>().ok_or("unknown message")?;
    let dynamic = DynamicMessage::deserialize(descriptor, &mut serde_json::Deserializer::from_slice(bytes))
        .map_err(|error| error.to_string())?;
    dynamic.transcode_to().map_err(|error| error.to_string())
}

/// The message with each of its texts made safe for a terminal.
pub fn with_printable_text<M: Message + Name + Default>(message: &M) -> M {
    let mut json = to_json(message);
    make_printable(&mut json);
    from_json(json.to_string().as_bytes()).unwrap_or_default()
}

fn make_printable(value: &mut Value) {
    let parts: Vec<_> = match value {
        Value::String(text) => return *text = printable(text),
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(fields) => fields.values_mut().collect(),
        _ => return,
    };
    for part in parts {
        make_printable(part);
    }
}
