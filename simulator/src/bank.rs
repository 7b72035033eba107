//! Tellers who move money between tables on different cores, and so wait for each other and deadlock.

use std::cell::RefCell;

use fastrand::Rng;
use ringspace_storage::Code;

use crate::scene::{Connection, Outcome, Scene, Stop, Verdict, dawdle, ensure, number};

pub(crate) const TELLERS: usize = 3;
pub(crate) const BRANCHES: usize = 3;
const ACCOUNTS: usize = 12;

/// What concurrent work on the same rows and tables can lead to.
pub(crate) const CONFLICTS: [Code; 3] =
    [Code::LOCK_DEADLOCK, Code::LOCK_WAIT_TIMEOUT, Code::TABLE_DEF_CHANGED];

#[derive(Clone, Copy, Debug)]
struct Transfer {
    /// Branch, account and amount.
    legs: [(usize, usize, i64); 2],
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Books {
    balances: [[i64; ACCOUNTS]; BRANCHES],
    /// Each transfer counts itself in its teller's row.
    pub(crate) transfers: [u64; TELLERS],
}

impl Books {
    fn enter(&mut self, teller: usize, transfer: Transfer) {
        self.transfers[teller] += 1;
        for (branch, account, amount) in transfer.legs {
            self.balances[branch][account] += amount;
        }
    }

    pub(crate) fn has_all(&self, transfers: [u64; TELLERS]) -> bool {
        self.transfers.iter().zip(transfers).all(|(found, least)| *found >= least)
    }

    /// From one snapshot, whose total must be right.
    pub(crate) async fn read(connection: &mut Connection) -> Outcome<Self> {
        let mut books = Self::default();
        connection.run("START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
        for (branch, balances) in books.balances.iter_mut().enumerate() {
            let rows =
                connection.query(format!("SELECT balance FROM bank.branch{branch} ORDER BY id")).await?;
            ensure(rows.len() == ACCOUNTS, || format!("branch {branch} has the accounts {rows:?}"))?;
            for (balance, row) in balances.iter_mut().zip(rows) {
                *balance = number(&row[0])?;
            }
        }
        let rows = connection.query("SELECT transfers FROM bank.teller ORDER BY id").await?;
        for (transfers, row) in books.transfers.iter_mut().zip(rows) {
            *transfers = number(&row[0])?;
        }
        connection.run("COMMIT").await?;
        let total: i64 = books.balances.iter().flatten().sum();
        ensure(total == 0, || format!("a snapshot of the bank is off by {total}")).map(|()| books)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Bank {
    acknowledged: RefCell<Books>,
    in_doubt: RefCell<[Option<Transfer>; TELLERS]>,
}

impl Bank {
    pub(crate) async fn found(connection: &mut Connection) -> Outcome {
        let zeros = |count| (0..count).map(|id| format!("({id}, 0)")).collect::<Vec<_>>().join(", ");
        connection.run("CREATE DATABASE bank").await?;
        connection.run("CREATE TABLE bank.teller (id INT PRIMARY KEY, transfers BIGINT)").await?;
        connection.run(format!("INSERT INTO bank.teller VALUES {}", zeros(TELLERS))).await?;
        for branch in 0..BRANCHES {
            let columns = "id INT PRIMARY KEY, balance BIGINT, note TEXT, KEY (balance)";
            connection.run(format!("CREATE TABLE bank.branch{branch} ({columns})")).await?;
            connection
                .run(format!("INSERT INTO bank.branch{branch} (id, balance) VALUES {}", zeros(ACCOUNTS)))
                .await?;
        }
        Ok(())
    }

    pub(crate) async fn work(&self, scene: &Scene, teller: usize, mut random: Rng) -> Outcome {
        let mut connection = scene.connect(&format!("teller {teller}"));
        for _ in 0..random.u32(1..25) * scene.stamina {
            dawdle(&mut random).await;
            let accounts = if random.bool() { 1 } else { ACCOUNTS };
            let amount = random.i64(1..1000);
            let legs =
                [amount, -amount].map(|amount| (random.usize(..BRANCHES), random.usize(..accounts), amount));
            let transfer = (random.u8(0..6) > 0).then_some(Transfer { legs });
            let outcome = match transfer {
                Some(transfer) => Self::transfer(&mut connection, teller, transfer, &mut random).await,
                None => self.read_books(&mut connection).await,
            };
            match (scene.judge(outcome, &CONFLICTS)?, transfer) {
                (Verdict::Done, Some(transfer)) => self.acknowledged.borrow_mut().enter(teller, transfer),
                (Verdict::Done, None) => {}
                (Verdict::Absent, _) => drop(connection.run("ROLLBACK").await),
                (Verdict::InDoubt, _) => {
                    self.in_doubt.borrow_mut()[teller] = transfer;
                    break;
                }
            }
        }
        Ok(())
    }

    /// How many transfers of each teller have been acknowledged.
    pub(crate) fn transfers(&self) -> [u64; TELLERS] {
        self.acknowledged.borrow().transfers
    }

    async fn read_books(&self, connection: &mut Connection) -> Outcome {
        let (before, books) = (self.transfers(), Books::read(connection).await?);
        ensure(books.has_all(before), || {
            format!("a snapshot has {:?} transfers after {before:?}", books.transfers)
        })
    }

    async fn transfer(
        connection: &mut Connection,
        teller: usize,
        transfer: Transfer,
        random: &mut Rng,
    ) -> Outcome {
        connection.run("BEGIN").await?;
        for (branch, id, amount) in transfer.legs {
            let (table, note) =
                (format!("bank.branch{branch}"), format!("REPEAT('x', {})", 1 << random.u8(0..13)));
            let changed = if random.u8(0..4) > 0 {
                connection
                    .run(format!(
                        "UPDATE {table} SET balance = balance + {amount}, note = {note} WHERE id = {id}"
                    ))
                    .await?
            } else {
                let rows = connection
                    .query(format!("SELECT balance FROM {table} WHERE id = {id} FOR UPDATE"))
                    .await?;
                let row = rows.first().ok_or_else(|| Stop::Finding(format!("{table} lacks account {id}")))?;
                let balance = number::<i64>(&row[0])? + amount;
                connection.run(format!("DELETE FROM {table} WHERE id = {id}")).await?;
                connection.run(format!("INSERT INTO {table} VALUES ({id}, {balance}, {note})")).await?
            };
            ensure(changed == 1, || format!("{changed} rows of {table} have the id {id}"))?;
        }
        connection
            .run(format!("UPDATE bank.teller SET transfers = transfers + 1 WHERE id = {teller}"))
            .await?;
        connection.run("COMMIT").await.map(drop)
    }

    /// Compares with a restarted engine, and learns what became of the transfers in doubt.
    pub(crate) async fn reconcile(&self, scene: &Scene) -> Outcome {
        let Some(found) = scene.unless_damaged(Books::read(&mut scene.connect("auditor")).await)? else {
            return Ok(());
        };
        let mut expected = self.acknowledged.borrow_mut();
        for (teller, transfer) in self.in_doubt.take().into_iter().enumerate() {
            if let Some(transfer) = transfer.filter(|_| found.transfers[teller] > expected.transfers[teller])
            {
                expected.enter(teller, transfer);
            }
        }
        ensure(found == *expected, || format!("the bank has\n{found:?}\nand not\n{expected:?}"))
    }
}
