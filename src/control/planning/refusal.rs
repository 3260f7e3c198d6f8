//! Why a plan may not be changed as was asked.

use crate::base::ids::RouteId;

/// A refusal is the reason why a command cannot be carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the plan in force is version {in_force}, not {expected}; read it again")]
    StaleVersion { expected: u64, in_force: u64 },
    #[error("proposal {0} is not open: it has expired, been decided or been replaced")]
    NotOpen(u64),
    #[error("the plan has no departure to change before its end, or before its routes' service changes")]
    NothingToRun,
    #[error(
        "the blocks of route {route} can make {made} departures where that headway takes {wanted}; \
         choose a headway nearer to the timetable's"
    )]
    BeyondBlocks { route: RouteId, made: usize, wanted: usize },
    #[error("{0}")]
    Unworkable(String),
    #[error("it clashes with change {id} ({summary}); undo that first")]
    Clash { id: u64, summary: String },
    #[error("change {0} is not in force: it has ended, or been undone")]
    NotInForce(u64),
}
