//! The call that makes a new timetable from the archive.

use std::num::NonZeroU16;
use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::exporting::PART_BYTES;
use super::network_api::Api;
use super::watching::Replies;
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::proto::v1::retime_response::Part;
use crate::retime::{DEFAULT_MOVE_MINUTES, MOVE_MINUTES, Options, Periods};
use crate::runtime::retiming::{self, Retimed};
use crate::serve::errors::{invalid_field, stopping};

const MAX_DAYS: u32 = 366;
/// Progress is sent once it has grown by this much.
const STEP_SHARE: f64 = 0.01;
const QUEUED_REPLIES: usize = 4;

type Sender = mpsc::Sender<Result<v1::RetimeResponse, Status>>;

/// The work ends soon after the caller hangs up.
pub fn retime(api: &Api, view: CorridorView, request: v1::RetimeRequest) -> Replies<v1::RetimeResponse> {
    start(api, &view, &request).unwrap_or_else(|refusal| stream::iter([Err(refusal)]).boxed())
}

fn start(
    api: &Api,
    view: &CorridorView,
    request: &v1::RetimeRequest,
) -> Result<Replies<v1::RetimeResponse>, Status> {
    let options = options(view, request)?;
    if request.days > MAX_DAYS {
        return Err(invalid_field("days", &format!("give up to {MAX_DAYS}")));
    }
    let days = NonZeroU16::new(request.days as u16);
    let busy = |_| Status::resource_exhausted("another retiming is running; try again when it has ended");
    let permit = api.retiming.clone().try_acquire_owned().map_err(busy)?;
    let (sender, replies) = mpsc::channel(QUEUED_REPLIES);
    let api = api.clone();
    tokio::task::spawn_blocking(move || {
        let done = Mutex::new(0.0);
        let progress = |share: f64| report_progress(&api, &sender, &done, share);
        let outcome = retiming::from_archive(&api.shared.config, days, &options, &progress);
        drop(permit);
        let replies = match outcome {
            Ok(ControlFlow::Continue(retimed)) => parts(retimed).into_iter().map(reply).collect(),
            Ok(ControlFlow::Break(())) => vec![Err(stopping())],
            Err(findings) => {
                let problems: Vec<_> = findings.errors.iter().map(ToString::to_string).collect();
                vec![Err(Status::failed_precondition(problems.join("\n")))]
            }
        };
        for reply in replies {
            // The caller may have hung up.
            let _ = sender.blocking_send(reply);
        }
    });
    Ok(ReceiverStream::new(replies).boxed())
}

fn options(view: &CorridorView, request: &v1::RetimeRequest) -> Result<Options, Status> {
    let max_move_minutes = match u8::try_from(request.max_move_minutes) {
        Ok(0) => DEFAULT_MOVE_MINUTES,
        Ok(minutes) if MOVE_MINUTES.contains(&minutes) => minutes,
        _ => return Err(invalid_field("max_move_minutes", &format!("give up to {}", MOVE_MINUTES.end()))),
    };
    Ok(Options {
        corridor: Some(view.index),
        periods: Periods::parse(&request.periods).map_err(|remedy| invalid_field("periods", &remedy))?,
        max_move_minutes,
        adds_slack: !request.no_slack,
        advises_headways: request.headways,
    })
}

fn reply(part: Part) -> Result<v1::RetimeResponse, Status> {
    Ok(v1::RetimeResponse { part: Some(part) })
}

/// A slow caller misses some steps, and does not hold up the work.
fn report_progress(api: &Api, sender: &Sender, done: &Mutex<f64>, share: f64) -> ControlFlow<()> {
    let mut done = done.lock().unwrap_or_else(PoisonError::into_inner);
    let steps_before = (*done / STEP_SHARE).floor();
    *done += share;
    if (*done / STEP_SHARE).floor() > steps_before {
        let _ = sender.try_send(reply(Part::DoneShare(done.min(1.0))));
    }
    if sender.is_closed() || api.stopping.is_cancelled() {
        ControlFlow::Break(())
    } else {
        ControlFlow::Continue(())
    }
}

fn parts(retimed: Retimed) -> Vec<Part> {
    let mut parts = Vec::new();
    for (name, content) in &retimed.files {
        let part =
            |content: &[u8]| Part::File(v1::FilePart { name: (*name).to_owned(), content: content.to_vec() });
        parts.extend(content.chunks(PART_BYTES).map(part));
    }
    parts.push(Part::Summary(v1::RetimeSummary {
        text: retimed.summary,
        changed_trips: retimed.changed_trips as u32,
        warnings: retimed.warnings.warnings.iter().map(ToString::to_string).collect(),
    }));
    parts
}
