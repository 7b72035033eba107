//! The files of the web page, which are part of the binary, and the page of `inspect --html`.

use serde::Serialize;

macro_rules! embed {
    ($($name:literal,)*) => { &[$(($name, include_str!(concat!("../web/", $name))),)*] };
}

pub(crate) const INDEX: &str = include_str!("../web/index.html");

const ASSETS: &[(&str, &str)] = embed![
    "actions.js",
    "api.js",
    "charts.js",
    "cores.js",
    "dom.js",
    "form.js",
    "icon.svg",
    "jobs.js",
    "main.js",
    "map.js",
    "pager.js",
    "style.css",
    "tablespaces.js",
    "units.js",
];

/// What both pages forbid. With trusted types required and none defined, no script can parse text as markup.
pub(crate) const FORBIDDEN: &str = "default-src 'none'; base-uri 'none'; form-action 'none'; \
                                    require-trusted-types-for 'script'; trusted-types 'none'";

pub(crate) fn asset(name: &str) -> Option<&'static str> {
    ASSETS.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
}

/// A page that needs no other file. `nonce` lets its own script and style, and no others, take effect.
pub(crate) fn report_page(report: &impl Serialize, nonce: u64) -> serde_json::Result<String> {
    // In JSON a `<` can only be inside a string, where it might end the element.
    let data = serde_json::to_string(report)?.replace('<', "\\u003c");
    let modules = ["dom.js", "units.js", "map.js"].into_iter().filter_map(asset);
    let lines = modules.chain([include_str!("../web/report.js")]).flat_map(|text| text.split_inclusive('\n'));
    let script: String = lines.filter(|line| !line.starts_with("import ")).collect();
    let style = asset("style.css").unwrap_or_default();
    Ok(format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{FORBIDDEN}; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'">
<title>Ringspace</title>
<style nonce="{nonce}">{style}</style>
</head>
<body>
<noscript>This page needs JavaScript.</noscript>
<main id="report"></main>
<script id="data" type="application/json">{data}</script>
<script type="module" nonce="{nonce}">{script}</script>
</body>
</html>
"#
    ))
}
