//! Responses that are sent while they are made.
//!
//! The status waits for the first chunk, so an early error is an ordinary one. After that, the body ends only
//! if its producer says so: on an error, a panic or a shutdown the connection closes without the last chunk.

use std::time::Duration;

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use ringspace_storage::Code;
use tokio::sync::mpsc;

use super::Shared;
use super::error::{ApiError, Result};

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 2;
/// The server drops what it has not written when a body fails, so the last bytes get this long to leave.
const LAST_WORDS: Duration = Duration::from_millis(100);

enum Chunk {
    More(Bytes),
    Last(Bytes),
}

/// Where a producer writes.
pub(super) struct Sink {
    pub(super) buffer: Vec<u8>,
    sender: mpsc::Sender<Result<Chunk>>,
    has_started: bool,
}

impl Sink {
    /// Sends the buffer if it is full, waiting while the client is behind.
    pub(super) async fn pass_on(&mut self) -> Result<()> {
        if self.buffer.len() < CHUNK_BYTES {
            return Ok(());
        }
        let full = std::mem::replace(&mut self.buffer, Vec::with_capacity(2 * CHUNK_BYTES));
        self.has_started = true;
        self.sender.send(Ok(Chunk::More(full.into()))).await.map_err(|_| ApiError::abandoned())
    }

    async fn end(self, outcome: Result<()>) {
        let Self { buffer, sender, has_started } = self;
        let last = match outcome {
            Ok(()) => Ok(Chunk::Last(buffer.into())),
            Err(error) if !has_started || sender.is_closed() => Err(error),
            Err(error) => {
                tracing::error!("a response was broken off: {:?}", error.to_string());
                sender.send(Ok(Chunk::More(buffer.into()))).await.ok();
                sender.reserve_many(CHUNKS_AHEAD).await.ok();
                tokio::time::sleep(LAST_WORDS).await;
                Err(error)
            }
        };
        sender.send(last).await.ok();
    }
}

/// What a response is made from. It is dropped, with its locks and snapshots, before the client sees the end.
pub(super) trait Producer: Send + 'static {
    fn produce(self, sink: &mut Sink) -> impl Future<Output = Result<()>> + Send;
}

pub(super) async fn body_of(api: &Shared, producer: impl Producer) -> Result<Body> {
    let (sender, mut receiver) = mpsc::channel(CHUNKS_AHEAD);
    let (limit, killed) = (api.settings().max_transfer_time, super::processes::killed());
    tokio::spawn(async move {
        let mut sink = Sink { buffer: Vec::new(), sender: sender.clone(), has_started: false };
        let outcome = tokio::select! {
            outcome = producer.produce(&mut sink) => outcome,
            () = sender.closed() => return,
            error = killed => Err(error),
            () = tokio::time::sleep(limit) => {
                Err(ApiError::new(Code::QUERY_INTERRUPTED, "the request took longer than max_transfer_time"))
            }
        };
        sink.end(outcome).await;
    });
    let lost = || Err(ApiError::internal("the work of this request has stopped; see the service's log"));
    let first = match receiver.recv().await.unwrap_or_else(lost)? {
        Chunk::Last(whole) => return Ok(whole.into()),
        Chunk::More(first) => first,
    };
    let rest = stream::try_unfold(Some(receiver), move |receiver| async move {
        let Some(mut receiver) = receiver else { return Ok::<_, ApiError>(None) };
        Ok(Some(match receiver.recv().await.unwrap_or_else(lost)? {
            Chunk::More(bytes) => (bytes, Some(receiver)),
            Chunk::Last(bytes) => (bytes, None),
        }))
    });
    Ok(Body::from_stream(stream::iter([Ok(first)]).chain(rest)))
}
