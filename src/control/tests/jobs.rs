//! What the controller does while a job is out.

use super::*;

/// Gives a controller some outputs, and returns the jobs that they bring without running any.
fn jobs_from(controller: &mut CorridorController, outputs: &[Output]) -> Vec<Job> {
    let plan_state = PlanState::default();
    outputs.iter().filter_map(|output| controller.handle_output(output, &plan_state).job).collect()
}

/// Splits a day's outputs after the snapshot of a minute.
fn split_after(rig: &Rig, minute: f64) -> (&[Output], &[Output]) {
    let time = at(minute * MINUTE_SECS);
    let is_last =
        |output: &Output| matches!(output, Output::CorridorSnapshot(snapshot) if snapshot.time == time);
    rig.outputs.split_at(rig.outputs.iter().position(is_last).unwrap() + 1)
}

#[test]
fn rates_and_forecasts_go_on_while_a_review_is_out_and_no_second_one_starts() {
    let rig = surge(|_| ());
    let (early, late) = split_after(&rig, 90.0);
    let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
    assert_eq!(jobs_from(&mut controller, early).len(), 1);
    let view = controller.view();
    assert_eq!(view.gauge.history.last().unwrap().0, at(90.0 * MINUTE_SECS));
    assert_eq!(view.rate_forecast.as_ref().unwrap().made, at(90.0 * MINUTE_SECS));

    assert!(controller.handle_outcome(JobKind::Review, Outcome::Nothing).is_none());
    assert_eq!(jobs_from(&mut controller, late).len(), 1);
}

#[test]
fn a_review_is_stored_as_done_only_once_its_outcome_is_in() {
    let rig = surge(|_| ());
    let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
    let jobs = jobs_from(&mut controller, split_after(&rig, 40.0).0);
    assert_eq!(controller.state().reviewer.last, None);
    controller.handle_outcome(JobKind::Review, Outcome::Nothing);
    assert_eq!(controller.state().reviewer.last.unwrap().0, jobs[0].ticket().time);
}

#[test]
fn a_late_proposal_is_dropped_if_the_rate_was_lost_meanwhile() {
    let rig = surge(|_| ());
    for is_rate_lost in [false, true] {
        let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
        let mut outputs = rig.outputs.chunks(1);
        let proposal = loop {
            let Some(review) = jobs_from(&mut controller, outputs.next().unwrap()).pop() else { continue };
            match review.run().unwrap() {
                found @ Outcome::Update(_) => break found,
                nothing => controller.handle_outcome(JobKind::Review, nothing),
            };
        };
        if is_rate_lost {
            let mut snapshot = rig.snapshots().last().unwrap().clone();
            snapshot.measurement = Err(Absence::PositionsStale);
            jobs_from(&mut controller, &[Output::CorridorSnapshot(Box::new(snapshot))]);
        }
        let update = controller.handle_outcome(JobKind::Review, proposal);
        assert_eq!(update.is_none(), is_rate_lost);
    }
}
