//! The networks that this daemon is running, and where the others are.

use std::sync::{Arc, PoisonError, RwLock};

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::api::Api;
use super::credentials::Credentials;
use super::errors::shortened;
use crate::base::ids::CorridorId;
use crate::base::ids::composed;
use crate::base::problem::suggest;
use crate::config::{Config, Member};
use crate::control::view::CorridorView;
use crate::proto::v1::OtherCorridor;
use crate::runtime::commands::Reload;

/// The registry is what both servers share. It finds the network that a call is for.
#[derive(Clone)]
pub struct NetworkRegistry {
    pub config: Arc<Config>,
    pub credentials: Credentials,
    pub stopping: CancellationToken,
    /// Every configured network, whether it is running here or not.
    pub networks: Arc<[HostedNetwork]>,
}

/// A hosted network is one that this daemon may run, with its present owner.
pub struct HostedNetwork {
    /// The network's name, which is absent outside a cluster.
    pub network: Option<String>,
    corridors: Vec<CorridorId>,
    owner: RwLock<Owner>,
}

/// The owner is the daemon that is running a network.
#[derive(Clone)]
pub enum Owner {
    Unknown,
    Here(Api),
    Elsewhere(Member),
}

/// The metadata, and the HTTP header, that give the URL of the owner's pages.
pub const OWNER_URL: &str = "headwayd-owner-url";

impl HostedNetwork {
    pub fn new(network: Option<String>, corridors: Vec<CorridorId>) -> Self {
        Self { network, corridors, owner: RwLock::new(Owner::Unknown) }
    }

    pub fn set_owner(&self, owner: Owner) {
        *self.owner.write().unwrap_or_else(PoisonError::into_inner) = owner;
    }

    /// Returns the network's API if it is running here, and otherwise an error that says where to call.
    pub fn api(&self) -> Result<Api, Status> {
        let network = self.network.as_deref().unwrap_or_default();
        match self.owner.read().unwrap_or_else(PoisonError::into_inner).clone() {
            Owner::Here(api) if api.shared.lease.is_held() => Ok(api),
            Owner::Elsewhere(Member { address, url }) => {
                let pages = url.as_ref().map(|url| format!(", whose pages are at {url}")).unwrap_or_default();
                let mut status = Status::unavailable(format!(
                    "network {network} is owned by {address}; call that member{pages}"
                ));
                for (key, value) in [("headwayd-owner", Some(address)), (OWNER_URL, url)] {
                    if let Some(value) = value.and_then(|value| value.parse().ok()) {
                        status.metadata_mut().insert(key, value);
                    }
                }
                Err(status)
            }
            _ => Err(Status::unavailable(format!("network {network} is changing owners; try again"))),
        }
    }
}

impl NetworkRegistry {
    /// Returns the APIs of the networks that are running here.
    pub fn apis(&self) -> impl Iterator<Item = Api> {
        self.networks.iter().filter_map(|hosted| hosted.api().ok())
    }

    /// Returns the name of every corridor, with its network.
    fn corridors(&self) -> impl Iterator<Item = (&str, &HostedNetwork)> {
        self.networks.iter().flat_map(|hosted| hosted.corridors.iter().map(move |name| (&**name, hosted)))
    }

    pub fn corridors_elsewhere(&self) -> Vec<OtherCorridor> {
        let other = |(name, hosted): (&str, &HostedNetwork)| {
            let owner = match &*hosted.owner.read().unwrap_or_else(PoisonError::into_inner) {
                Owner::Elsewhere(member) => member.clone(),
                Owner::Unknown | Owner::Here(_) => Member::default(),
            };
            OtherCorridor {
                name: name.to_owned(),
                owner: owner.address,
                owner_url: owner.url.unwrap_or_default(),
            }
        };
        self.corridors().filter(|(_, hosted)| hosted.api().is_err()).map(other).collect()
    }

    /// Finds a corridor by its name, which may be empty if there is only one.
    pub fn find(&self, corridor: &str) -> Result<(Api, CorridorView), Status> {
        if corridor.is_empty() && self.corridors().count() > 1 {
            return Err(Status::invalid_argument("corridor: there are several, so name one"));
        }
        let wanted = composed(corridor);
        let found = self.corridors().find(|(name, _)| wanted.is_empty() || *name == wanted);
        let Some((name, hosted)) = found else {
            let corridor = shortened(corridor);
            let names = self.corridors().map(|(name, _)| name);
            let remedy = suggest(&corridor, names, "ListCorridors gives the names");
            return Err(Status::not_found(format!("there is no corridor {corridor:?}; {remedy}")));
        };
        let api = hosted.api()?;
        let view = api.shared.corridor(name).ok_or_else(|| Status::unavailable("the daemon is starting"))?;
        Ok((api, view))
    }

    /// Returns the network that takes pushed records. They name no network, so a cluster has none.
    pub fn push_target(&self) -> Result<Api, Status> {
        match &*self.networks {
            [only] if only.network.is_none() => only.api(),
            _ => Err(Status::failed_precondition("a cluster takes records from Kafka and URLs only")),
        }
    }

    /// Reloads the credentials and every network that is running here. Returns the warnings or the first refusal.
    pub async fn reload(&self, kind: Reload) -> Result<Vec<String>, Status> {
        let mut outcomes = vec![tokio::task::block_in_place(|| self.reload_credentials())];
        for api in self.apis().collect::<Vec<_>>() {
            outcomes.push(api.reload_network(kind).await);
        }
        let mut warnings = Vec::new();
        for outcome in outcomes {
            warnings.extend(outcome?);
        }
        Ok(warnings)
    }

    fn reload_credentials(&self) -> Result<Vec<String>, Status> {
        let has_none = self.credentials.tokens.is_open() && self.credentials.certificates.is_none();
        let Err(findings) = self.credentials.reload(&self.config) else {
            if !has_none {
                tracing::info!("the tokens and certificates were read again");
            }
            return Ok(Vec::new());
        };
        let problems: Vec<_> = findings.errors.iter().map(ToString::to_string).collect();
        tracing::error!(?problems, "the new tokens and certificates are refused, and the old ones stay");
        // With nothing to renew, a mistake elsewhere in the file does not fail the reload of a timetable.
        if has_none { Ok(problems) } else { Err(Status::failed_precondition(problems.join("\n"))) }
    }
}
