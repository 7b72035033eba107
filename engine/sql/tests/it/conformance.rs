//! Runs the sqllogictest files that record MySQL's rules for tablespaces.

use ringspace_referee::shared_dir;

use crate::instance::{Client, Instance};

/// What went wrong with one record, if anything.
fn fault(client: &mut Client, lines: &[&str]) -> Option<String> {
    let outcome = client.try_sql(lines[1]);
    let passed = match (lines[0].split(' ').collect::<Vec<_>>().as_slice(), &outcome) {
        (["statement", "ok"], outcome) => outcome.is_ok(),
        (["statement", "error", "any"], outcome) => outcome.is_err(),
        (["statement", "error", numbers], Err(error)) => {
            numbers.split('|').any(|number| number.parse() == Ok(error.code().number))
        }
        (["query"], Ok(rows)) => *rows == lines[3..].join("\n"),
        _ => false,
    };
    (!passed).then(|| {
        format!(
            "{}\n  gave {:?}",
            lines.join("\n"),
            outcome.map_err(|error| (error.code().number, error.to_string()))
        )
    })
}

fn faults(script: &str) -> Vec<String> {
    let instance = Instance::start();
    let mut script = script.to_owned();
    for (placeholder, directory) in [("${DATADIR}", "data"), ("${KNOWN}", "known"), ("${UNKNOWN}", "unknown")]
    {
        script = script.replace(placeholder, instance.directory(directory).to_str().unwrap());
    }
    let mut client = instance.client();
    let records = script
        .split("\n\n")
        .map(|record| record.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>());
    records.filter(|lines| !lines.is_empty()).filter_map(|lines| fault(&mut client, &lines)).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn tablespace_statements_follow_mysql() {
    let (mut files, mut report) = (0, Vec::new());
    for entry in std::fs::read_dir(shared_dir().join("conformance")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "slt") {
            continue;
        }
        files += 1;
        let faults = faults(&std::fs::read_to_string(&path).unwrap());
        report.extend(faults.iter().map(|fault| format!("{path:?}: {fault}")));
    }
    assert!(files > 0 && report.is_empty(), "{}", report.join("\n\n"));
}
