//! The secret that every client must show.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use ringspace_format::types::append_hex;
use subtle::ConstantTimeEq;

pub(crate) const VARIABLE: &str = "RINGSPACE_TOKEN";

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

    pub(crate) fn from_environment() -> Result<Option<Self>, String> {
        let token = std::env::var_os(VARIABLE).map(|text| Self::new(text.as_encoded_bytes()));
        token.transpose().map_err(|cause| format!("{VARIABLE}: {cause}"))
    }

    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        let mut text = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut text)?;
        Self::new(&text).map_err(|cause| io::Error::other(cause + "; remove the file to get a new one"))
    }

    /// The caller holds the lock on the data directory, so nobody else is doing the same.
    pub(crate) fn read_or_generate(path: &Path) -> io::Result<Self> {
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

    /// The time taken tells nothing but whether the length is right.
    pub(crate) fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}
