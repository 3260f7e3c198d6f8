//! The argument `ROUTE=HEADWAY[@OFFSET]`, which `optimize` and `ctl` share.

use std::collections::BTreeSet;

use crate::base::problem::Problem;

/// A pin is a route's headway, and perhaps its offset, as the user has fixed them.
#[derive(Clone)]
pub struct Pin {
    pub route: String,
    pub headway_minutes: f64,
    pub offset_minutes: Option<f64>,
}

pub fn parse_pin(text: &str) -> Result<Pin, &'static str> {
    read_pin(text).ok_or("write ROUTE=HEADWAY or ROUTE=HEADWAY@OFFSET, such as 71=6 or 936=30@12")
}

fn read_pin(text: &str) -> Option<Pin> {
    let (route, times) = text.rsplit_once('=')?;
    let (headway, offset_minutes) = match times.split_once('@') {
        Some((headway, offset)) => (headway, Some(offset.parse().ok()?)),
        None => (times, None),
    };
    Some(Pin { route: route.to_owned(), headway_minutes: headway.parse().ok()?, offset_minutes })
}

pub fn refuse_repeated_routes(pins: &[Pin]) -> Result<(), Problem> {
    let mut routes = BTreeSet::new();
    for pin in pins {
        if !routes.insert(&pin.route) {
            return Err(Problem::new(
                "--pin",
                format_args!("route {} is pinned twice", pin.route),
                "keep one",
            ));
        }
    }
    Ok(())
}
