//! Answers `GetPlan` over gRPC from departures that are already encoded.
//!
//! A city's plan lists thousands of them, and the generated server would copy and encode each one for every call.

use std::future::{Ready, ready};

use axum::extract::State;
use axum::response::IntoResponse;
use tonic::server::{Grpc, UnaryService};
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use super::api::reading;
use super::registry::NetworkRegistry;
use crate::config::Scope;
use crate::proto::v1::GetPlanRequest;

pub const PATH: &str = "/headwayd.v1.ControlService/GetPlan";

/// On the wire this is a `GetPlanResponse`, since a nested message is written as bytes are.
#[derive(prost::Message)]
struct EncodedResponse {
    #[prost(bytes = "bytes", tag = "1")]
    plan: bytes::Bytes,
}

struct GetPlan(NetworkRegistry);

impl GetPlan {
    fn answer(&self, request: Request<GetPlanRequest>) -> Result<Response<EncodedResponse>, Status> {
        let (request, _) = self.0.admit("get_plan", request, Scope::Read)?;
        let (api, view) = self.0.find(&request.corridor)?;
        let plan = reading::listed_plan(&api, &view, &request).into_bytes();
        Ok(Response::new(EncodedResponse { plan: plan.into() }))
    }
}

impl UnaryService<GetPlanRequest> for GetPlan {
    type Response = EncodedResponse;
    type Future = Ready<Result<Response<EncodedResponse>, Status>>;

    fn call(&mut self, request: Request<GetPlanRequest>) -> Self::Future {
        ready(self.answer(request))
    }
}

pub async fn call(
    State(registry): State<NetworkRegistry>,
    request: axum::extract::Request,
) -> impl IntoResponse {
    Grpc::new(ProstCodec::default()).unary(GetPlan(registry), request).await
}
