//! Character sets and the order of strings.

use serde::{Deserialize, Serialize};

/// A collation, by the server's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Collation(u16);

impl Collation {
    pub const LATIN1_SWEDISH_CI: Self = Self(8);
    pub const UTF8MB4_GENERAL_CI: Self = Self(45);
    pub const UTF8MB4_BIN: Self = Self(46);
    pub const BINARY: Self = Self(63);

    pub fn id(self) -> u16 {
        self.0
    }
}
