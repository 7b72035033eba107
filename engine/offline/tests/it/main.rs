mod check;

mod build;

mod dump;
