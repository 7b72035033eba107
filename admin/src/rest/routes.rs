//! The routes and their OpenAPI document, which are built in one step so that neither can lack the other.
//!
//! A handler describes its purpose, query parameters, body and success. What all share is added here: the
//! operation's id and tag, the parameters in its path, who may call it, and the form of errors.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::Method;
use axum::response::Response;
use serde_json::Value;
use utoipa::openapi::path::{Operation, Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::schema::{KnownFormat, ObjectBuilder, Schema, SchemaFormat, Type};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, Content, PathItem, Ref, RefOr, Required, ResponseBuilder};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use super::error::{ErrorBody, Result};
use super::parameters::NoParameters;
use super::{Api, Shared, ok};

const ADMIN_SCHEME: &str = "admin";
const MONITOR_SCHEME: &str = "monitor";

#[derive(utoipa::OpenApi)]
#[openapi(info(title = "Ringspace"), components(schemas(ErrorBody)))]
struct Preamble;

/// Who may use a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Audience {
    /// It needs no token, and answers while the engine recovers.
    Public,
    /// Either token. The route changes nothing and shows no row.
    Monitor,
    Admin,
}

/// What the gate needs to know of an operation.
#[derive(Clone)]
pub(super) struct Rules {
    pub(super) audience: Audience,
    pub(super) parameters: Arc<[String]>,
}

/// The result of `routes!`, which takes only handlers that have a `#[utoipa::path]`.
type Described = UtoipaMethodRouter<Arc<Shared>>;

pub(super) struct Routes {
    router: OpenApiRouter<Arc<Shared>>,
    rules: BTreeMap<String, Vec<(Method, Rules)>>,
}

/// All that is known of the routes once they are complete.
pub(super) struct Directory {
    document: Value,
    rules: BTreeMap<String, Vec<(Method, Rules)>>,
}

impl Directory {
    pub(super) fn rules(&self, route: &str, method: &Method) -> Option<&Rules> {
        let method = if method == Method::HEAD { &Method::GET } else { method };
        self.rules.get(route)?.iter().find(|(known, _)| known == method).map(|(_, rules)| rules)
    }

    /// A wrong method on a route that is public needs no token to be told so.
    pub(super) fn is_public(&self, route: &str) -> bool {
        self.rules
            .get(route)
            .is_some_and(|all| all.iter().all(|(_, rules)| rules.audience == Audience::Public))
    }
}

impl Routes {
    pub(super) fn new() -> Self {
        let mut document = <Preamble as utoipa::OpenApi>::openapi();
        let components = document.components.get_or_insert_default();
        for (name, description) in [
            (ADMIN_SCHEME, "RINGSPACE_TOKEN, or admin.token in the data directory"),
            (MONITOR_SCHEME, "The read-only RINGSPACE_MONITOR_TOKEN, or monitor.token in the data directory"),
        ] {
            let mut bearer = Http::new(HttpAuthScheme::Bearer);
            bearer.description = Some(description.into());
            components.add_security_scheme(name, SecurityScheme::Http(bearer));
        }
        Self { router: OpenApiRouter::with_openapi(document), rules: BTreeMap::new() }
    }

    pub(super) fn public(self, described: Described) -> Self {
        self.add(Audience::Public, described)
    }

    pub(super) fn monitor(self, described: Described) -> Self {
        self.add(Audience::Monitor, described)
    }

    pub(super) fn admin(self, described: Described) -> Self {
        self.add(Audience::Admin, described)
    }

    fn add(mut self, audience: Audience, (schemas, mut paths, handlers): Described) -> Self {
        assert_eq!(paths.paths.len(), 1, "the handlers of one routes! share their path");
        let known = self.router.get_openapi().components.iter().flat_map(|components| &components.schemas);
        let mut seen: BTreeMap<_, _> = known.collect();
        for (name, schema) in &schemas {
            let is_same = seen.insert(name, schema).is_none_or(|earlier| earlier == schema);
            assert!(is_same, "two types are described as {name}; rename one with #[schema(as = ...)]");
        }
        for (path, item) in &mut paths.paths {
            for (method, operation) in operations(item) {
                let parameters = parameter_names(operation, ParameterIn::Query).collect();
                complete(operation, &method, path, audience);
                self.rules.entry(path.clone()).or_default().push((method, Rules { audience, parameters }));
            }
        }
        Self { router: self.router.routes((schemas, paths, handlers)), ..self }
    }

