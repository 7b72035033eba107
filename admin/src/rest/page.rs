//! The web page. Its files say nothing of the instance, so they need no token.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringspace_format::types::Excerpt;

use super::error::{ApiError, Result, code};
use super::parameters::{Name, NoParameters};
use crate::web;

const ALLOWED: &str =
    "script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-ancestors 'none'";

fn file(media_type: &str, text: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, &*format!("{media_type}; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, &format!("{}; {ALLOWED}", web::FORBIDDEN)),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        // The files of two releases must never be mixed.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}

/// The web page
#[utoipa::path(get, path = "/",
    responses((status = 200, description = "The page", body = String, content_type = "text/html")))]
pub(super) async fn index(_: NoParameters) -> Response {
    file("text/html", web::INDEX)
}

/// A file of the web page
#[utoipa::path(get, path = "/assets/{name}", params(("name" = String, Path, example = "main.js")),
    responses((status = 200, description = "The file",
        content((String = "text/javascript"), (String = "text/css"), (String = "image/svg+xml")))))]
pub(super) async fn asset(Name(name): Name, _: NoParameters) -> Result<Response> {
    let text = web::asset(&name).ok_or_else(|| {
        let name = Excerpt(name.as_bytes());
        ApiError::new(code::UNKNOWN_COM_ERROR, format_args!("the web page has no file {name}"))
    })?;
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    };
    Ok(file(media_type, text))
}
