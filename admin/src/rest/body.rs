//! Request bodies, which are read within bounds of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::header;
use futures_util::StreamExt;
use ringspace_format::types::Excerpt;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, timeout_at};

use super::error::{ApiError, Result, code};
use super::{BulkTurn, Shared};

/// A request that sends more than this is a bulk request.
const SMALL_BYTES: u64 = 256 << 10;
const MAX_JSON_BYTES: u64 = 1 << 20;

/// A body as it arrives. Its end is reported only if the client has sent all that it announced.
pub(super) struct Upload {
    chunks: BodyDataStream,
    /// In lower case, without parameters; empty if the request names none.
    pub(super) media_type: String,
    pub(super) charset: Option<String>,
    announced_bytes: Option<u64>,
    received_bytes: u64,
    /// With the words that say how to get past it.
    limit: Option<(u64, &'static str)>,
    pause_limit: Duration,
    deadline: Instant,
}

impl FromRequest<Arc<Shared>> for Upload {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Arc<Shared>) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let header = |name| parts.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let coding =
            header(header::CONTENT_ENCODING).filter(|coding| !coding.eq_ignore_ascii_case("identity"));
        if let Some(coding) = coding {
            let coding = Excerpt(coding.as_bytes());
            return Err(ApiError::unsupported_media(format_args!(
                "the body is in {coding}; send it uncompressed"
            )));
        }
        let content_type = header(header::CONTENT_TYPE).unwrap_or_default().to_ascii_lowercase();
        let mut fields = content_type.split(';').map(str::trim);
        Ok(Self {
            media_type: fields.next().unwrap_or_default().into(),
            charset: fields.find_map(|field| Some(field.strip_prefix("charset=")?.trim_matches('"').into())),
            announced_bytes: body.size_hint().exact(),
            chunks: body.into_data_stream(),
            received_bytes: 0,
            limit: None,
            pause_limit: api.settings().net_read_timeout,
            deadline: Instant::now() + api.settings().max_transfer_time,
        })
    }
}

impl Upload {
    pub(super) fn limit_to(&mut self, bytes: u64, remedy: &'static str) -> Result<()> {
        self.limit = Some((bytes, remedy));
        self.check_size(self.announced_bytes.unwrap_or(0))
    }

    fn check_size(&self, bytes: u64) -> Result<()> {
        match self.limit {
            Some((limit, remedy)) if bytes > limit => Err(ApiError::new(
                code::NET_PACKET_TOO_LARGE,
                format_args!("the body is over {limit} bytes; {remedy}"),
            )),
            _ => Ok(()),
        }
    }

    /// Waits for a turn unless the body is known to be small.
    pub(super) async fn turn_if_bulk(&mut self, api: &Shared) -> Result<Option<BulkTurn>> {
        match self.announced_bytes {
            Some(..=SMALL_BYTES) => Ok(None),
            _ => api.bulk_turn().await.map(Some),
        }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Bytes>> {
        let timed_out =
            |why| ApiError::new(code::NET_READ_INTERRUPTED, format_args!("{why}; nothing was changed"));
        let chunk =
            timeout_at(self.deadline.min(Instant::now() + self.pause_limit), self.chunks.next()).await;
        if Instant::now() >= self.deadline {
            return Err(timed_out("the upload took longer than max_transfer_time"));
        }
        let chunk = chunk.map_err(|_| timed_out("the client sent nothing for net_read_timeout"))?;
        let chunk = chunk.transpose().map_err(|_| {
            let message =
                format!("the body broke off after {} bytes; nothing was changed", self.received_bytes);
            ApiError::new(code::NET_READ_ERROR, message)
        })?;
        self.received_bytes += chunk.as_ref().map_or(0, Bytes::len) as u64;
        self.check_size(self.received_bytes).map(|()| chunk)
    }

    /// The whole of a body that has been [limited](Self::limit_to), and its turn if it is a large one.
    pub(super) async fn collect(mut self, api: &Shared) -> Result<(Vec<u8>, Option<BulkTurn>)> {
        let (mut bytes, mut turn) = (Vec::new(), None);
        while let Some(chunk) = self.next().await? {
            if self.received_bytes > SMALL_BYTES && turn.is_none() {
                turn = Some(api.bulk_turn().await?);
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok((bytes, turn))
    }
}

pub(super) fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    // Serde would take an array for the fields in their order.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(ApiError::new(code::INVALID_JSON_TEXT, "the body must be a JSON object"));
    }
    serde_json::from_slice(bytes).map_err(|cause| match cause.is_data() {
        true => ApiError::bad_request(format_args!("the body does not fit this request: {cause}")),
        false => ApiError::new(code::INVALID_JSON_TEXT, format_args!("the body is not valid JSON: {cause}")),
    })
}

/// A small JSON body, under any media type: `curl -d` names the wrong one.
pub(super) struct Json<T>(pub(super) T);

impl<T: DeserializeOwned> FromRequest<Arc<Shared>> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Arc<Shared>) -> Result<Self> {
        let mut upload = Upload::from_request(request, api).await?;
        upload.limit_to(MAX_JSON_BYTES, "this request takes only a short description")?;
        parse_json(&upload.collect(api).await?.0).map(Self)
    }
}
