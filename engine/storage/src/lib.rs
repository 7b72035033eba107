//! The running engine.

pub mod bulk;
