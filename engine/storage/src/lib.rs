//! The running engine.
