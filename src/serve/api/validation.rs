//! Checks of the routes and headways that callers name. Each error starts with the request's field.

use std::ops::RangeInclusive;

use tonic::Status;

use crate::control::view::CorridorView;
use crate::model::whole_steps;
use crate::serve::errors::{invalid_field, shortened};

const HEADWAY_MINUTES: RangeInclusive<f64> = 1.0..=240.0;

pub fn check_route(view: &CorridorView, field: &str, route: &str) -> Result<(), Status> {
    if view.corridor().routes.iter().any(|&known| *view.network[known].id == *route) {
        return Ok(());
    }
    Err(invalid_field(field, &format!("the corridor has no route {:?}", shortened(route))))
}

pub fn check_headway(view: &CorridorView, field: &str, route: &str, minutes: f64) -> Result<(), Status> {
    let step_minutes = view.settings.planning.slack_step_minutes;
    if HEADWAY_MINUTES.contains(&minutes) && whole_steps(minutes, step_minutes).is_some() {
        return Ok(());
    }
    let (least, most) = HEADWAY_MINUTES.into_inner();
    let problem = format!(
        "the headway of route {route} must be a multiple of {step_minutes} minutes, from {least} to {most}"
    );
    Err(invalid_field(field, &problem))
}
