//! The greeting, TLS, and authentication as `root` or `monitor` with a token as password (`mysql_native_password`).

use std::io;
use std::net::IpAddr;

use ringspace_format::collation::Collation;
use ringspace_sql::process::Role;
use ringspace_sql::{SERVER_VERSION, Session};
use ringspace_storage::{Code, Error};

use super::fields::{Fields, malformed};
use super::login::{HANDSHAKE_ERROR, Login, OFFERED, PLUGIN, SSL};
use super::packet::Wire;
use super::reply::Status;
use crate::service::Service;
use crate::token::Tokens;

const NONCE_LEN: usize = 20;

/// All that a stranger can make us hold.
const MAX_PACKET_BYTES: usize = 64 << 10;

const ACCESS_DENIED_ERROR: Code = Code::new(1045, "ER_ACCESS_DENIED_ERROR", "28000");
const SECURE_TRANSPORT_REQUIRED: Code = Code::new(3159, "ER_SECURE_TRANSPORT_REQUIRED", "HY000");

impl Login {
    fn admit(&self, session: &mut Session, tokens: &Tokens, nonce: &[u8]) -> Result<(), Error> {
        let role = [Role::Admin, Role::Monitor].into_iter().find(|role| role.user().as_bytes() == self.user);
        let Some(role) = role.filter(|&role| tokens.of(role).is_proved_by(nonce, &self.proof)) else {
            let user = String::from_utf8_lossy(&self.user);
            let message = format!(
                "Access denied for user '{user:.64}'; the user is root or monitor, and the password is its token"
            );
            return Err(Error::new(ACCESS_DENIED_ERROR, message));
        };
        session.set_role(role);
        // As in the server, a collation that is not known leaves the default.
        self.collation.map_or(Ok(()), |collation| session.set_names(collation))?;
        match str::from_utf8(&self.database).map_err(|_| malformed())? {
            "" => Ok(()),
            database => session.use_database(database),
        }
    }
}

fn greet(out: &mut Vec<u8>, session: &Session, nonce: &[u8], has_tls: bool) {
    let (offered, (first, second)) =
        ((OFFERED | if has_tls { SSL } else { 0 }).to_le_bytes(), nonce.split_at(8));
    let (id, status) = ((session.id() as u32).to_le_bytes(), Status::of(session, false).flags.to_le_bytes());
    let collation = [Collation::UTF8MB4_GENERAL_CI.id() as u8];
    let parts: [&[u8]; 16] = [
        &[10],
        SERVER_VERSION.as_bytes(),
        &[0],
        &id,
        first,
        &[0],
        &offered[..2],
        &collation,
        &status,
        &offered[2..],
        &[NONCE_LEN as u8 + 1],
        &[0; 10],
        second,
        &[0],
        PLUGIN,
        &[0],
    ];
    out.extend(parts.concat());
}

/// Ends with the OK packet sent, or with the connection refused.
pub(super) async fn log_in(
    wire: &mut Wire,
    session: &mut Session,
    service: &Service,
    peer: IpAddr,
) -> io::Result<Login> {
    let mut nonce = [0; NONCE_LEN];
    getrandom::fill(&mut nonce).map_err(|cause| io::Error::other(cause.to_string()))?;
    // Some clients take the nonce for a C string, or for ASCII.
    let nonce = nonce.map(|byte| b'!' + byte % 94);
    wire.output.packet(|out| greet(out, session, &nonce, service.identity.is_some()));
    wire.flush().await?;

    let mut payload = Vec::new();
    wire.read(&mut payload, MAX_PACKET_BYTES).await?;
    let wants_tls = Fields(&payload).integer(4).is_ok_and(|asked| asked as u32 & SSL != 0);
    match (&service.identity, wants_tls) {
        (Some(identity), true) => {
            Box::pin(wire.start_tls(identity.acceptor())).await?;
            wire.read(&mut payload, MAX_PACKET_BYTES).await?;
        }
        (None, true) => {
            let error =
                Error::new(HANDSHAKE_ERROR, "Bad handshake: there is no TLS; set ssl_cert and ssl_key");
            return Err(wire.refuse(&error).await);
        }
        (_, false) if service.settings.tls.allows_clear_text(peer) => {}
        (_, false) => {
            let message = "Connections without TLS are refused; turn it on in the client, or see require_secure_transport";
            return Err(wire.refuse(&Error::new(SECURE_TRANSPORT_REQUIRED, message)).await);
        }
    }
    let mut login = match Login::parse(Fields(&payload)) {
        Ok(login) => login,
        Err(error) => return Err(wire.refuse(&error).await),
    };
    if login.plugin != PLUGIN {
        wire.output.packet(|out| out.extend([&[0xfe][..], PLUGIN, &[0], &nonce, &[0]].concat()));
        wire.flush().await?;
        wire.read(&mut login.proof, MAX_PACKET_BYTES).await?;
    }
    if let Err(error) = login.admit(session, &service.ready().map_err(io::Error::other)?.tokens, &nonce) {
        return Err(wire.refuse(&error).await);
    }
    wire.output.ok(0, 0, Status::of(session, false));
    wire.flush().await.map(|()| login)
}
