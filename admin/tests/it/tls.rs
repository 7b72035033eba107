//! TLS on both protocols and in the client commands, and where clear text is refused.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::{Signal, kill_process};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tempfile::TempDir;

use crate::harness::*;
use crate::wire::{QUERY, Raw, error_number};

/// Writes `NAME.pem`, an authority, and a certificate of its for `localhost`.
fn issue(home: &Path, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let own = CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
    for (file, text) in [(name, authority.pem()), ("cert", own.pem()), ("key", key.serialize_pem())] {
        fs::write(home.join(file).with_extension("pem"), text).unwrap();
    }
}

struct Secure {
    process: Process,
    home: TempDir,
    token: String,
}

impl Secure {
    fn start(settings: &[&str]) -> Self {
        let home = TempDir::new().unwrap();
        issue(home.path(), "ca");
        let settings = [&["ssl_cert=cert.pem", "ssl_key=key.pem"], settings].concat();
        let process = Process::spawn(&mut serve_command(home.path(), &settings));
        let token = fs::read_to_string(process.await_log("the token is in ")).unwrap().trim().into();
        Self { process, home, token }
    }

    fn address(&self, scheme: &str) -> String {
        self.process.await_log(&format!("listening on {scheme}://"))
    }

    #[allow(deprecated, reason = "it takes the one provider that is built in")]
    fn client_side(&self) -> ClientConnection {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(self.home.path().join("ca.pem")).unwrap()).unwrap();
        let config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap()
    }

    /// `ringspace sql` as on another host, which has no data directory.
    fn remote_sql(&self, host: &str, flags: &[&str]) -> (bool, String) {
        let address = self.address("https").replace("127.0.0.1", host);
        let mut command = command(self.home.path());
        command.args(["sql", "-e", "SELECT 1", "--datadir", "absent", "--listen", &address]).args(flags);
        let output = command.env("RINGSPACE_TOKEN", &self.token).output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    }
}

#[test]
fn rest_speaks_only_tls_and_clients_verify_it() {
    let server = Secure::start(&[]);
    let (home, script) = (server.home.path(), format!("SELECT LENGTH('{}')", "x".repeat(300_000)));
    assert_eq!(run(home, &["sql", "-N"], script.as_bytes()).succeeded(), "300000\n");
    assert_eq!(run(home, &["sql", "-N", "-e", "SELECT REPEAT('x', 900000)"], b"").succeeded().len(), 900_001);
    assert!(server.remote_sql("localhost", &["--ssl-ca", "ca.pem"]).0);
    assert!(server.remote_sql("127.0.0.1", &["--ssl-ca", "cert.pem"]).0);
    let refused = |host, flags: &[&str], words| {
        let (succeeded, text) = server.remote_sql(host, flags);
        assert!(!succeeded && text.contains(words), "{text}");
    };
    refused("127.0.0.1", &["--ssl-ca", "ca.pem"], "not valid for name");
    refused("localhost", &[], "this port speaks TLS");

    issue(home, "next");
    refused("localhost", &["--ssl-ca", "next.pem"], "UnknownIssuer");
    kill_process(server.process.id(), Signal::HUP).unwrap();
    server.process.await_log("read the TLS certificate again");
    fs::write(home.join("key.pem"), "broken").unwrap();
    kill_process(server.process.id(), Signal::HUP).unwrap();
    server.process.await_log("keeping the old TLS certificate");
    assert!(server.remote_sql("localhost", &["--ssl-ca", "next.pem"]).0);
    run(home, &["sql", "-e", "SELECT 1"], b"").succeeded();
}

