mod check;

mod build;

mod dump;

mod memory;
