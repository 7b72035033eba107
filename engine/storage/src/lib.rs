//! The running engine.

pub mod bulk;

#[allow(dead_code)]
mod error;

pub use error::{Code, Error, Result};
