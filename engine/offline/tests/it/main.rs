mod check;

mod dump;
