//! From records on Kafka to gRPC, `/metrics` and the output topics.

use headwayd::proto::v1::{
    ChangeRequest, GetEfficiencyHistoryRequest, GetPlanRequest, GetStatusRequest, ListPriorityMissesRequest,
    PinRouteRequest, WatchPlanRequest,
};
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::kafka::{Kafka, RecordCounts};
use crate::support::{eventually, sample_network};

fn broker() -> Kafka {
    Kafka::with_topics(&[("positions", 3), ("taps", 2), ("misses", 1), ("plans", 1)])
}

/// `more` is further lines of configuration.
fn start(kafka: &Kafka, more: &str) -> Daemon {
    // The rate must not go stale while a slow machine asks its questions.
    Daemon::run(&format!("{}{}positions.stale_secs = 3600\n{more}", sample_network(), kafka.sources()))
}

/// In the sample, signal `sig-4` grants no priority from 09:30.
#[test]
fn a_morning_on_kafka_gives_a_rate_and_names_the_failing_signal() {
    let kafka = broker();
    let records = kafka.publish_sample("00:00", "10:15");
    let mut daemon = start(&kafka, &format!("kafka.outputs.priority_misses = '{}'", kafka.url("misses")));
    daemon.wait_for(records);

    let reply = daemon.grpc(async |client| client.get_status(GetStatusRequest::default()).await);
    let status = reply.unwrap().into_inner().status.unwrap();
    let efficiency = status.efficiency.unwrap();
    assert!((0.8..1.0).contains(&efficiency), "{efficiency}");
    assert_eq!(status.demand, "measured");
    let read: Vec<_> = status.feeds.iter().map(|feed| feed.read as usize).collect();
    assert_eq!(read, [records.positions, records.taps]);
    let failing = status.signals.iter().filter(|signal| signal.failing);
    assert_eq!(failing.map(|signal| &signal.signal_id).collect::<Vec<_>>(), ["sig-4"]);

    let metrics = daemon.metrics();
    assert_eq!(metrics.sum("efficiency_ratio", &[("corridor", "all")]), Some(efficiency));
    assert_eq!(metrics.sum("resilience_ratio", &[]), Some(status.period.unwrap().resilience));
    assert_eq!(metrics.sum("signal_failing", &[("signal", "sig-4")]), Some(1.0));
    assert_eq!(metrics.sum("signal_failing", &[]), Some(1.0));
    let unexplained = metrics.sum("priority_misses_total", &[("signal", "sig-4"), ("cause", "other")]);
    assert!(unexplained >= Some(10.0), "{unexplained:?}");

    let reply =
        daemon.grpc(async |client| client.list_priority_misses(ListPriorityMissesRequest::default()).await);
    let misses = reply.unwrap().into_inner().misses;
    assert_eq!(metrics.sum("priority_misses_total", &[]), Some(misses.len() as f64));

    daemon.stop();
    let published: Vec<_> = kafka.read("misses").into_iter().map(|message| message.key).collect();
    let listed: Vec<_> = misses.into_iter().rev().map(|miss| miss.signal_id).collect();
    assert_eq!(published, listed);
}

#[test]
fn a_change_of_plan_reaches_watchers_the_gauge_and_the_plans_topic() {
    let kafka = broker();
    let records = kafka.publish_sample("00:00", "07:00");
    let daemon = start(&kafka, &format!("kafka.outputs.plans = '{}'", kafka.url("plans")));
    daemon.wait_for(records);

    let reply = daemon.grpc(async |client| client.get_plan(GetPlanRequest::default()).await);
    let routes = reply.unwrap().into_inner().plan.unwrap().routes;
    let headways: Vec<_> =
        routes.iter().map(|route| (route.route_id.as_str(), route.headway_minutes)).collect();
    assert_eq!(headways, [("A", Some(10.0)), ("B", Some(15.0)), ("T", Some(5.0))]);

    let change = ChangeRequest { expected_version: 1, ..Default::default() };
    let pin = PinRouteRequest { route_id: "B".to_owned(), change: Some(change), ..Default::default() };
    let watched = daemon.grpc(async |client| {
        let mut plans = client.watch_plan(WatchPlanRequest::default()).await.unwrap().into_inner();
        let before = plans.message().await.unwrap().unwrap().plan.unwrap();
        client.pin_route(pin).await.unwrap();
        let after = plans.message().await.unwrap().unwrap().plan.unwrap();
        [before, after].map(|plan| (plan.version, plan.routes[1].pinned))
    });
    assert_eq!(watched, [(1, false), (2, true)]);
    assert_eq!(daemon.metric("plan_version", &[]), Some(2.0));
    eventually(|| {
        let ids: Vec<_> = kafka.read("plans").iter().map(|message| message.headers["id"].clone()).collect();
        if ids == ["all/1", "all/2"] { Ok(()) } else { Err(format!("the plans topic has {ids:?}")) }
    });
}

#[test]
fn a_restart_reads_on_from_its_checkpoint_and_ends_as_an_unbroken_run() {
    let kafka = broker();
    let state_folder = TempDir::new().unwrap();
    let keeps_state = format!("server.state = '{}'", state_folder.path().display());
    let early = kafka.publish_sample("00:00", "07:00");
    let mut stopped = start(&kafka, &keeps_state);
    stopped.wait_for(early);
    stopped.stop();

    // It has the earlier records' counts, although it has used no record since its start.
    let mut idle = start(&kafka, &keeps_state);
    assert_eq!(idle.records_read(), early);
    assert_eq!(idle.metric("feed_stale", &[("stream", "positions")]), Some(1.0));
    idle.stop();

    // Sent to a running daemon, one partition's half hour would come before another's first record.
    let late = kafka.publish_sample("07:00", "07:30");
    let restarted = start(&kafka, &keeps_state);
    let records = RecordCounts { positions: early.positions + late.positions, taps: early.taps + late.taps };
    let unbroken = start(&kafka, "");
    let rates = |daemon: &Daemon| {
        daemon.wait_for(records);
        let request = GetEfficiencyHistoryRequest::default();
        daemon.grpc(async |client| client.get_efficiency_history(request).await).unwrap().into_inner().points
    };
    assert!(rates(&unbroken).len() > 30);
    assert_eq!(rates(&restarted), rates(&unbroken));
}
