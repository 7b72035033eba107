//! Packets: a 3-byte little-endian length, a sequence number, and the payload. A payload of 16 MiB or more
//! goes on in further packets, the last of which is shorter.

use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use ringspace_storage::{Code, Error};
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsAcceptor;

use super::link::Link;
use super::memory::{Budget, Share};
use crate::settings::Settings;

const HEADER_LEN: usize = 4;
const FULL_PAYLOAD: usize = 0xff_ffff;
const READ_BYTES: usize = 16 << 10;

/// Behind this much input that waits for its turn, the end of the connection is not looked for.
const READ_AHEAD_BYTES: usize = 64 << 10;

/// A longer buffer is given back after its statement, so that idle connections stay small.
const KEPT_BYTES: usize = 256 << 10;

const NET_PACKET_TOO_LARGE: Code = Code::new(1153, "ER_NET_PACKET_TOO_LARGE", "08S01");
const NET_PACKETS_OUT_OF_ORDER: Code = Code::new(1156, "ER_NET_PACKETS_OUT_OF_ORDER", "08S01");

/// An `io::Error` from here ends the connection.
pub(super) struct Wire {
    link: Link,
    input: Vec<u8>,
    consumed: usize,
    pub(super) output: Output,
    pub(super) read_timeout: Duration,
    pub(super) write_timeout: Duration,
    /// For one exchange, from its first wait for the client. It ends one that trickles.
    transfer_limit: Duration,
    deadline: Option<Instant>,
    /// For payloads over [`KEPT_BYTES`], with how long one waits for it.
    budget: (Budget, Duration),
}

#[derive(Default)]
pub(super) struct Output {
    bytes: Vec<u8>,
    sequence: u8,
}

impl Output {
    pub(super) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Adds the payload that `write` appends. If that fails, nothing is added.
    pub(super) fn try_packet<E>(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut start = self.bytes.len();
        self.bytes.extend([0; HEADER_LEN]);
        write(&mut self.bytes).inspect_err(|_| self.bytes.truncate(start))?;
        loop {
            let len = (self.bytes.len() - start - HEADER_LEN).min(FULL_PAYLOAD);
            let header = len as u32 | u32::from(self.sequence) << 24;
            self.bytes[start..start + HEADER_LEN].copy_from_slice(&header.to_le_bytes());
            self.sequence = self.sequence.wrapping_add(1);
            if len < FULL_PAYLOAD {
                return Ok(());
            }
            start += HEADER_LEN + len;
            self.bytes.splice(start..start, [0; HEADER_LEN]);
        }
    }

    pub(super) fn packet(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let Ok(()) = self.try_packet(|out| {
            write(out);
            Ok::<_, std::convert::Infallible>(())
        });
    }
}

/// Tells a client why it is not served, without waiting for it.
pub(super) fn turn_away(mut stream: std::net::TcpStream, error: &Error) {
    let mut output = Output::default();
    // Before the greeting, clients do not expect an SQLSTATE.
    output.packet(|out| {
        out.extend([&[0xff][..], &error.code().number.to_le_bytes(), error.message().as_bytes()].concat())
    });
    let _ = stream.write(&output.bytes);
}

impl Wire {
    pub(super) fn new(stream: std::net::TcpStream, budget: Budget, settings: &Settings) -> io::Result<Self> {
        let (link, output) = (Link::new(stream)?, Output::default());
        Ok(Self {
            link,
            input: Vec::new(),
            consumed: 0,
            output,
            read_timeout: Duration::ZERO,
            write_timeout: Duration::ZERO,
            transfer_limit: settings.max_transfer_time,
            deadline: None,
            budget: (budget, settings.bulk_wait_timeout),
        })
    }

    /// What has been read ahead is the start of the handshake, and can never pass for a protected packet.
    pub(super) async fn start_tls(&mut self, acceptor: TlsAcceptor) -> io::Result<()> {
        self.link.start_tls(acceptor, self.input.split_off(self.consumed)).await
    }

    /// How long the next wait for the client may take.
    fn patience(&mut self, limit: Duration) -> io::Result<Duration> {
        let now = Instant::now();
        let left = self.deadline.get_or_insert(now + self.transfer_limit).checked_duration_since(now);
        left.map(|left| left.min(limit)).ok_or_else(|| self.timed_out("did", limit))
    }

