//! Prints replies in the form that was asked for.

use prost::{Message, Name};
use tonic::{Response, Streaming};

use super::names::Names;
use super::show::Tables;
use super::summary::{Reloaded, Summary};
use crate::cli::console::{Outcome, print, print_json, write_out};
use crate::proto::v1;
use crate::serve::json::{to_json, with_printable_text};

/// The printer is one of the three forms of output.
pub enum Printer {
    Json,
    Full,
    Summary(Names),
}

/// A reply can be printed. Those with no summary of their own are shown as short tables.
pub trait Reply: Message + Name + Default {
    fn summary(&self, names: &Names) -> String {
        let mut value = to_json(self);
        names.localise(&mut value);
        Tables::short(&value).to_string()
    }
}

macro_rules! replies {
    (plain: $($plain:ident),*; $($($summarised:ident),* => |$reply:ident| $part:expr;)*) => {
        $(impl Reply for v1::$plain {})*
        $($(impl Reply for v1::$summarised {
            fn summary(&self, names: &Names) -> String {
                let $reply = self;
                $part.text(names)
            }
        })*)*
    };
}

replies! {
    plain: ListCorridorsResponse, GetEfficiencyHistoryResponse, ListLinkTimesResponse, ListDemandResponse,
        ListVehiclesResponse, ListPredictionsResponse, ListLinesResponse, ListPriorityMissesResponse,
        ListPlanHistoryResponse, ListDaysResponse, OptimizeResponse,
        EvaluateResponse, WatchPriorityMissesResponse, PushEventsResponse;
    GetStatusResponse, WatchStatusResponse => |reply| reply.status.clone().unwrap_or_default();
    ListIncidentsResponse, WatchIncidentsResponse => |reply| reply.incidents;
    ListTripsResponse => |reply| reply.trips;
    ListServiceChangesResponse => |reply| reply.service_changes;
    ChangeServiceResponse => |reply| reply.service_change.as_slice();
    ExtendServiceChangeResponse, EndServiceChangeResponse => |reply| reply.plan.clone().unwrap_or_default().service_changes;
    AcknowledgeIncidentResponse, DismissIncidentResponse => |reply| reply.incident.as_slice();
    ListHoldsResponse, WatchHoldsResponse => |reply| reply.holds;
    ReloadResponse, ForceReloadResponse => |reply| Reloaded(&reply.warnings);
    GetProposalResponse => |reply| reply.proposal;
    GetPlanResponse, WatchPlanResponse, ApproveProposalResponse, RejectProposalResponse, SetPlanResponse,
        PinRouteResponse, RevertToTimetableResponse => |reply| reply.plan.clone().unwrap_or_default();
}

impl Printer {
    pub fn print(&self, reply: &impl Reply) -> Outcome {
        match self {
            Self::Json => print_json(&to_json(reply)),
            Self::Full => print(&Tables::full(&to_json(reply))),
            Self::Summary(names) => print(&with_printable_text(reply).summary(names)),
        }
    }

    /// Prints each message of a stream as it comes. As JSON, each takes one line.
    pub async fn print_stream(&self, replies: Response<Streaming<impl Reply>>) -> Outcome {
        let mut replies = replies.into_inner();
        while let Some(reply) = replies.message().await? {
            if let Self::Json = self {
                write_out(&to_json(&reply).to_string())?;
            } else {
                self.print(&reply)?;
            }
            write_out("\n")?;
        }
        Ok(())
    }
}
