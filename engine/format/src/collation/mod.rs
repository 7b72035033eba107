//! Character sets and the order of strings.
//!
//! Every collation of MySQL and MariaDB has a name and a character set here, so its columns can be read.
//! Only those whose order is proved against a server have a known [`Order`] and can be indexed.

mod charset;
mod convert;
pub(crate) mod facts;
mod order;
mod registry;
mod words;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use charset::Charset;
pub use convert::ConversionError;
pub use order::Order;
pub use words::{Alphabet, Word};

/// A collation, by the server's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "u16", into = "u16")]
pub struct Collation(u16);

impl Collation {
    pub const LATIN1_SWEDISH_CI: Self = Self(8);
    pub const ASCII_GENERAL_CI: Self = Self(11);
    pub const UTF8MB3_GENERAL_CI: Self = Self(33);
    pub const UTF8MB4_GENERAL_CI: Self = Self(45);
    pub const UTF8MB4_BIN: Self = Self(46);
    pub const LATIN1_BIN: Self = Self(47);
    pub const LATIN1_GENERAL_CI: Self = Self(48);
    pub const BINARY: Self = Self(63);
    pub const ASCII_BIN: Self = Self(65);
    pub const UTF8MB3_BIN: Self = Self(83);
    pub const UTF8MB4_0900_AI_CI: Self = Self(255);
    pub const DEFAULT: Self = Self::UTF8MB4_GENERAL_CI;

    pub fn id(self) -> u16 {
        self.0
    }

    pub fn from_id(id: u16) -> Option<Self> {
        registry::ENTRIES.get(usize::from(id))?.as_ref().map(|_| Self(id))
    }

    /// Takes any letter case, and `utf8_` for `utf8mb3_`.
    pub fn from_name(name: &str) -> Option<Self> {
        let mut name = name.to_ascii_lowercase();
        if let Some(suffix) = name.strip_prefix("utf8_") {
            name = format!("utf8mb3_{suffix}");
        }
        Self::all().find(|collation| collation.name() == name)
    }

    /// Every collation, by rising id.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..registry::ENTRIES.len() as u16).filter_map(Self::from_id)
    }

    #[inline]
    fn entry(self) -> &'static registry::Entry {
        registry::ENTRIES[usize::from(self.0)].as_ref().expect("a collation comes from the registry")
    }

    pub fn name(self) -> &'static str {
        &self.entry().name
    }

    #[inline]
    pub fn charset(self) -> Charset {
        self.entry().charset
    }

    #[inline]
    pub fn is_binary(self) -> bool {
        self == Self::BINARY
    }

    #[inline]
    pub fn order(self) -> Order {
        match self {
            Self::BINARY => Order::Bytes,
            Self::ASCII_BIN | Self::LATIN1_BIN | Self::UTF8MB3_BIN | Self::UTF8MB4_BIN => Order::PaddedBytes,
            Self::ASCII_GENERAL_CI => Order::AsciiGeneral,
            Self::LATIN1_SWEDISH_CI => Order::Latin1Swedish,
            Self::LATIN1_GENERAL_CI => Order::Latin1General,
            Self::UTF8MB3_GENERAL_CI | Self::UTF8MB4_GENERAL_CI => Order::Utf8General,
            _ => Order::Unknown,
        }
    }
}

impl fmt::Display for Collation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl TryFrom<u16> for Collation {
    type Error = String;

    fn try_from(id: u16) -> Result<Self, String> {
        Self::from_id(id).ok_or_else(|| format!("no known collation has the id {id}"))
    }
}

impl From<Collation> for u16 {
    fn from(collation: Collation) -> u16 {
        collation.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_ids_agree() {
        for (id, name) in [
            (8, "latin1_swedish_ci"),
            (246, "utf8mb4_unicode_520_ci"),
            (255, "utf8mb4_0900_ai_ci"),
            (294, "utf8mb4_la_0900_as_cs"),
            (323, "utf8mb4_mn_cyrl_0900_as_cs"),
            (1070, "utf8mb4_nopad_bin"),
            (2503, "utf8mb4_uca1400_croatian_nopad_as_cs"),
        ] {
            assert_eq!(Collation::from_id(id).map(Collation::name), Some(name));
            assert_eq!(Collation::from_name(name).map(Collation::id), Some(id));
        }
        assert_eq!(Collation::from_name("UTF8_bin"), Some(Collation::UTF8MB3_BIN));
        assert!(serde_json::from_str::<Collation>("17").is_err());
        for &charset in Charset::ALL {
            assert_eq!(charset.default_collation().charset(), charset);
            assert_eq!(charset.binary_collation().charset(), charset);
        }
    }
}