    fn timed_out(&self, verb: &str, limit: Duration) -> io::Error {
        let why = match self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            true => "the exchange took longer than max_transfer_time".to_owned(),
            false => format!("the client {verb} nothing for {limit:.0?}"),
        };
        io::Error::new(ErrorKind::TimedOut, why)
    }

    async fn read_on(&mut self) -> io::Result<()> {
        let limit = self.patience(self.read_timeout)?;
        self.fill(limit).await
    }

    /// Reads what has arrived, waiting up to `limit` for it.
    pub(super) async fn fill(&mut self, limit: Duration) -> io::Result<()> {
        self.input.drain(..self.consumed);
        self.consumed = 0;
        self.input.reserve(READ_BYTES);
        let read = timeout(limit, self.link.reader.read_buf(&mut self.input)).await;
        match read.map_err(|_| self.timed_out("sent", limit))?? {
            0 => Err(ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }

    /// Awaits `work`, or fails once the client has gone. A quiet socket costs no system call.
    pub(super) fn unless_gone<F: Future>(
        &mut self,
        mut work: Pin<&mut F>,
    ) -> impl Future<Output = io::Result<F::Output>> {
        poll_fn(move |context| match work.as_mut().poll(context) {
            Poll::Ready(value) => Poll::Ready(Ok(value)),
            Poll::Pending => self.poll_end(context).map(Err),
        })
    }

    /// Commands that were sent ahead are kept for later.
    fn poll_end(&mut self, context: &mut Context<'_>) -> Poll<io::Error> {
        while self.input.len() - self.consumed < READ_AHEAD_BYTES {
            self.input.drain(..std::mem::take(&mut self.consumed));
            self.input.reserve(READ_BYTES);
            match ready!(pin!(self.link.reader.read_buf(&mut self.input)).poll(context)) {
                Ok(0) => return Poll::Ready(ErrorKind::UnexpectedEof.into()),
                Err(cause) => return Poll::Ready(cause),
                _ => {}
            }
        }
        Poll::Pending
    }

    /// Starts a new exchange, and says whether its first bytes have arrived.
    pub(super) fn begin_command(&mut self, payload: &mut Vec<u8>) -> bool {
        (self.output.sequence, self.deadline) = (0, None);
        payload.clear();
        payload.shrink_to(KEPT_BYTES);
        self.output.bytes.shrink_to(KEPT_BYTES);
        self.consumed < self.input.len()
    }

    /// Reads a whole payload of at most `most` bytes. Memory grows with what arrives, not with what is claimed.
    /// A large one comes with its share of the budget.
    pub(super) async fn read(&mut self, payload: &mut Vec<u8>, most: usize) -> io::Result<Option<Share>> {
        payload.clear();
        let mut share = None;
        loop {
            while self.input.len() - self.consumed < HEADER_LEN {
                self.read_on().await?;
            }
            let header = &self.input[self.consumed..];
            let (len, sequence) =
                (u32::from_le_bytes([header[0], header[1], header[2], 0]) as usize, header[3]);
            self.consumed += HEADER_LEN;
            if std::mem::replace(&mut self.output.sequence, sequence.wrapping_add(1)) != sequence {
                return Err(self
                    .refuse(&Error::new(NET_PACKETS_OUT_OF_ORDER, "Got packets out of order"))
                    .await);
            }
            let end = payload.len() + len;
            if end > most {
                let message =
                    format!("Got a packet bigger than {most} bytes; send the rows in several statements");
                return Err(self.refuse(&Error::new(NET_PACKET_TOO_LARGE, message)).await);
            }
            if end > KEPT_BYTES && share.is_none() {
                share = Some(Box::pin(self.reserve(if len < FULL_PAYLOAD { len } else { most })).await?);
            }
            while payload.len() < end {
                if self.consumed == self.input.len() {
                    self.read_on().await?;
                }
                let part = (end - payload.len()).min(self.input.len() - self.consumed);
                payload.extend_from_slice(&self.input[self.consumed..][..part]);
                self.consumed += part;
            }
            if len < FULL_PAYLOAD {
                return Ok(share);
            }
        }
    }

    async fn reserve(&mut self, bytes: usize) -> io::Result<Share> {
        if let Some(share) = self.budget.0.take(bytes, self.budget.1).await {
            return Ok(share);
        }
        let message = "Too many large packets are being served; try again later, or raise max_packet_memory";
        Err(self.refuse(&Error::new(Code::OUT_OF_RESOURCES, message)).await)
    }

    fn poll_send(&mut self, context: &mut Context<'_>, sent: &mut usize) -> Poll<io::Result<()>> {
        while *sent < self.output.bytes.len() {
            match ready!(self.link.writer()?.poll_write(context, &self.output.bytes[*sent..]))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                len => *sent += len,
            }
        }
        self.link.writer()?.poll_flush(context)
    }

    pub(super) async fn flush(&mut self) -> io::Result<()> {
        let mut sent = self.link.send_at_once(&mut self.output.bytes).await;
        // Trying first spares a quick client the clock.
        while poll_fn(|context| Poll::Ready(self.poll_send(context, &mut sent))).await?.is_pending() {
            let (limit, before) = (self.patience(self.write_timeout)?, sent);
            let more = poll_fn(|context| match self.poll_send(context, &mut sent) {
                Poll::Pending if sent > before => Poll::Ready(Ok(())),
                progress => progress,
            });
            timeout(limit, more).await.map_err(|_| self.timed_out("read", limit))??;
        }
        self.output.bytes.clear();
        Ok(())
    }

    /// Sends a last error, and gives the one that ends the connection.
    pub(super) async fn refuse(&mut self, error: &Error) -> io::Error {
        self.output.error(error);
        if self.flush().await.is_ok() && self.link.shutdown().await.is_ok() {
            // Closing with unread input resets the connection, and the client would never see the error.
            let _ = timeout(
                Duration::from_secs(1),
                tokio::io::copy(&mut self.link.reader, &mut tokio::io::sink()),
            )
            .await;
        }
        // The message may quote the client, who may have put a token in the wrong place.
        io::Error::other(format!("it was refused with {}", error.code().name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_of_exactly_a_full_packet_ends_with_an_empty_one() {
        let mut output = Output::default();
        output.packet(|out| out.resize(out.len() + FULL_PAYLOAD, 1));
        assert_eq!(output.bytes[..HEADER_LEN], [0xff, 0xff, 0xff, 0]);
        assert_eq!(output.bytes[HEADER_LEN + FULL_PAYLOAD..], [0, 0, 0, 1]);
    }
}
