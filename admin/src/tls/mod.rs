//! TLS for both protocols: the certificate, and where clear text is allowed.

pub(crate) mod client;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsAcceptor;

/// A connection, with TLS or without.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
    /// Whom our client commands trust.
    pub(crate) authorities: Option<PathBuf>,
    /// `None` requires TLS beyond loopback.
    pub(crate) required: Option<bool>,
}

impl Settings {
    pub(crate) fn allows_clear_text(&self, address: IpAddr) -> bool {
        self.required.map_or(address.to_canonical().is_loopback(), |required| !required)
    }
}

/// Holds the service's certificate, in DER, for as long as it listens. Client commands trust that one.
pub(crate) fn served_path(datadir: &Path) -> PathBuf {
    datadir.join("admin.certificate")
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is small and builds with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn read_certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        Ok(_) => Err(format!("{setting}: {} holds no certificate in PEM", path.display())),
        Err(cause) => {
            Err(format!("{setting}: cannot read certificates in PEM from {}: {cause}", path.display()))
        }
    }
}

/// The service's certificate and key, which can be replaced while it runs.
pub(crate) struct Identity {
    files: [PathBuf; 2],
    current: RwLock<(TlsAcceptor, CertificateDer<'static>)>,
}

fn load([certificate, key]: &[PathBuf; 2]) -> Result<(TlsAcceptor, CertificateDer<'static>), String> {
    let chain = read_certificates("ssl_cert", certificate)?;
    let text =
        std::fs::read(key).map_err(|cause| format!("ssl_key: cannot read {}: {cause}", key.display()))?;
    // The parser's own error may quote the file.
    let secret = PrivateKeyDer::from_pem_slice(&text).map_err(|_| {
        format!("ssl_key: {} holds no private key in PEM without a passphrase", key.display())
    })?;
    let own = chain[0].clone();
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|cause| {
            format!("cannot use {} with the key {}: {cause}", certificate.display(), key.display())
        })?;
    Ok((Arc::new(config).into(), own))
}

impl Identity {
    /// `None` if the settings name no certificate.
    pub(crate) fn open(settings: &Settings) -> Result<Option<Self>, String> {
        let files = match (&settings.certificate, &settings.key) {
            (Some(certificate), Some(key)) => [certificate.clone(), key.clone()],
            (None, None) => return Ok(None),
            _ => return Err("ssl_cert and ssl_key go together; set both or neither".into()),
        };
        Ok(Some(Self { current: RwLock::new(load(&files)?), files }))
    }

    /// Reads the files again, for connections to come. After an error the old ones stay in use.
    pub(crate) fn reload(&self) -> Result<(), String> {
        load(&self.files).map(|loaded| *self.current.write() = loaded)
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        self.current.read().0.clone()
    }

    pub(crate) fn certificate(&self) -> CertificateDer<'static> {
        self.current.read().1.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::Settings;

    #[test]
    fn clear_text_stays_on_loopback_unless_a_setting_says_otherwise() {
        let addresses = ["127.0.0.1", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::", "192.0.2.1"];
        for (required, allowed) in [(None, 3), (Some(true), 0), (Some(false), 6)] {
            let settings = Settings { required, ..Settings::default() };
            for (index, address) in addresses.iter().enumerate() {
                assert_eq!(
                    settings.allows_clear_text(address.parse().unwrap()),
                    index < allowed,
                    "{address}"
                );
            }
        }
    }
}
