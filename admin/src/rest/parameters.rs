//! What a request says in its URL. A handler takes the parameters that it knows, and the rest are refused.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use percent_encoding::percent_decode_str;
use ringspace_format::types::Excerpt;
use ringspace_storage::{Code, TableName};
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::error::{ApiError, Result};
use super::routes::Rules;
use crate::settings::value;
use crate::spelling::nearest;

const DEFAULT_PAGE_ENTRIES: usize = 100;
const MAX_PAGE_ENTRIES: usize = 1000;

/// The query string. In a name, `_` stands for `-`.
pub(super) struct Parameters {
    pairs: Vec<(String, String)>,
    known: Vec<&'static str>,
    rules: Option<Rules>,
}

/// Unlike the usual decoder, this does not replace bytes that are not UTF-8.
fn decode(text: &str) -> Result<String> {
    percent_decode_str(&text.replace('+', " ")).decode_utf8().map(String::from).map_err(|_| {
        let text = Excerpt(text.as_bytes());
        ApiError::bad_request(format_args!(
            "{text} in the query is not UTF-8; give binary keys with hex-binary"
        ))
    })
}

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let pairs = parts.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
        let pairs = pairs.map(|pair| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            Ok((decode(name)?.replace('_', "-"), decode(value)?))
        });
        Ok(Self {
            pairs: pairs.collect::<Result<_>>()?,
            known: Vec::new(),
            rules: parts.extensions.get().cloned(),
        })
    }
}

impl Parameters {
    /// The values of a parameter that may be repeated.
    pub(super) fn all(&mut self, name: &'static str) -> Vec<String> {
        debug_assert!(
            self.rules.as_ref().is_some_and(|rules| rules.parameters.iter().any(|known| known == name)),
            "the parameter {name} is missing from params(...) in the handler's #[utoipa::path]"
        );
        self.known.push(name);
        self.pairs.extract_if(.., |(given, _)| given == name).map(|(_, value)| value).collect()
    }

    pub(super) fn text(&mut self, name: &'static str) -> Result<Option<String>> {
        match self.all(name) {
            values if values.len() > 1 => {
                Err(ApiError::bad_request(format_args!("the parameter {name} is given twice; give it once")))
            }
            mut values => Ok(values.pop()),
        }
    }

    pub(super) fn with<T, E: Display>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        parse(&text).map(Some).map_err(|cause| {
            let text = Excerpt(text.as_bytes());
            ApiError::bad_request(format_args!("the parameter {name} cannot be {text}: {cause}"))
        })
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(&mut self, name: &'static str) -> Result<Option<T>> {
        self.with(name, str::parse)
    }

    /// A bare name means yes.
    pub(super) fn switch(&mut self, name: &'static str) -> Result<bool> {
        Ok(self.with(name, |text| if text.is_empty() { Ok(true) } else { value::switch(text) })?
            == Some(true))
    }

    pub(super) fn page(&mut self) -> Result<Page> {
        let limit = self.with("limit", |text| value::number(text, 1..=MAX_PAGE_ENTRIES))?;
        Ok(Page { after: self.text("after")?, limit: limit.unwrap_or(DEFAULT_PAGE_ENTRIES) })
    }

    pub(super) fn finish(self) -> Result<()> {
        let Some((name, _)) = self.pairs.first() else { return Ok(()) };
        let remedy = nearest(name, self.known)
            .map_or("leave it out".into(), |known| format!("the nearest is {known}"));
        let name = Excerpt(name.as_bytes());
        Err(ApiError::bad_request(format_args!("this request does not take the parameter {name}; {remedy}")))
    }
}

/// Which part of a list is wanted.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Page {
    /// The `next` of the page before.
    pub(super) after: Option<String>,
    /// The most entries.
    #[param(required = false, minimum = 1, maximum = 1000, default = 100)]
    limit: usize,
}

impl Page {
    /// One more than fit, which shows whether there is another page.
    pub(super) fn entries_to_fetch(&self) -> usize {
        self.limit + 1
    }

    /// Cuts `entries` to the page, and gives the `after` of the next one.
    pub(super) fn cut<T>(&self, entries: &mut Vec<T>, cursor: impl FnOnce(&T) -> String) -> Option<String> {
        let next = (entries.len() > self.limit).then(|| cursor(&entries[self.limit - 1]));
        entries.truncate(self.limit);
        next
    }
}

/// For a route that takes none.
pub(super) struct NoParameters;

impl<S: Sync> FromRequestParts<S> for NoParameters {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        Parameters::from_request_parts(parts, state).await?.finish().map(|()| Self)
    }
}

async fn from_path<T: DeserializeOwned + Send>(parts: &mut Parts) -> Result<T> {
    let path = Path::from_request_parts(parts, &()).await;
    path.map(|Path(names)| names)
        .map_err(|_| ApiError::bad_request("a name in the path is not percent-encoded UTF-8"))
}

/// The `{name}` of a route.
pub(super) struct Name(pub(super) String);

impl<S: Sync> FromRequestParts<S> for Name {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        from_path(parts).await.map(Self)
    }
}

/// The `{db}/{table}` of a route.
pub(super) struct TablePath(pub(super) TableName);

impl<S: Sync> FromRequestParts<S> for TablePath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let (database, table): (String, String) = from_path(parts).await?;
        let name = TableName::new(database, table);
        if name.is_internal() {
            return Err(ApiError::new(Code::NO_SUCH_TABLE, format_args!("Table '{name}' doesn't exist")));
        }
        Ok(Self(name))
    }
}

/// The `{name}/files/{file}` of a route.
pub(super) struct FilePath {
    pub(super) tablespace: String,
    pub(super) file: String,
}

impl<S: Sync> FromRequestParts<S> for FilePath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        from_path(parts).await.map(|(tablespace, file)| Self { tablespace, file })
    }
}
