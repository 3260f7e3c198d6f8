//! Positions on the globe, and on a flat map of the network in metres.

use std::f64::consts::PI;

use libm::{cos, sin};
use serde::{Deserialize, Serialize};

/// A usual walking speed, for the walk between two stops.
pub const WALKING_MPS: f64 = 1.2;
/// Besides the walk, a rider needs this long to get off one bus and on to another.
pub const DOORS_SECS: f64 = 20.0;

/// Of latitude, on a sphere of the Earth's mean radius.
const METRES_PER_DEGREE: f64 = 111_195.0;
/// The GCJ-02 shift varies slowly, so this many rounds invert it to within centimetres.
const GCJ02_ROUNDS: usize = 2;
/// Keeps a segment of no length from dividing by zero.
const MIN_LENGTH_SQUARED_M2: f64 = 1e-9;

/// A `LatLon` is a position on the globe, in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LatLon {
    pub latitude: f64,
    pub longitude: f64,
}

impl LatLon {
    /// Whether this is a place on Earth other than 0,0, which is how devices say that they have no fix.
    pub fn is_real(self) -> bool {
        self.latitude.abs() <= 90.0
            && self.longitude.abs() <= 180.0
            && (self.latitude != 0.0 || self.longitude != 0.0)
    }

    #[must_use]
    pub fn swapped(self) -> Self {
        Self { latitude: self.longitude, longitude: self.latitude }
    }
}

/// A datum is the reference system of a feed's coordinates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Datum {
    #[default]
    Wgs84,
    /// China's public maps, which are shifted by some hundreds of metres.
    Gcj02,
}

impl Datum {
    pub fn to_wgs84(self, given: LatLon) -> LatLon {
        if self == Self::Wgs84 {
            return given;
        }
        let mut guess = given;
        for _ in 0..GCJ02_ROUNDS {
            let (north, east) = gcj02_shift_degrees(guess);
            guess = LatLon { latitude: given.latitude - north, longitude: given.longitude - east };
        }
        guess
    }
}

/// The GCJ-02 offset north and east, in its published form on the Krasovsky ellipsoid.
fn gcj02_shift_degrees(at: LatLon) -> (f64, f64) {
    const SEMI_MAJOR_M: f64 = 6_378_245.0;
    const ECCENTRICITY_SQUARED: f64 = 0.006_693_421_622_965_943;
    let x = at.longitude - 105.0;
    let y = at.latitude - 35.0;
    let waves = |of: f64, terms: &[(f64, f64)]| {
        terms.iter().map(|(size, period)| size * sin(PI * of / period)).sum::<f64>() * 2.0 / 3.0
    };
    let ripple = waves(x, &[(20.0, 1.0 / 6.0), (20.0, 0.5)]);
    let north_trend = -100.0 + 2.0 * x + 3.0 * y + 0.2 * y * y + 0.1 * x * y + 0.2 * x.abs().sqrt();
    let east_trend = 300.0 + x + 2.0 * y + 0.1 * x * x + 0.1 * x * y + 0.1 * x.abs().sqrt();
    let north_m = north_trend + ripple + waves(y, &[(20.0, 1.0), (40.0, 3.0), (160.0, 12.0), (320.0, 30.0)]);
    let east_m = east_trend + ripple + waves(x, &[(20.0, 1.0), (40.0, 3.0), (150.0, 12.0), (300.0, 30.0)]);

    let latitude = at.latitude.to_radians();
    let squash = 1.0 - ECCENTRICITY_SQUARED * sin(latitude).powi(2);
    let meridian_radius_m = SEMI_MAJOR_M * (1.0 - ECCENTRICITY_SQUARED) / (squash * squash.sqrt());
    let parallel_radius_m = SEMI_MAJOR_M * cos(latitude) / squash.sqrt();
    ((north_m / meridian_radius_m).to_degrees(), (east_m / parallel_radius_m).to_degrees())
}

/// A point is a place on the network's map, in metres east and north of its centre.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Point(pub f64, pub f64);

impl Point {
    pub fn distance_m(self, other: Self) -> f64 {
        ((self.0 - other.0).powi(2) + (self.1 - other.1).powi(2)).sqrt()
    }

    #[must_use]
    pub fn toward(self, other: Self, share: f64) -> Self {
        Self(self.0 + (other.0 - self.0) * share, self.1 + (other.1 - self.1) * share)
    }

    /// How far from `from` to `to` the point nearest to this one is, from 0 to 1.
    pub fn share_along(self, from: Self, to: Self) -> f64 {
        let east = to.0 - from.0;
        let north = to.1 - from.1;
        let length_squared = (east * east + north * north).max(MIN_LENGTH_SQUARED_M2);
        (((self.0 - from.0) * east + (self.1 - from.1) * north) / length_squared).clamp(0.0, 1.0)
    }

    pub fn distance_to_segment_m(self, from: Self, to: Self) -> f64 {
        self.distance_m(from.toward(to, self.share_along(from, to)))
    }
}

/// A map is an equirectangular projection. Its scale is off by about 1% at 70 km north or south of a
/// mid-latitude centre.
#[derive(Clone, Copy, Debug)]
pub struct Map {
    centre: LatLon,
    metres_per_degree_east: f64,
}

impl Map {
    pub fn centred_on(centre: LatLon) -> Self {
        Self { centre, metres_per_degree_east: METRES_PER_DEGREE * cos(centre.latitude.to_radians()) }
    }

    pub fn point(&self, at: LatLon) -> Point {
        let east = wrap_degrees(at.longitude - self.centre.longitude);
        Point(east * self.metres_per_degree_east, (at.latitude - self.centre.latitude) * METRES_PER_DEGREE)
    }

    pub fn lat_lon(&self, point: Point) -> LatLon {
        let longitude = wrap_degrees(self.centre.longitude + point.0 / self.metres_per_degree_east);
        LatLon { latitude: self.centre.latitude + point.1 / METRES_PER_DEGREE, longitude }
    }
}

fn wrap_degrees(degrees: f64) -> f64 {
    if degrees.abs() > 180.0 { degrees - 360.0_f64.copysign(degrees) } else { degrees }
}

/// Bounds are a rectangle on the map, from its south-west corner to its north-east one.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let mut low = Point(f64::MAX, f64::MAX);
        let mut high = Point(f64::MIN, f64::MIN);
        for point in points {
            low = Point(low.0.min(point.0), low.1.min(point.1));
            high = Point(high.0.max(point.0), high.1.max(point.1));
        }
        Self { low, high }
    }

    pub fn holds(&self, point: Point, margin_m: f64) -> bool {
        (self.low.0 - margin_m..=self.high.0 + margin_m).contains(&point.0)
            && (self.low.1 - margin_m..=self.high.1 + margin_m).contains(&point.1)
    }
}