    pub(super) fn finish(self) -> (Router<Arc<Shared>>, Directory) {
        let (router, document) = self.router.split_for_parts();
        let mut document = serde_json::to_value(document).expect("it is plain data");
        mark_unsigned(&mut document);
        (router, Directory { document, rules: self.rules })
    }
}

/// The macros give an unsigned integer the signed format, which has only half of its range.
fn mark_unsigned(value: &mut Value) {
    if let (Some(format @ ("int32" | "int64")), Some(0)) =
        (value["format"].as_str(), value["minimum"].as_u64())
    {
        value["format"] = format!("u{format}").into();
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(mark_unsigned),
        Value::Object(fields) => fields.values_mut().for_each(mark_unsigned),
        _ => {}
    }
}

fn operations(item: &mut PathItem) -> impl Iterator<Item = (Method, &mut Operation)> {
    let slots = [
        (Method::GET, &mut item.get),
        (Method::PUT, &mut item.put),
        (Method::POST, &mut item.post),
        (Method::PATCH, &mut item.patch),
        (Method::DELETE, &mut item.delete),
    ];
    slots.into_iter().filter_map(|(method, slot)| Some((method, slot.as_mut()?)))
}

fn parameter_names(operation: &Operation, place: ParameterIn) -> impl Iterator<Item = String> {
    operation.parameters.iter().flatten().filter_map(move |parameter| match parameter {
        RefOr::T(parameter) if parameter.parameter_in == place => Some(parameter.name.clone()),
        _ => None,
    })
}

fn complete(operation: &mut Operation, method: &Method, path: &str, audience: Audience) {
    assert!(operation.summary.is_some(), "the handler of {method} {path} needs a doc comment");
    assert!(!operation.responses.responses.is_empty(), "{method} {path} describes no response");
    let words = path.split(|character: char| !character.is_ascii_alphanumeric());
    let words: Vec<_> = words.filter(|word| !["", "v1"].contains(word)).collect();
    operation.operation_id = Some([&[&*method.as_str().to_lowercase()], &words[..]].concat().join("_"));
    let tag = words.first().filter(|_| path.starts_with("/v1/")).unwrap_or(&"service");
    operation.tags = Some(vec![tag.to_string()]);

    let described: Vec<_> = parameter_names(operation, ParameterIn::Path).collect();
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let missing = names.filter(|name| !described.iter().any(|known| known == name)).map(path_parameter);
    operation.parameters.get_or_insert_default().splice(..0, missing.map(RefOr::T));

    let schemes: &[&str] = match audience {
        Audience::Public => &[],
        Audience::Monitor => &[ADMIN_SCHEME, MONITOR_SCHEME],
        Audience::Admin => &[ADMIN_SCHEME],
    };
    operation.security = Some(schemes.iter().map(|&name| SecurityRequirement::new(name, [""; 0])).collect());
    for (status, description, applies) in [
        ("401", "No token, or a wrong one", audience != Audience::Public),
        ("403", "The monitoring token may not do this", audience != Audience::Public),
        ("4XX", "The request is wrong, or conflicts with what exists", true),
        ("503", "The service is starting, stopping or at a limit; try again", true),
        ("5XX", "A damaged or missing file, an I/O error or a full disk", true),
    ] {
        if applies {
            operation.responses.responses.entry(status.into()).or_insert_with(|| failure(description).into());
        }
    }
}

fn path_parameter(name: &str) -> Parameter {
    let schema = ObjectBuilder::new().schema_type(Type::String).min_length(Some(1));
    let parameter = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Path);
    parameter.required(Required::True).schema(Some(schema)).build()
}

fn failure(description: &str) -> openapi::Response {
    let content = Content::new(Some(Ref::from_schema_name(ErrorBody::name())));
    ResponseBuilder::new().description(description).content("application/json", content).build()
}

/// Describes a body that is not JSON or text.
pub(super) struct Binary;

impl PartialSchema for Binary {
    fn schema() -> RefOr<Schema> {
        let format = SchemaFormat::KnownFormat(KnownFormat::Binary);
        ObjectBuilder::new().schema_type(Type::String).format(Some(format)).into()
    }
}

impl ToSchema for Binary {}

/// A field that is always `null`.
#[derive(serde::Serialize)]
pub(super) struct Null;

impl PartialSchema for Null {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new().schema_type(Type::Null).into()
    }
}

impl ToSchema for Null {}

/// This document
#[utoipa::path(get, path = "/openapi.json",
    responses((status = 200, description = "An OpenAPI document", body = Object)))]
pub(super) async fn document(State(api): Api, _: NoParameters) -> Result<Response> {
    ok(&api.directory.document)
}
