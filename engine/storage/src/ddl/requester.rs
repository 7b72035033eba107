//! Who has asked for DDL: for the log, and to end its wait for a table.

use std::sync::Arc;

use tokio::sync::watch;

use crate::error::{Code, Error};

tokio::task_local! {
    static CURRENT: Option<Requester>;
}

/// A client and its request. DDL that is started inside [`scope`](Self::scope) is logged under both.
#[derive(Clone, Debug)]
pub struct Requester(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    client: String,
    request: String,
    interrupted: watch::Sender<bool>,
}

impl Requester {
    pub fn new(client: impl Into<String>, request: impl Into<String>) -> Self {
        let (client, request) = (client.into(), request.into());
        Self(Arc::new(Inner { client, request, interrupted: watch::Sender::new(false) }))
    }

    /// Of nested scopes the outermost counts, since it is nearest to the client.
    pub async fn scope<F: Future>(self, work: F) -> F::Output {
        CURRENT.scope(Self::current().or(Some(self)), work).await
    }

    /// Makes its DDL fail with error 1317 where that would wait for a table. Other work goes on.
    pub fn interrupt(&self) {
        self.0.interrupted.send_replace(true);
    }

    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    /// Goes on in another task under what [`Self::current`] gave.
    pub(crate) fn resume<F: Future>(requester: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(requester, work)
    }

    /// Waits until the present requester is interrupted, which may be never.
    pub(crate) async fn interruption() -> Error {
        let Some(requester) = Self::current() else { return std::future::pending().await };
        requester.0.interrupted.subscribe().wait_for(|&interrupted| interrupted).await.ok();
        Error::new(Code::QUERY_INTERRUPTED, "Query execution was interrupted")
    }

    /// Writes one change that DDL has made to the log.
    pub(crate) fn log(action: &str, object: &str) {
        let requester = Self::current();
        let (client, request) =
            requester.as_ref().map(|Self(inner)| (&*inner.client, &*inner.request)).unzip();
        tracing::info!(ddl = action, object, client, request, "DDL");
    }
}
