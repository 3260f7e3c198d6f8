//! The argument `ROUTE=HEADWAY[@OFFSET]`, which `optimize` and `ctl` share.

use crate::base::problem::Problem;

#[derive(Clone)]
pub struct Pin {
    pub route: String,
    pub headway_minutes: f64,
    pub offset_minutes: Option<f64>,
}

pub fn pin(text: &str) -> Result<Pin, &'static str> {
    let parse = || {
        let (route, times) = text.rsplit_once('=')?;
        let (headway, offset) =
            times.split_once('@').map_or((times, None), |(headway, offset)| (headway, Some(offset)));
        Some(Pin {
            route: route.to_owned(),
            headway_minutes: headway.parse().ok()?,
            offset_minutes: offset.map(str::parse).transpose().ok()?,
        })
    };
    parse().ok_or("write ROUTE=HEADWAY or ROUTE=HEADWAY@OFFSET, such as 71=6 or 936=30@12")
}

pub fn once_each(pins: &[Pin]) -> Result<(), Problem> {
    let mut routes = std::collections::BTreeSet::new();
    pins.iter().find(|pin| !routes.insert(&pin.route)).map_or(Ok(()), |pin| {
        Err(Problem::new("--pin", format_args!("route {} is pinned twice", pin.route), "keep one"))
    })
}
