//! `GET /v1/tablespaces/{name}/map`

use axum::extract::State;
use axum::response::Response;

use super::error::Result;
use super::parameters::{Name, NoParameters};
use super::{Api, ok};

/// The description of `ringspace_format::space::ExtentMap`, whose crate knows nothing of OpenAPI.
#[expect(dead_code, reason = "only the shapes are used")]
mod schema {
    use utoipa::ToSchema;

    #[derive(ToSchema)]
    pub(super) struct ExtentMap {
        page_bytes: u32,
        extent_pages: u32,
        size_pages: u32,
        /// The pages that each cell stands for.
        cell_pages: u32,
        owners: Vec<MapOwner>,
        cells: Vec<MapCell>,
        /// The first thing that could not be read.
        problem: Option<String>,
    }

    #[derive(ToSchema)]
    pub(super) struct MapOwner {
        /// `index`, `others`, `unnamed`, `bookkeeping`, `unreadable` or `free`.
        kind: String,
        table: Option<String>,
        index: Option<String>,
        held_pages: u32,
        used_pages: u32,
    }

    #[derive(ToSchema)]
    pub(super) struct MapCell {
        /// The position in `owners` of the one that holds most of it.
        owner: u32,
        used_pages: u32,
        /// Other owners hold some of it too.
        shared: bool,
    }
}

/// Who holds each stretch of a tablespace's file, and how much of it is in use
#[utoipa::path(get, path = "/v1/tablespaces/{name}/map",
    responses((status = 200, description = "At most 4096 cells", body = schema::ExtentMap)))]
pub(super) async fn describe(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    ok(&api.engine()?.extent_map(&name).await?)
}
