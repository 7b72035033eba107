//! Tests of the real binary, as its users meet it.

mod acceptance;
mod browser;
mod catalog;
mod commands;
mod data_files;
mod harness;
mod jobs;
mod lifecycle;
mod limits;
mod monitoring;
mod mysql_clients;
mod mysql_protocol;
mod openapi;
mod page;
mod referee;
mod row_formats;
mod rows;
mod service;
mod slow_clients;
mod sql;
mod surroundings;
mod tls;
mod transfer;
mod transport;
mod upkeep;
mod wire;