#[test]
fn a_handshake_that_stalls_is_cut_off() {
    let server = Secure::start(&["net_read_timeout=0.2"]);
    let mut stream = TcpStream::connect(server.address("https")).unwrap();
    stream.write_all(&[22, 3, 1]).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn the_mysql_protocol_turns_to_tls_and_may_insist_on_it() {
    let server = Secure::start(&["require_secure_transport=ON"]);
    let connect = || {
        let mut raw = Raw { stream: TcpStream::connect(server.address("mysql")).unwrap(), sequence: 0 };
        raw.receive();
        raw
    };
    let mut plain = connect();
    plain.send(&[&(1_u32 << 9 | 1 << 15).to_le_bytes()[..], &[0; 28], b"root\0\0"].concat());
    assert_eq!(error_number(&plain.receive()), Some(3159));

    // The request for TLS and the handshake's start arrive together.
    let (mut tls, mut stream) = (server.client_side(), connect().stream);
    let mut opening =
        [&[32, 0, 0, 1][..], &(1_u32 << 9 | 1 << 11 | 1 << 15).to_le_bytes(), &[0; 28]].concat();
    tls.write_tls(&mut opening).unwrap();
    stream.write_all(&opening).unwrap();
    let mut raw = Raw { stream: StreamOwned::new(tls, stream), sequence: 2 };
    assert_eq!(raw.answer("root", &server.token), None);
    assert_eq!(raw.command(QUERY, format!("SELECT REPEAT('{}', 20) x", "y".repeat(400_000))), [1]);
    raw.until_end();
    assert_eq!(raw.until_end()[0].len(), 4 + 8_000_000);
}

#[test]
#[ignore = "needs the mariadb client"]
fn the_mariadb_client_verifies_the_certificate() {
    let server = Secure::start(&["require_secure_transport=ON"]);
    let port = server.address("mysql").replace("127.0.0.1:", "--port=");
    let succeeds = |flags: &[&str]| {
        let mut client = Command::new("mariadb");
        client.args(["--no-defaults", "--protocol=tcp", "-hlocalhost", &port, "-uroot", "-e", "SELECT 1"]);
        let client = client.args(flags).env("MYSQL_PWD", &server.token).current_dir(server.home.path());
        client.output().unwrap().status.success()
    };
    assert!(succeeds(&["--ssl-ca=ca.pem", "--ssl-verify-server-cert"]));
    assert!(!succeeds(&["--skip-ssl"]));
}

#[test]
fn a_start_without_usable_tls_is_refused_before_any_port_is_bound() {
    let home = TempDir::new().unwrap();
    issue(home.path(), "ca");
    let refused = |flags: &[&str], words: &str| {
        let defaults = ["--set", "listen=127.0.0.1:0", "--set", "mysql_listen=off"];
        let ran = run(home.path(), &[&defaults, flags].concat(), b"");
        assert!(!ran.err.contains("listening on") && !home.path().join("data").exists(), "{ran:?}");
        ran.failed(2, words);
    };
    // No machine has this address, which is kept for documentation.
    refused(&["--listen", "192.0.2.1:0"], "require_secure_transport=OFF");
    refused(&["--mysql-listen", "192.0.2.1:0"], "require_secure_transport=OFF");
    refused(&["--set", "require_secure_transport=ON"], "set ssl_cert");
    refused(&["--set", "ssl_cert=cert.pem"], "go together");
    refused(&["--set", "ssl_cert=key.pem", "--set", "ssl_key=key.pem"], "no certificate");
    refused(&["--set", "ssl_cert=cert.pem", "--set", "ssl_key=cert.pem"], "no private key");
    refused(&["--set", "ssl_cert=ca.pem", "--set", "ssl_key=key.pem"], "cannot use ca.pem");
}

#[test]
fn a_client_keeps_its_token_from_clear_text_where_tls_is_required() {
    let server = Server::start(&[]);
    let mut client = command(server.home());
    client.args(["sql", "-e", "SELECT 1"]).env("RINGSPACE_REQUIRE_SECURE_TRANSPORT", "ON");
    assert!(
        String::from_utf8(client.output().unwrap().stderr).unwrap().contains("refusing to send the token")
    );
}
