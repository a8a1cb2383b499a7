//! `PUT` and `DELETE /api/v1/bgfs/NAME/drain`: take a gateway of the pool out of use, and back.

use std::net::SocketAddr;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use tokio::sync::oneshot;

use crate::server::{CONTROL_TIMEOUT, Shared};

pub(crate) struct Order {
    pub bgf: String,
    pub is_drained: bool,
    /// Whether there is such a gateway.
    pub answer: oneshot::Sender<bool>,
}

pub(crate) async fn set(
    State(shared): State<Shared>,
    Extension(client): Extension<SocketAddr>,
    Path(bgf): Path<String>,
    method: Method,
    headers: HeaderMap,
) -> (StatusCode, &'static str) {
    // A browser names the page's origin in every PUT and DELETE.
    if !client.ip().to_canonical().is_loopback() || headers.contains_key(header::ORIGIN) {
        return (
            StatusCode::FORBIDDEN,
            "only a program on this host may do this, over loopback\n",
        );
    }
    let is_drained = method == Method::PUT;
    let ask = async {
        let (answer, answered) = oneshot::channel();
        shared
            .drains
            .send(Order {
                bgf,
                is_drained,
                answer,
            })
            .await
            .ok()?;
        answered.await.ok()
    };
    match tokio::time::timeout(CONTROL_TIMEOUT, ask).await {
        Ok(Some(true)) if is_drained => (StatusCode::OK, "it takes no new calls\n"),
        Ok(Some(true)) => (StatusCode::OK, "it takes new calls\n"),
        Ok(Some(false)) => (StatusCode::NOT_FOUND, "the pool has no BGF of this name\n"),
        _ => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the control thread does not answer\n",
        ),
    }
}
