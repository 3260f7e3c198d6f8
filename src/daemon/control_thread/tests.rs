//! The control thread beside a review that never ends.

use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};

use tokio::sync::oneshot;

use super::*;
use crate::base::problem::Findings;
use crate::base::time::{HOUR_SECS, Time};
use crate::config::Config;
use crate::control::job::Ticket;
use crate::daemon::tasks::Tasks;
use crate::engine::State;
use crate::event::Event;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at};

type Reply = oneshot::Receiver<Result<(), Problem>>;

/// A desk is a control thread that a test drives by hand, one message at a time.
struct Desk {
    thread: ControlThread,
    rig: Rig,
    /// The review ends when this is dropped.
    review: Option<SyncSender<()>>,
}

impl Desk {
    fn during_a_review(is_awaited: bool) -> Self {
        let rig = service::rig();
        let config = Config::read(Path::new("config/sample.toml"), &mut Findings::default()).unwrap();
        let (mut loaded, _) = LoadedNetwork::load(&config, Findings::default()).unwrap();
        loaded.network = rig.network.clone();
        loaded.settings = rig.settings.clone();
        let totals = Totals::of(&loaded, &State::default());
        let shared = Arc::new(SharedState::new(config, totals, Arc::default()));
        let plans = Arc::new(SharedPlans::new(None, &loaded.settings.corridors, BTreeMap::new()));
        let outputs = Outputs::start(&mut Tasks::default(), shared.clone()).unwrap();
        let durable = watch::Sender::default();
        let mut thread = ControlThread::new(&loaded, BTreeMap::new(), shared, plans, None, outputs, durable);

        let (review, released) = sync_channel(0);
        // The records never get ahead of this time, so they are no backlog.
        let ticket = Ticket { kind: JobKind::Review, time: at(24.0 * HOUR_SECS), is_awaited };
        let work = move || {
            released.recv().unwrap_err();
            Outcome::Nothing
        };
        thread.workers.push(Worker::start(0, ticket, work).unwrap());
        Self { thread, rig, review: Some(review) }
    }

    fn send(&mut self, message: Message) {
        self.thread.handle(message);
        self.thread.finish_what_is_ready();
    }

    fn checkpoint(&mut self, reply: Option<oneshot::Sender<Result<(), Problem>>>) {
        let totals = self.thread.shared.totals();
        let checkpoint = Checkpoint { engine: None, offsets: SourceOffsets::default(), totals, reply };
        self.send(Message::Checkpoint(Box::new(checkpoint)));
    }

    fn end_push(&mut self) -> Reply {
        let (reply, replied) = oneshot::channel();
        self.checkpoint(Some(reply));
        replied
    }

    fn push_until(&mut self, end: Time) {
        let (mut pings, _) = service::events(|_, _, _| Fate::CALM);
        pings.retain(|ping| ping.time < end);
        pings.sort_by_key(|ping| ping.time);
        for ping in pings {
            self.rig.send(Event::Ping(ping)).unwrap();
        }
        self.rig.engine.handle_pause();
        let mut outputs = std::mem::take(&mut self.rig.outputs);
        outputs.extend(self.rig.engine.poll_outputs());
        self.send(Message::Outputs(outputs, Vec::new()));
    }

    fn end_review(&mut self) {
        self.review = None;
        self.thread.take_outcomes(|_| Some(Duration::MAX));
        self.thread.finish_what_is_ready();
    }
}

#[test]
fn a_push_that_ends_during_a_review_holds_up_no_gauge_and_no_hold() {
    for is_awaited in [false, true] {
        let mut desk = Desk::during_a_review(is_awaited);
        let mut reply = desk.end_push();
        desk.push_until(at(HOUR_SECS));
        let view = desk.thread.shared.corridors().remove(0);
        assert_eq!(view.gauge.latest.as_ref().unwrap().time, at(59.0 * MINUTE_SECS));
        assert!(!view.advice.holds.is_empty());
        assert!(reply.try_recv().unwrap().is_ok());
    }
}

#[test]
fn a_push_is_answered_at_once_unless_a_backlog_would_wait_for_the_review() {
    assert!(Desk::during_a_review(false).end_push().try_recv().unwrap().is_ok());

    let mut desk = Desk::during_a_review(true);
    let mut reply = desk.end_push();
    assert!(reply.try_recv().is_err());
    desk.end_review();
    assert!(reply.try_recv().unwrap().is_ok());
}

#[test]
fn a_routine_checkpoint_is_written_after_the_review_unless_records_have_overtaken_it() {
    for is_overtaken in [false, true] {
        let mut desk = Desk::during_a_review(false);
        let durable = desk.thread.durable.subscribe();
        desk.checkpoint(None);
        if is_overtaken {
            desk.push_until(at(10.0 * MINUTE_SECS));
        }
        assert!(!durable.has_changed().unwrap());
        desk.end_review();
        assert_eq!(durable.has_changed().unwrap(), !is_overtaken);
    }
}
