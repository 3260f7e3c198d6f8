//! The live efficiency rate of a corridor, and its resilience over the service period.

mod fit;
pub mod forecast;
mod minutes;
pub mod period;
mod pricing;
mod rate;
mod rating;
pub mod scenario;
pub mod shortfall;
mod timing;

pub use self::minutes::{Gauge, period_at};
pub use self::pricing::PricingContext;
pub use self::rate::{Rate, Reading};
pub use self::timing::{Timing, TimingSearch};

#[cfg(test)]
mod tests;
