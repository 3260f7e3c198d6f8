//! What a running daemon offers: metrics, HTTP routes, gRPC calls, `ctl`'s JSON and the output topics.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use prost::Message;
use prost_types::FileDescriptorProto;
use serde_json::Value;
use tonic::transport::Channel;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::snapshot::{self, Items, assert_kept, json_keys};
use crate::support::daemon::Daemon;
use crate::support::kafka::Kafka;
use crate::support::metrics::Metrics;
use crate::support::{eventually, sample_network, stdout_of};

/// By now the sample has a rate, misses and holds. With these settings it has an open proposal too.
const UNTIL: &str = "08:25";
const SETTINGS: &str = "
positions.stale_secs = 3600
planning = { min_gain = 0, proposal_life_minutes = 60 }
holding.control_stops = ['1011', '1016', '1018', '1023']
corridors = [{ name = 'all', spare_buses = 2 }]
";
const JSON_TOPICS: [&str; 4] = ["stop_visits", "priority_misses", "efficiency", "plans"];
/// These labels' values are names from the user's own data, or change with each release.
const FREE_LABELS: [&str; 5] = ["corridor", "network", "route", "signal", "version"];
const NOT_FOUND: u16 = 404;
const METHOD_NOT_ALLOWED: u16 = 405;

fn broker() -> Kafka {
    let mut topics = vec![("positions", 1), ("taps", 1), ("state", 1), ("dead_letters", 1)];
    topics.extend(JSON_TOPICS.map(|topic| (topic, 1)));
    Kafka::with_topics(&topics)
}

fn config(kafka: &Kafka) -> String {
    sample_network() + &kafka.sources() + SETTINGS
}

fn after_the_sample(kafka: &Kafka) -> Daemon {
    let records = kafka.publish_sample("00:00", UNTIL);
    let daemon = Daemon::run(&config(kafka));
    daemon.wait_for(records);
    daemon
}

#[test]
fn metrics_stay_with_their_types_and_labels() {
    let kafka = broker();
    let alone = after_the_sample(&kafka);
    let member = Daemon::run_in_cluster(&kafka, "city", &config(&kafka));
    member.wait_for(alone.records_read());
    for (name, daemon) in [("metrics.txt", &alone), ("metrics-in-a-cluster.txt", &member)] {
        // The lag comes with Kafka's statistics, some seconds after the records.
        for stream in ["positions", "taps"] {
            daemon.wait_for_metric("consumer_lag_records", &[("stream", stream)], 0.0);
        }
        assert_kept(name, &metric_items(&daemon.metrics()));
    }
}

fn metric_items(metrics: &Metrics) -> Items {
    let mut items: Items = metrics.types.iter().map(|(name, kind)| format!("{name} is a {kind}")).collect();
    for series in &metrics.series {
        for (label, value) in &series.labels {
            items.insert(format!("{} label {label}", series.name));
            if !FREE_LABELS.contains(&label.as_str()) {
                items.insert(format!("{} label {label} = {value}", series.name));
            }
        }
    }
    items
}

#[test]
fn grpc_calls_and_http_routes_stay() {
    let daemon = Daemon::run(&(sample_network() + "positions.source = 'grpc://'"));
    let calls = daemon.with_channel(reflected_calls);
    assert_kept("grpc.txt", &calls);

    // A server cannot be asked for its routes. So those in the snapshot are tried, and one for each gRPC call.
    let mut routes = snapshot::read("http.txt");
    let own_calls = calls.iter().filter_map(|call| call.strip_prefix("headwayd.v1.ControlService/"));
    routes.extend(own_calls.map(|call| format!("POST /api/{call}")));
    routes.retain(|route| {
        let (method, path) = route.split_once(' ').unwrap();
        let body = if method == "POST" { "{}" } else { "" };
        ![NOT_FOUND, METHOD_NOT_ALLOWED].contains(&daemon.http(method, path, body).status)
    });
    assert_kept("http.txt", &routes);
}

