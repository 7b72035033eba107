mod ddl;
mod files;
mod mariadb;
mod rows;
mod simulation;
mod support;
mod transactions;
