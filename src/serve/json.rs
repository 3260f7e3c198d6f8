//! The API's messages as JSON, with the field names of the protos.

use std::sync::LazyLock;

use prost::{Message, Name};
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, SerializeOptions};
use serde_json::Value;

/// Fields that protobuf must send as 0 when they are not known, each with the field that is absent then.
const UNKNOWN_WITHOUT: [(&str, &str); 2] =
    [("tracked_buses", "observed_buses"), ("tracked_trips", "observed_trips")];

fn descriptor<M: Name>() -> Option<MessageDescriptor> {
    static POOL: LazyLock<Option<DescriptorPool>> =
        LazyLock::new(|| DescriptorPool::decode(crate::proto::DESCRIPTORS).ok());
    POOL.as_ref()?.get_message_by_name(&M::full_name())
}

/// A figure that is absent is left out; zeros and empty lists are kept.
pub fn to_json<M: Message + Name>(message: &M) -> Value {
    let options = SerializeOptions::new()
        .use_proto_field_name(true)
        .skip_default_fields(false)
        .stringify_64_bit_integers(false);
    let dynamic = descriptor::<M>()
        .and_then(|descriptor| DynamicMessage::decode(descriptor, message.encode_to_vec().as_slice()).ok());
    let mut json = dynamic
        .and_then(|dynamic| dynamic.serialize_with_options(serde_json::value::Serializer, &options).ok())
        .unwrap_or_default();
    remove_unknown(&mut json);
    json
}

fn remove_unknown(json: &mut Value) {
    match json {
        Value::Array(items) => {
            for item in items {
                remove_unknown(item);
            }
        }
        Value::Object(fields) => {
            for (field, witness) in UNKNOWN_WITHOUT {
                if !fields.contains_key(witness) {
                    fields.shift_remove(field);
                }
            }
            for value in fields.values_mut() {
                remove_unknown(value);
            }
        }
        _ => {}
    }
}

pub fn from_json<M: Message + Name + Default>(bytes: &[u8]) -> Result<M, String> {
    let descriptor = descriptor::<M>().ok_or("unknown message")?;
    let dynamic = DynamicMessage::deserialize(descriptor, &mut serde_json::Deserializer::from_slice(bytes))
        .map_err(|error| error.to_string())?;
    dynamic.transcode_to().map_err(|error| error.to_string())
}
