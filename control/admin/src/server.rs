//! The listener and its routes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, put};
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::{Scrape, drain};

/// One more closes the oldest.
pub(crate) const MAX_CONNECTIONS: usize = 128;
const MAX_REQUEST_HEAD: usize = 32 * 1024;
pub(crate) const CONTROL_TIMEOUT: Duration = Duration::from_secs(5);
/// After a failed accept, such as for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

#[derive(Clone)]
pub(crate) struct Shared {
    pub ready: Arc<AtomicBool>,
    pub scrapes: mpsc::Sender<Scrape>,
    pub drains: mpsc::Sender<drain::Order>,
}

/// Runs until the control thread's end is closed.
pub(crate) async fn serve(listener: TcpListener, shared: Shared) {
    let routes = Router::new()
        .route("/readyz", get(readyz))
        .route("/metrics", get(metrics))
        .route(
            "/api/v1/bgfs/{name}/drain",
            put(drain::set).delete(drain::set),
        )
        .with_state(shared.clone());
    let mut connections: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = shared.scrapes.closed() => return,
        };
        let Ok((stream, client)) = accepted else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS
            && let Some(oldest) = connections.pop_front()
        {
            oldest.abort();
        }
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .max_buf_size(MAX_REQUEST_HEAD)
            .half_close(true)
            .serve_connection(
                TokioIo::new(stream),
                TowerToHyperService::new(routes.clone().layer(Extension(client))),
            );
        connections.push_back(tokio::spawn(connection));
    }
}

async fn readyz(State(shared): State<Shared>) -> Response {
    match shared.ready.load(Ordering::Relaxed) {
        true => "ready\n".into_response(),
        false => unavailable("not ready\n"),
    }
}

async fn metrics(State(shared): State<Shared>) -> Response {
    let ask = async {
        let (scrape, answer) = oneshot::channel();
        shared.scrapes.send(scrape).await.ok()?;
        answer.await.ok()?.render().ok()
    };
    match tokio::time::timeout(CONTROL_TIMEOUT, ask).await {
        Ok(Some(text)) => ([(header::CONTENT_TYPE, PROMETHEUS_TEXT)], text).into_response(),
        _ => unavailable("the control thread does not answer\n"),
    }
}

fn unavailable(why: &'static str) -> Response {
    (StatusCode::SERVICE_UNAVAILABLE, why).into_response()
}
