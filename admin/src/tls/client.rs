//! TLS for our client commands.
//!
//! On the service's own host the certificate is known but seldom names `127.0.0.1`, so a known one is taken as
//! it is. The HTTP client's own TLS cannot do that, hence this connector.

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, RootCertStore, SignatureScheme,
    StreamOwned,
};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, TcpConnector, Transport,
    TransportAdapter,
};

use super::{Settings, provider, read_certificates};

/// The certificates that a client accepts.
#[derive(Debug)]
pub(crate) struct Trust {
    known: Vec<CertificateDer<'static>>,
    authorities: Option<Arc<WebPkiServerVerifier>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    /// `served` is the certificate that the data directory has. `None` if nothing speaks of TLS.
    pub(crate) fn new(settings: &Settings, served: Option<Vec<u8>>) -> Result<Option<Self>, String> {
        let (mut known, mut authorities) = (Vec::from_iter(served.map(CertificateDer::from)), None);
        if let Some(path) = &settings.authorities {
            let (listed, mut roots) = (read_certificates("ssl_ca", path)?, RootCertStore::empty());
            roots.add_parsable_certificates(listed.iter().cloned());
            let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
            authorities = Some(verifier.map_err(|cause| format!("ssl_ca: {}: {cause}", path.display()))?);
            known.extend(listed);
        } else if let Some(path) = settings.certificate.as_ref().filter(|_| known.is_empty()) {
            known.extend(read_certificates("ssl_cert", path)?.into_iter().take(1));
        }
        let algorithms = provider().signature_verification_algorithms;
        Ok((!known.is_empty()).then_some(Self { known, authorities, algorithms }))
    }

    /// An agent whose every connection has TLS. `host` is the name that an authority must have vouched for.
    pub(crate) fn agent(self, config: ureq::config::Config, host: &str) -> Result<ureq::Agent, String> {
        let name =
            ServerName::try_from(host.to_owned()).map_err(|_| format!("{host:?} is not a host's name"))?;
        let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|cause| cause.to_string())?.dangerous();
        let tls = Arc::new(builder.with_custom_certificate_verifier(Arc::new(self)).with_no_client_auth());
        let connector = TcpConnector::default().chain(Securing { tls, name });
        Ok(ureq::Agent::with_parts(config, connector, DefaultResolver::default()))
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.known.iter().any(|known| known == shown) {
            return Ok(ServerCertVerified::assertion());
        }
        let authorities = self.authorities.as_ref().ok_or(CertificateError::UnknownIssuer)?;
        authorities.verify_server_cert(shown, intermediates, name, ocsp, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[derive(Debug)]
struct Securing {
    tls: Arc<ClientConfig>,
    name: ServerName<'static>,
}

impl<Plain: Transport> Connector<Plain> for Securing {
    type Out = Secured;

    fn connect(
        &self,
        details: &ConnectionDetails,
        plain: Option<Plain>,
    ) -> Result<Option<Secured>, ureq::Error> {
        let Some(plain) = plain else { return Ok(None) };
        let mut socket = TransportAdapter::new(plain.boxed(), Arc::clone(&details.current_time));
        socket.set_timeout(details.timeout);
        let mut stream =
            StreamOwned::new(ClientConnection::new(Arc::clone(&self.tls), self.name.clone())?, socket);
        stream.conn.complete_io(&mut stream.sock)?;
        let buffers =
            LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Secured { stream, buffers }))
    }
}

struct Secured {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
}

impl std::fmt::Debug for Secured {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Secured").finish_non_exhaustive()
    }
}

impl Transport for Secured {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        Ok(self.stream.write_all(&self.buffers.output()[..amount]).and_then(|()| self.stream.flush())?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let len = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(len);
        Ok(len > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
