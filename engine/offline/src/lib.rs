//! Tools for InnoDB tablespace files that need no server: files in, files out.

pub mod build;

pub mod dump;

pub mod file;

pub mod table;
