//! Random statements must give the rows, the counts and the error numbers that MariaDB gives.

use std::collections::HashMap;
use std::fs::File;

use ringspace_referee::MariaDb;

use crate::instance::Instance;
use crate::random_sql::{Generator, TABLE};

const STATEMENTS: usize = 1500;

/// Each statement's rows, or `#` and its count of affected rows, or its error number.
pub fn ask_mariadb(server: &MariaDb, statements: &[String]) -> Vec<Result<String, u16>> {
    // Its range scans lose rows such as 'a\t' under LIKE 'a%', so the referee gets only the unique keys.
    let plain_keys = &TABLE[TABLE.find(", KEY").unwrap()..TABLE.len() - 1];
    let path = server.scratch_dir().join("statements.sql");
    let lines: String =
        statements.iter().map(|statement| format!("{statement}; SELECT '#', ROW_COUNT();\n")).collect();
    std::fs::write(&path, lines.replace(plain_keys, "")).unwrap();
    let output = server.client().arg("--force").stdin(File::open(&path).unwrap()).output().unwrap();
    let failure = |line: &str| {
        let (number, rest) = line.strip_prefix("ERROR ")?.split_once(' ')?;
        Some((rest.split_once("at line ")?.1.split_once(':')?.0.parse().ok()?, number.parse().ok()?))
    };
    let errors: HashMap<usize, u16> =
        String::from_utf8_lossy(&output.stderr).lines().filter_map(failure).collect();
    let (mut results, mut rows) = (Vec::new(), Vec::new());
    let text = String::from_utf8_lossy(&output.stdout);
    for line in text.lines() {
        let Some(count) = line.strip_prefix("#\t") else {
            rows.push(line);
            continue;
        };
        let rows = std::mem::take(&mut rows).join("\n");
        let result = if count == "-1" { rows } else { format!("#{count}") };
        results.push(errors.get(&(results.len() + 1)).map_or(Ok(result), |&number| Err(number)));
    }
    assert_eq!(results.len(), statements.len());
    results
}

/// `SQL_SEEDS=100..200` tries other seeds.
#[test]
#[ignore = "needs MariaDB"]
fn random_statements_agree_with_mariadb() {
    let seeds = std::env::var("SQL_SEEDS").unwrap_or("0..3".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let (server, instance) = (MariaDb::start(), Instance::start());
    let (mut differences, mut answered) = (Vec::new(), 0);
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let mut generator = Generator(fastrand::Rng::with_seed(seed));
        let mut statements = vec!["DROP TABLE IF EXISTS t".to_owned(), TABLE.to_owned()];
        statements.extend((0..STATEMENTS).map(|_| generator.statement()));
        let mut client = instance.client();
        for (statement, theirs) in statements.iter().zip(ask_mariadb(&server, &statements)) {
            let ours = client.try_sql(statement);
            answered += usize::from(theirs.as_ref().is_ok_and(|rows| rows.contains('\n')));
            if ours.as_ref().map_err(|error| error.code().number) == theirs.as_ref().map_err(|&number| number)
            {
                continue;
            }
            let first_unequal = match (&ours, &theirs) {
                (Ok(ours), Ok(theirs)) => {
                    ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs)
                }
                _ => None,
            };
            let detail = first_unequal.map_or_else(
                || format!("({:.140}, {:.140})", format!("{ours:?}"), format!("{theirs:?}")),
                |pair| format!("{pair:?}"),
            );
            differences.push(format!("seed {seed}: {statement}\n  ours and theirs: {detail:.300}"));
            if !statement.starts_with("SELECT") {
                break;
            }
        }
    }
    assert!(differences.is_empty(), "{} differences:\n{}", differences.len(), differences.join("\n"));
    assert!(answered > STATEMENTS / 10, "too few queries found rows");
}
