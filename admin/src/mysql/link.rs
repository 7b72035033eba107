//! A client's socket, plain or under TLS.

use std::io::{self, ErrorKind};
use std::pin::Pin;

use ringspace_storage::send_with_others;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;
use tokio_rustls::TlsAcceptor;

pub(super) struct Link {
    pub(super) reader: Box<dyn AsyncRead + Unpin>,
    /// Away while it is lent to the core's ring or to the TLS handshake, and for good if that is interrupted.
    plain: Option<OwnedWriteHalf>,
    protected: Option<Box<dyn AsyncWrite + Unpin>>,
}

impl Link {
    pub(super) fn new(stream: std::net::TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let (reader, writer) = TcpStream::from_std(stream)?.into_split();
        Ok(Self { reader: Box::new(reader), plain: Some(writer), protected: None })
    }

    /// `ahead` has been read already.
    pub(super) async fn start_tls(&mut self, acceptor: TlsAcceptor, ahead: Vec<u8>) -> io::Result<()> {
        let writer = self.plain.take().ok_or(ErrorKind::NotConnected)?;
        let reader =
            io::Cursor::new(ahead).chain(std::mem::replace(&mut self.reader, Box::new(tokio::io::empty())));
        let (reader, writer) = tokio::io::split(acceptor.accept(tokio::io::join(reader, writer)).await?);
        self.reader = Box::new(reader);
        self.protected = Some(Box::new(writer));
        Ok(())
    }

    pub(super) fn writer(&mut self) -> io::Result<Pin<&mut (dyn AsyncWrite + Unpin)>> {
        match (&mut self.plain, &mut self.protected) {
            (Some(plain), _) => Ok(Pin::new(plain)),
            (_, Some(protected)) => Ok(Pin::new(&mut **protected)),
            _ => Err(ErrorKind::NotConnected.into()),
        }
    }

    /// Says how many of `bytes` went out without a wait for the client. It may be none.
    pub(super) async fn send_at_once(&mut self, bytes: &mut Vec<u8>) -> usize {
        let Some(plain) = self.plain.take_if(|_| !bytes.is_empty()) else { return 0 };
        let (sent, plain, lent) = send_with_others(plain, std::mem::take(bytes)).await;
        (self.plain, *bytes) = (Some(plain), lent);
        sent
    }

    pub(super) async fn shutdown(&mut self) -> io::Result<()> {
        self.writer()?.shutdown().await
    }
}
