//! Diversions: one bus's [`detour`], those that are [`found`] to be a route's habit, and the [`closures`] that follow.

pub mod closures;
pub mod detour;
pub mod found;

#[cfg(test)]
mod tests;
