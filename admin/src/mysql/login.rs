//! A client's answer to the greeting: its capabilities, and who it claims to be.

use ringspace_format::collation::Collation;
use ringspace_storage::{Code, Error};

use super::fields::Fields;

const LONG_PASSWORD: u32 = 1;
pub(super) const FOUND_ROWS: u32 = 1 << 1;
const LONG_FLAG: u32 = 1 << 2;
const CONNECT_WITH_DB: u32 = 1 << 3;
pub(super) const LOCAL_FILES: u32 = 1 << 7;
const PROTOCOL_41: u32 = 1 << 9;
pub(super) const INTERACTIVE: u32 = 1 << 10;
pub(super) const SSL: u32 = 1 << 11;
const TRANSACTIONS: u32 = 1 << 13;
const SECURE_CONNECTION: u32 = 1 << 15;
pub(super) const MULTI_STATEMENTS: u32 = 1 << 16;
const MULTI_RESULTS: u32 = 1 << 17;
const PLUGIN_AUTH: u32 = 1 << 19;
const LONG_AUTH_DATA: u32 = 1 << 21;

pub(super) const OFFERED: u32 = LONG_PASSWORD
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

pub(super) const PLUGIN: &[u8] = b"mysql_native_password";

pub(super) const HANDSHAKE_ERROR: Code = Code::new(1043, "ER_HANDSHAKE_ERROR", "08S01");

/// What a client asked for.
#[derive(Clone, Default)]
pub(super) struct Login {
    pub(super) capabilities: u32,
    pub(super) collation: Option<Collation>,
    pub(super) user: Vec<u8>,
    pub(super) proof: Vec<u8>,
    pub(super) database: Vec<u8>,
    pub(super) plugin: Vec<u8>,
}

impl Login {
    pub(super) fn parse(mut fields: Fields<'_>) -> Result<Self, Error> {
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
}
