//! Compiles the protos with `protox`, so that building needs no `protoc`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

/// The calls that were added after the first release.
const LATER_CALLS: &[&str] = &[
    "list_predictions",
    "force_reload",
    "stream_export",
    "list_incidents",
    "watch_incidents",
    "acknowledge_incident",
    "list_driver_advice",
    "get_map",
    "list_days",
    "get_playback",
    "get_report",
];
/// Those of them that reply with a stream.
const LATER_STREAMS: &[&str] = &["StreamExport", "WatchIncidents"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut protos = fs::read_dir("proto/headwayd/v1")?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    protos.sort();
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_files(protos)?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
    let mut messages = tonic_prost_build::Config::new();
    messages.enable_type_names().btree_map(["."]);
    tonic_prost_build::configure().compile_fds_with_config(compiler.file_descriptor_set(), messages)?;

    let generated = out_dir.join("headwayd.v1.rs");
    let mut code = fs::read_to_string(&generated)?;
    for call in LATER_CALLS {
        add_default_body(&mut code, call).ok_or(format!("the service has no call {call}"))?;
    }
    for call in LATER_STREAMS {
        box_stream(&mut code, call).ok_or(format!("the service has no stream {call}"))?;
    }
    Ok(fs::write(generated, code)?)
}

/// Lets a program that implements the service go on compiling without this call. tonic's own option for this would
/// change the types of the streaming calls.
fn add_default_body(code: &mut String, call: &str) -> Option<()> {
    // The client's method of the same name comes before the server's.
    let declaration = code.rfind(&format!("async fn {call}("))?;
    let semicolon = declaration + code[declaration..].find(';')?;
    let body = format!(" {{ drop(request); Err(tonic::Status::unimplemented({call:?})) }}");
    code.replace_range(semicolon..=semicolon, &body);
    Some(())
}

/// Replaces a call's associated type, which could have no default, with a boxed stream.
fn box_stream(code: &mut String, call: &str) -> Option<()> {
    let declaration = code.find(&format!("/// Server streaming response type for the {call} method."))?;
    let semicolon = declaration + code[declaration..].find(';')?;
    code.replace_range(declaration..=semicolon, "");
    for owner in ["Self", "T"] {
        *code = code.replace(&format!("{owner}::{call}Stream"), &format!("BoxStream<super::{call}Response>"));
    }
    Some(())
}
