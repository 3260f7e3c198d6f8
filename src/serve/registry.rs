//! What the servers face: the networks that this daemon is running, and where the others are.

use std::sync::{Arc, PoisonError, RwLock};

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::api::Api;
use super::auth::Tokens;
use crate::base::ids::CorridorId;
use crate::base::problem::suggest;
use crate::config::Config;
use crate::control::view::CorridorView;

#[derive(Clone)]
pub struct NetworkRegistry {
    pub config: Arc<Config>,
    pub tokens: Arc<Tokens>,
    pub stopping: CancellationToken,
    /// One for each network.
    pub networks: Arc<[HostedNetwork]>,
}

pub struct HostedNetwork {
    /// Absent for a daemon that is alone.
    pub network: Option<String>,
    corridors: Vec<CorridorId>,
    holder: RwLock<Owner>,
}

#[derive(Clone)]
pub enum Owner {
    Unknown,
    Here(Api),
    /// A gRPC address.
    Elsewhere(String),
}

impl HostedNetwork {
    pub fn new(network: Option<String>, corridors: Vec<CorridorId>) -> Self {
        Self { network, corridors, holder: RwLock::new(Owner::Unknown) }
    }

    pub fn set_owner(&self, holder: Owner) {
        *self.holder.write().unwrap_or_else(PoisonError::into_inner) = holder;
    }

    pub fn api(&self) -> Result<Api, Status> {
        let network = self.network.as_deref().unwrap_or_default();
        match self.holder.read().unwrap_or_else(PoisonError::into_inner).clone() {
            Owner::Here(api) if api.shared.lease.is_held() => Ok(api),
            Owner::Elsewhere(address) => {
                let mut status =
                    Status::unavailable(format!("network {network} is owned by {address}; call that member"));
                address
                    .parse()
                    .into_iter()
                    .for_each(|address| drop(status.metadata_mut().insert("headwayd-owner", address)));
                Err(status)
            }
            _ => Err(Status::unavailable(format!("network {network} is changing owners; try again"))),
        }
    }
}

impl NetworkRegistry {
    /// The networks that are running here.
    pub fn apis(&self) -> impl Iterator<Item = Api> {
        self.networks.iter().filter_map(|hosted| hosted.api().ok())
    }

    pub fn find(&self, corridor: &str) -> Result<(Api, CorridorView), Status> {
        let all = || {
            self.networks.iter().flat_map(|hosted| hosted.corridors.iter().map(move |name| (&**name, hosted)))
        };
        if corridor.is_empty() && all().nth(1).is_some() {
            return Err(Status::invalid_argument("corridor: there are several, so name one"));
        }
        let Some((name, hosted)) = all().find(|(name, _)| corridor.is_empty() || *name == corridor) else {
            let corridor: String = corridor.chars().take(80).collect();
            let remedy = suggest(&corridor, all().map(|(name, _)| name), "ListCorridors gives the names");
            return Err(Status::not_found(format!("there is no corridor {corridor:?}; {remedy}")));
        };
        let api = hosted.api()?;
        let view = api.shared.corridor(name).ok_or_else(|| Status::unavailable("the daemon is starting"))?;
        Ok((api, view))
    }

    /// Pushed records name no network, so they are only for a daemon that is alone.
    pub fn alone(&self) -> Result<Api, Status> {
        match &*self.networks {
            [only] if only.network.is_none() => only.api(),
            _ => Err(Status::failed_precondition("a cluster takes records from Kafka and URLs only")),
        }
    }

    /// Reloads every network that is running here, and returns the warnings or the first refusal.
    pub async fn reload(&self) -> Result<Vec<String>, Status> {
        let mut outcomes = Vec::new();
        for api in self.apis().collect::<Vec<_>>() {
            outcomes.push(api.reload_network().await);
        }
        Ok(outcomes.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }
}
