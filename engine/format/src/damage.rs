//! The error for bytes that break the format.

use std::fmt::{self, Display};

use crate::PageNo;

/// Something in a file that cannot be right. The caller knows the file and adds its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage(Box<Details>);

// Boxed so that results on hot paths stay small.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    page: Option<PageNo>,
    what: String,
    expected: String,
    found: String,
}

impl Damage {
    /// `what` is a noun phrase such as "next record offset".
    #[cold]
    pub fn new(what: impl Display, expected: impl Display, found: impl Display) -> Self {
        Self(Box::new(Details {
            page: None,
            what: what.to_string(),
            expected: expected.to_string(),
            found: found.to_string(),
        }))
    }

    /// Names the page, unless a callee already did.
    #[cold]
    #[must_use]
    pub fn on(mut self, page: PageNo) -> Self {
        self.0.page.get_or_insert(page);
        self
    }

    pub fn page(&self) -> Option<PageNo> {
        self.0.page
    }

    pub fn what(&self) -> &str {
        &self.0.what
    }

    pub fn expected(&self) -> &str {
        &self.0.expected
    }

    pub fn found(&self) -> &str {
        &self.0.found
    }
}

impl Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(page) = self.0.page {
            write!(f, "page {page}: ")?;
        }
        write!(f, "{}: expected {}, found {}", self.0.what, self.0.expected, self.0.found)
    }
}

impl std::error::Error for Damage {}
