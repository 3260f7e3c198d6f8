//! The changes that people make to the service: whether each can be run, how long it lasts, and what drivers are told.

pub mod check;
mod clash;
pub mod instructions;
pub mod ledger;
pub mod turning;
