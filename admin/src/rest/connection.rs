//! Connections: how many there are, how long they may stall, and how they end.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use crate::service::Service;
use crate::tls::Stream;

/// It also bounds a request's head.
const BUFFER_BYTES: usize = 256 << 10;
const LINGER_PAUSE: Duration = Duration::from_secs(5);
const LINGER_TOTAL: Duration = Duration::from_secs(600);
/// Accepting fails for want of descriptors or memory, which trying again at once would not cure.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);

/// The first byte of every TLS connection.
const TLS_HANDSHAKE: u8 = 22;
const USE_HTTPS: &[u8] =
    b"HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n\
    {\"error\":{\"code\":3159,\"name\":\"ER_SECURE_TRANSPORT_REQUIRED\",\
    \"message\":\"this port speaks TLS; use https, or give our commands --ssl-ca\"}}\n";

pub(super) async fn accept(listener: TcpListener, router: Router, service: Arc<Service>) {
    let (settings, mut connections) = (&service.settings, JoinSet::new());
    loop {
        tokio::select! {
            () = service.stopping() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < settings.max_rest_connections => match accepted {
                Ok((stream, peer)) => drop(connections.spawn(serve(stream, peer, router.clone(), Arc::clone(&service)))),
                Err(cause) => {
                    tracing::warn!("cannot accept a connection: {cause}");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
    drop(listener);
    let all_ended = async { while connections.join_next().await.is_some() {} };
    if timeout(settings.shutdown_grace, all_ended).await.is_err() {
        tracing::warn!("cutting off the requests that are still in flight: {}", connections.len());
    }
    connections.shutdown().await;
}

/// Puts the stream under the limit on stalls, and then under TLS if the service has a certificate.
async fn secure(stream: TcpStream, service: &Service) -> io::Result<Box<dyn Stream>> {
    stream.set_nodelay(true)?;
    let mut stream = Impatient { stream, limit: service.settings.net_write_timeout, stalled: None };
    let Some(identity) = &service.identity else { return Ok(Box::new(stream)) };
    let mut first = [TLS_HANDSHAKE];
    stream.stream.peek(&mut first).await?;
    if first != [TLS_HANDSHAKE] {
        stream.write_all(USE_HTTPS).await?;
        linger(&mut stream).await;
        return Err(io::Error::other("the client does not speak TLS"));
    }
    Ok(Box::new(identity.acceptor().accept(stream).await?))
}

async fn serve(stream: TcpStream, peer: SocketAddr, router: Router, service: Arc<Service>) {
    let secured = tokio::select! {
        secured = timeout(service.settings.net_read_timeout, secure(stream, &service)) => secured,
        () = service.stopping() => return,
    };
    let mut stream = match secured.map_err(io::Error::from).flatten() {
        Ok(stream) => stream,
        Err(cause) => return tracing::debug!("the TLS handshake with {peer} failed: {cause}"),
    };
    let router = TowerToHyperService::new(router);
    let handler = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        router.call(request)
    });
    let outcome = {
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(service.settings.net_read_timeout)
                .max_buf_size(BUFFER_BYTES)
                .serve_connection(TokioIo::new(&mut stream), handler)
        );
        tokio::select! {
            outcome = connection.as_mut() => outcome,
            () = service.stopping() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if let Err(cause) = &outcome {
        tracing::debug!("a connection ended: {cause}");
    }
    if outcome.err().is_none_or(|cause| cause.is_parse()) {
        tokio::select! {
            _ = timeout(LINGER_TOTAL, linger(&mut stream)) => {}
            () = service.stopping() => {}
        }
    }
}

/// Closing with unread input resets the connection, and a client that is still sending would lose the error.
async fn linger(stream: &mut impl Stream) {
    stream.shutdown().await.ok();
    let mut discarded = vec![0; 64 << 10];
    while let Ok(Ok(1..)) = timeout(LINGER_PAUSE, stream.read(&mut discarded)).await {}
}

/// A stream whose writes fail once the peer has taken nothing for `limit`.
struct Impatient {
    stream: TcpStream,
    limit: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let written @ Poll::Ready(_) = Pin::new(&mut self.stream).poll_write_vectored(cx, slices) {
            self.stalled = None;
            return written;
        }
        let limit = self.limit;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(cx));
        tracing::warn!("closing a connection whose client has read nothing for net_write_timeout");
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
