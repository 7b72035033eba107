//! `CREATE TEMPORARY TABLE` and what follows from it.

use crate::instance::Instance;

#[test]
fn a_restart_keeps_the_ordinary_half_of_a_transaction() {
    let mut instance = Instance::start();
    instance.client().sql(
        "CREATE TABLE kept (a INT); CREATE TEMPORARY TABLE lost (a INT);
         BEGIN; INSERT INTO lost VALUES (1); INSERT INTO kept SELECT a + 1 FROM lost; COMMIT",
    );
    instance.restart();
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT a FROM kept"), "2");
    assert_eq!(client.error("SELECT a FROM lost"), 1146);
}
