//! The control loop of a corridor: its efficiency rate, incidents, holds and plans, and the record of its days.

pub mod changes;
pub mod context;
pub mod controller;
pub mod day;
pub mod gauge;
pub mod holding;
pub mod incident;
pub mod job;
mod operation;
pub mod planning;
pub mod unattended;
pub mod view;

#[cfg(test)]
mod tests;
