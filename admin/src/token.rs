//! The secrets of which every client must show one.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use ringspace_format::types::append_hex;
use ringspace_sql::process::Role;
use ringspace_storage::Error;
use sha1::{Digest, Sha1};
use subtle::ConstantTimeEq;

pub(crate) const VARIABLE: &str = "RINGSPACE_TOKEN";
pub(crate) const MONITOR_VARIABLE: &str = "RINGSPACE_MONITOR_TOKEN";

const RANDOM_BYTES: usize = 32;
const MAX_BYTES: usize = 1024;

/// It has neither `Debug` nor `Display`, so that it cannot reach a log by accident.
pub(crate) struct Token(String);

impl Token {
    pub(crate) fn path(datadir: &Path) -> PathBuf {
        datadir.join("admin.token")
    }

    fn new(text: &[u8]) -> Result<Self, String> {
        let token = text.trim_ascii();
        if token.is_empty() || text.len() > MAX_BYTES || !token.iter().all(u8::is_ascii_graphic) {
            return Err(format!("a token is 1 to {MAX_BYTES} printable ASCII characters without spaces"));
        }
        Ok(Self(token.iter().copied().map(char::from).collect()))
    }

    /// The one that a client command is to show.
    pub(crate) fn from_environment() -> Result<Option<Self>, String> {
        Self::from_variable(VARIABLE)
    }

    fn from_variable(variable: &str) -> Result<Option<Self>, String> {
        let token = std::env::var_os(variable).map(|text| Self::new(text.as_encoded_bytes()));
        token.transpose().map_err(|cause| format!("{variable}: {cause}"))
    }

    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        let mut text = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut text)?;
        Self::new(&text).map_err(|cause| io::Error::other(cause + "; remove the file to get a new one"))
    }

    /// The caller holds the lock on the data directory, so nobody else is doing the same.
    fn read_or_generate(path: &Path) -> io::Result<Self> {
        match Self::read(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Self::generate(path),
            token => {
                if token.is_ok() && fs::metadata(path)?.permissions().mode() & 0o077 != 0 {
                    tracing::warn!("other users have access to {}; chmod 600 it", path.display());
                }
                token
            }
        }
    }

    fn generate(path: &Path) -> io::Result<Self> {
        let (mut random, mut text) = ([0; RANDOM_BYTES], Vec::new());
        getrandom::fill(&mut random).map_err(|cause| io::Error::other(cause.to_string()))?;
        append_hex(&random, &mut text);
        text.push(b'\n');
        let draft = path.with_extension("token.new");
        // What a crash left may have any mode, or be a link.
        fs::remove_file(&draft).ok();
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(&text)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        File::open(path.with_file_name("."))?.sync_all()?;
        Self::new(&text).map_err(io::Error::other)
    }

    /// Digests are compared, so the time taken does not even tell whether the length is right.
    fn matches(&self, offered: &[u8]) -> bool {
        Sha1::digest(&self.0).ct_eq(&Sha1::digest(offered)).into()
    }

    /// Whether `proof` is the answer of `mysql_native_password` to `nonce`.
    pub(crate) fn is_proved_by(&self, nonce: &[u8], proof: &[u8]) -> bool {
        let once = Sha1::digest(&self.0);
        let mask = Sha1::new().chain_update(nonce).chain_update(Sha1::digest(once)).finalize();
        let expected: Vec<u8> = once.iter().zip(mask).map(|(left, right)| left ^ right).collect();
        expected.ct_eq(proof).into()
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}

pub(crate) struct Tokens {
    admin: Token,
    monitor: Token,
    /// Where the administrator's came from.
    pub(crate) place: String,
}

/// The tokens that the environment sets.
pub(crate) struct Given([Option<Token>; 2]);

impl Given {
    pub(crate) fn read() -> Result<Self, String> {
        Ok(Self([Token::from_variable(VARIABLE)?, Token::from_variable(MONITOR_VARIABLE)?]))
    }

    /// Takes the others from the data directory, whose lock the caller holds.
    pub(crate) fn complete(self, datadir: &Path) -> Result<Tokens, String> {
        let Self([admin, monitor]) = self;
        let or_file = |given: Option<Token>, path: &Path| match given {
            Some(token) => Ok(token),
            None => Token::read_or_generate(path).map_err(|cause| Error::io("use", path, &cause).to_string()),
        };
        let path = Token::path(datadir);
        let place = if admin.is_some() { VARIABLE.into() } else { path.display().to_string() };
        let (admin, monitor) = (or_file(admin, &path)?, or_file(monitor, &datadir.join("monitor.token"))?);
        if admin.matches(monitor.reveal().as_bytes()) {
            return Err("the monitoring token is the same as the administrator's; change one of them".into());
        }
        Ok(Tokens { admin, monitor, place })
    }
}

impl Tokens {
    pub(crate) fn of(&self, role: Role) -> &Token {
        if role == Role::Admin { &self.admin } else { &self.monitor }
    }

    pub(crate) fn role_of(&self, offered: &[u8]) -> Option<Role> {
        let matches = [Role::Admin, Role::Monitor].map(|role| self.of(role).matches(offered).then_some(role));
        matches.into_iter().flatten().next()
    }
}
