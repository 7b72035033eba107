//! The metrics, and the alert rules and the dashboard that use them.

use std::collections::BTreeSet;
use std::process::Command;

use crate::harness::*;

const CONFIGS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../configs");

fn scrape() -> String {
    let server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    let open = server.send("GET /metrics", &[("Accept", "application/openmetrics-text; version=1.0.0")], ());
    assert!(open.headers["content-type"].to_str().unwrap().starts_with("application/openmetrics-text"));
    assert!(String::from_utf8(open.bytes()).unwrap().contains("# TYPE ringspace_commits counter"));
    String::from_utf8(server.get("/metrics").bytes()).unwrap()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_ascii_alphanumeric() && character != '_')
}

#[test]
fn rules_and_dashboard_use_only_metrics_that_exist_and_all_are_documented() {
    let read = |path: &str| std::fs::read_to_string(format!("{CONFIGS}/{path}")).unwrap();
    let (metrics, manual) = (scrape(), read("../docs/monitoring.md"));
    let served: BTreeSet<_> = metrics.lines().filter_map(|line| words(line).next()).collect();
    let (rules, dashboard) = (read("prometheus/alerts.yml"), read("grafana/dashboard.json"));
    serde_json::from_str::<serde_json::Value>(&dashboard).unwrap();
    for text in [&rules, &dashboard] {
        let used: BTreeSet<_> = words(text).filter(|word| word.starts_with("ringspace_")).collect();
        assert!(used.len() > 10 && used.is_subset(&served), "{:?}", used.difference(&served));
    }
    let declared = metrics.lines().filter_map(|line| words(line.strip_prefix("# TYPE ringspace_")?).next());
    let alerts = rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: Ringspace"));
    let unknown: Vec<_> =
        declared.chain(alerts).filter(|name| !manual.contains(&format!("`{name}`"))).collect();
    assert!(unknown.is_empty(), "docs/monitoring.md lacks {unknown:?}");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_rules_and_their_tests() {
    let metrics = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&metrics, scrape()).unwrap();
    for arguments in ["check metrics", "check rules alerts.yml", "test rules alerts.test.yml"] {
        let mut command = Command::new("promtool");
        command.args(arguments.split(' ')).current_dir(format!("{CONFIGS}/prometheus"));
        let ran = command.stdin(metrics.reopen().unwrap()).output().expect("promtool");
        assert!(ran.status.success(), "{arguments}: {ran:?}");
    }
}
