//! Tools for InnoDB tablespace files that need no server: files in, files out.

mod allocation;

pub mod build;

mod catalog;

pub mod check;

pub mod dump;

pub mod extract;

pub mod file;

pub mod inspect;

mod sweep;

pub mod table;
