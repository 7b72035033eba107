//! Tests of the format crate through its public interface, many against a real server.

mod collations;
