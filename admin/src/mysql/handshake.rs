//! The greeting, TLS, and authentication as `root` or `monitor` with a token as password (`mysql_native_password`).

use std::io;
use std::net::IpAddr;

use ringspace_format::collation::Collation;
use ringspace_sql::process::Role;
use ringspace_sql::{SERVER_VERSION, Session};
use ringspace_storage::{Code, Error};

use super::packet::{Fields, Wire, malformed};
use super::reply::Status;
use crate::service::Service;
use crate::token::Tokens;

const LONG_PASSWORD: u32 = 1;
pub(super) const FOUND_ROWS: u32 = 1 << 1;
const LONG_FLAG: u32 = 1 << 2;
const CONNECT_WITH_DB: u32 = 1 << 3;
pub(super) const LOCAL_FILES: u32 = 1 << 7;
const PROTOCOL_41: u32 = 1 << 9;
pub(super) const INTERACTIVE: u32 = 1 << 10;
const SSL: u32 = 1 << 11;
const TRANSACTIONS: u32 = 1 << 13;
const SECURE_CONNECTION: u32 = 1 << 15;
pub(super) const MULTI_STATEMENTS: u32 = 1 << 16;
const MULTI_RESULTS: u32 = 1 << 17;
const PLUGIN_AUTH: u32 = 1 << 19;
const LONG_AUTH_DATA: u32 = 1 << 21;

const OFFERED: u32 = LONG_PASSWORD
    | FOUND_ROWS
    | LONG_FLAG
    | CONNECT_WITH_DB
    | LOCAL_FILES
    | PROTOCOL_41
    | INTERACTIVE
    | TRANSACTIONS
    | SECURE_CONNECTION
    | MULTI_STATEMENTS
    | MULTI_RESULTS
    | PLUGIN_AUTH
    | LONG_AUTH_DATA;

const PLUGIN: &[u8] = b"mysql_native_password";
const NONCE_LEN: usize = 20;

/// All that a stranger can make us hold.
const MAX_PACKET_BYTES: usize = 64 << 10;

const HANDSHAKE_ERROR: Code = Code::new(1043, "ER_HANDSHAKE_ERROR", "08S01");
const ACCESS_DENIED_ERROR: Code = Code::new(1045, "ER_ACCESS_DENIED_ERROR", "28000");
const SECURE_TRANSPORT_REQUIRED: Code = Code::new(3159, "ER_SECURE_TRANSPORT_REQUIRED", "HY000");

/// What a client asked for.
#[derive(Clone, Default)]
pub(super) struct Login {
    pub(super) capabilities: u32,
    pub(super) collation: Option<Collation>,
    user: Vec<u8>,
    proof: Vec<u8>,
    database: Vec<u8>,
    plugin: Vec<u8>,
}

impl Login {
    fn parse(mut fields: Fields<'_>) -> Result<Self, Error> {
        let asked = fields.integer(4)? as u32;
        if asked & (PROTOCOL_41 | SECURE_CONNECTION) != PROTOCOL_41 | SECURE_CONNECTION {
            return Err(Error::new(HANDSHAKE_ERROR, "Bad handshake: this server speaks protocol 4.1"));
        }
        fields.take(4)?;
        let collation = Collation::from_id(fields.integer(1)? as u16);
        fields.take(23)?;
        let user = fields.terminated().to_vec();
        let proof = match asked & LONG_AUTH_DATA {
            0 => fields.integer(1).and_then(|len| fields.take(len as usize))?,
            _ => fields.string()?,
        };
        let database = if asked & CONNECT_WITH_DB != 0 { fields.terminated() } else { b"" };
        let plugin = if asked & PLUGIN_AUTH != 0 { fields.terminated() } else { PLUGIN };
        Ok(Self {
            capabilities: asked & OFFERED,
            collation,
            user,
            proof: proof.to_vec(),
            database: database.to_vec(),
            plugin: plugin.to_vec(),
        })
    }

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