async fn reflected_calls(channel: Channel) -> Items {
    let mut client = ServerReflectionClient::new(channel);
    let mut ask = async |question| {
        let request = ServerReflectionRequest { message_request: Some(question), ..Default::default() };
        let mut replies =
            client.server_reflection_info(tokio_stream::once(request)).await.unwrap().into_inner();
        replies.message().await.unwrap().unwrap().message_response.unwrap()
    };
    let MessageResponse::ListServicesResponse(list) = ask(MessageRequest::ListServices(String::new())).await
    else {
        panic!("reflection lists no services");
    };
    let mut calls = Items::new();
    for service in list.service {
        let reply = ask(MessageRequest::FileContainingSymbol(service.name.clone())).await;
        let MessageResponse::FileDescriptorResponse(files) = reply else {
            panic!("reflection does not describe {}", service.name);
        };
        let file = FileDescriptorProto::decode(files.file_descriptor_proto[0].as_slice()).unwrap();
        for described in &file.service {
            let prefix = format!("{}.{}", file.package(), described.name());
            calls.extend(described.method.iter().map(|method| format!("{prefix}/{}", method.name())));
        }
    }
    calls
}

#[test]
fn what_ctl_prints_as_json_stays() {
    let kafka = broker();
    let daemon = after_the_sample(&kafka);
    let mut items = Items::new();
    let mut add = |args: &str, reply: Value| {
        let command = args.split(' ').next().unwrap();
        items.extend(json_keys(command, &reply));
    };
    for args in ["watch-status", "watch-plan", "watch-holds", "watch-misses --after-sequence 0"] {
        add(args, first_reply(&daemon, args));
    }
    let pushed = stdout_of(daemon.ctl_command("push").stdin(Stdio::null()));
    add("push", serde_json::from_str(&pushed).unwrap());

    // A proposal can be decided only once, so a second daemon rejects its own.
    let reject = format!("reject {}", daemon.ctl("proposal")["proposal"]["id"]);
    let other = Daemon::run(&config(&kafka));
    other.wait_for(daemon.records_read());
    add(&reject, other.ctl(&reject));
    for args in [
        "corridors",
        "status",
        "efficiency",
        "links",
        "demand",
        "vehicles",
        "holds",
        "lines --with-trails",
        "misses",
        "plan",
        "proposal",
        "optimize",
        "evaluate T=2@1 --slack T=1@6 --coordinated",
        &reject.replace("reject", "approve"),
        "set A=12",
        "pin B 15",
        "unpin B",
        "revert",
        "history",
        "reload",
    ] {
        add(args, daemon.ctl(args));
    }
    assert_kept("ctl.txt", &items);
}

fn first_reply(daemon: &Daemon, args: &str) -> Value {
    let mut watcher = daemon.ctl_command(args).stdout(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(watcher.stdout.take().unwrap()).read_line(&mut line).unwrap();
    watcher.kill().unwrap();
    watcher.wait().unwrap();
    serde_json::from_str(&line).unwrap_or_else(|error| panic!("ctl {args}: {error}"))
}

#[test]
fn the_messages_of_the_output_topics_stay() {
    let kafka = broker();
    let mut config = config(&kafka);
    for topic in JSON_TOPICS.into_iter().chain(["dead_letters"]) {
        config += &format!("kafka.outputs.{topic} = '{}'\n", kafka.url(topic));
    }
    let mut records = kafka.publish_sample("00:00", UNTIL);
    kafka.send("positions", None, [("", "not a ping")]);
    records.positions += 1;
    let mut daemon = Daemon::run(&config);
    daemon.wait_for(records);
    // Unlike the timetable, this plan has an end.
    daemon.ctl("set A=12");
    eventually(|| if kafka.read("plans").len() == 2 { Ok(()) } else { Err("no second plan".to_owned()) });
    daemon.stop();

    let mut items = Items::new();
    for topic in JSON_TOPICS.into_iter().chain(["dead_letters"]) {
        for message in kafka.read(topic) {
            items.extend(message.headers.keys().map(|header| format!("{topic} header {header}")));
            if JSON_TOPICS.contains(&topic) {
                items.extend(json_keys(topic, &message.json()));
            }
        }
    }
    assert_kept("topics.txt", &items);
}
